"""Corpora, lexicons, language models and features."""
