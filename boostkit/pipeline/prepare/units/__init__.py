"""Lang directories whose tokens are pieces of words, or letters."""
