"""The plain values in tables: matrices, vectors, posteriors, lists and numbers."""
