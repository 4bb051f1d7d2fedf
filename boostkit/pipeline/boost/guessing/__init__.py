"""Labelling untranscribed speech with an ensemble, so that a network can learn from it."""
