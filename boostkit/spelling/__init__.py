"""From written words to the words and phones of a lexicon."""
