"""Forced alignment and lattice decoding."""
