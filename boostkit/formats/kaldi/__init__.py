"""Kaldi's objects, and the tables that hold them."""
