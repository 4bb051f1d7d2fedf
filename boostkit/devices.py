"""Whether neural networks run on a GPU. ``--use-gpu`` decides it for the whole process."""

import contextlib
import importlib
from collections.abc import Iterator

from boostkit.errors import BoostkitError

CHOICES = ("optional", "true", "false", "yes", "no")
"""Kaldi's scripts spell the last four both ways."""

_choice = "optional"


def use_gpu() -> str:
    """Return the choice in force: ``optional``, ``true`` or ``false``."""
    return _choice


def choose(choice: str) -> None:
    """Put one of ``CHOICES`` in force."""
    global _choice
    _choice = {"yes": "true", "no": "false"}.get(choice, choice)


@contextlib.contextmanager
def chosen(choice: str) -> Iterator[None]:
    """Put one of ``CHOICES`` in force during the block."""
    before = _choice
    choose(choice)
    try:
        yield
    finally:
        choose(before)


def torch_device() -> str:
    """Name the device for PyTorch. With ``--use-gpu false``, CUDA is not even started."""
    if _choice != "false" and importlib.import_module("torch").cuda.is_available():
        return "cuda"
    if _choice == "true":
        raise BoostkitError(
            "--use-gpu is true, but PyTorch finds no GPU. Install its CUDA build, or drop it."
        )
    return "cpu"
