"""Corpus preparation, one script per corpus."""
