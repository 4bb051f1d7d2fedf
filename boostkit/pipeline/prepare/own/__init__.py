"""A user's own corpus: listing and checking it, and making its lexicon and language model."""
