"""Scoring transcripts of any format against references or a corpus."""
