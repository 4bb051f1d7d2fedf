"""Finding the times of known words in recordings of any length."""
