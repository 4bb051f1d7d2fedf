"""Acoustic models: scoring, weighted statistics and their updates."""
