"""Boosting methods: scores in, frame and system weights out."""
