"""Graphs, alignment, adaptation, decoding, rescoring and scoring."""
