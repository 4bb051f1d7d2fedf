"""Ensembles whose learners share one tree and one set of features, and so one search."""
