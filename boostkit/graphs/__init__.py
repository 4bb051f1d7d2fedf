"""Lexicon, grammar, training and decoding graphs."""
