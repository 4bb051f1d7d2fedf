"""Utilities for lang and data directories, graphs, archives and error rates."""
