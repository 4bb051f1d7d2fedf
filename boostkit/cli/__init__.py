"""Kaldi-style options, dispatch and error display."""

from boostkit.cli.running import run

__all__ = ["run"]
