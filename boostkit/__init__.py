"""Boosted ensembles of speech recognisers, on Kaldi's files.

The names in ``__all__`` are the public API. Every module below this one is internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

from boostkit.errors import BoostkitError

if TYPE_CHECKING:
    from boostkit.formats.alignment import Posterior
    from boostkit.formats.fst import Fst
    from boostkit.formats.lattice import Lattice
    from boostkit.formats.model import Model
    from boostkit.formats.objects import read_object, write_object
    from boostkit.formats.tables import read_table, write_table
    from boostkit.formats.tree import Tree
    from boostkit.pipeline.transcription import Transcript, Word, transcribe

__version__ = "0.1.0"
__all__ = [
    "BoostkitError",
    "Fst",
    "Lattice",
    "Model",
    "Posterior",
    "Transcript",
    "Tree",
    "Word",
    "__version__",
    "read_object",
    "read_table",
    "transcribe",
    "write_object",
    "write_table",
]

# Imported on first use, so that a command pays only for what it needs.
_HOMES = {
    "Fst": "formats.fst",
    "Lattice": "formats.lattice",
    "Model": "formats.model",
    "Posterior": "formats.alignment",
    "Transcript": "pipeline.transcription",
    "Tree": "formats.tree",
    "Word": "pipeline.transcription",
    "read_object": "formats.objects",
    "read_table": "formats.tables",
    "transcribe": "pipeline.transcription",
    "write_object": "formats.objects",
    "write_table": "formats.tables",
}

if not TYPE_CHECKING:  # a type checker would take any misspelt name for a valid one

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'boostkit' has no attribute {name!r}")
        return getattr(importlib.import_module(f"boostkit.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
