"""Summaries and plots of stored objects."""
