"""Recipes: one folder each, with run.sh, conf/ and RESULTS."""
