"""Sharding, executors and resumable output directories."""
