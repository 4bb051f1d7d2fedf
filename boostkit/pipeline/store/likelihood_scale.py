"""The factor on a model's log-likelihoods, which its directory holds in ``likelihood_scale``."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from boostkit.arrays import Doubles
from boostkit.formats.text import write_lines
from boostkit.pipeline.store.model_dir import SCALE_FILE, ModelDir


def mean_scale(systems: Sequence[ModelDir], weights: Doubles) -> float:
    """Return the scale for models whose likelihoods are combined in one search."""
    return float(f"{np.average([system.scale for system in systems], weights=weights):.3g}")


def write_scale(output: Path, scale: float) -> None:
    """Record a model's scale."""
    write_lines(output / SCALE_FILE, [f"{scale:g}"])


def has_scale(directory: Path) -> bool:
    """Tell whether a model has a scale of its own, as all on other features than cepstra do."""
    return (directory / SCALE_FILE).exists()
