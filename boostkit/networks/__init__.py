"""Neural networks on arrays: running them, training them, and their losses."""
