"""Boosted ensembles of speech recognisers, on Kaldi's files."""

from boostkit.errors import BoostkitError

__version__ = "0.1.0"
__all__ = ["BoostkitError", "__version__"]
