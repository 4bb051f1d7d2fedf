"""Algorithms on lattices."""
