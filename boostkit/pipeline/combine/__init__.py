"""Combining systems, and tuning how they are combined."""
