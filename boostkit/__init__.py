"""Boosted ensembles of speech recognisers, on Kaldi's files.

The names in ``__all__`` are the public API. Every module below this one is internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

from boostkit.errors import BoostkitError

if TYPE_CHECKING:
    from boostkit.formats.kaldi.alignment import Posterior
    from boostkit.formats.kaldi.fst import Fst
    from boostkit.formats.kaldi.lattice import Lattice
    from boostkit.formats.kaldi.model import Model
    from boostkit.formats.kaldi.objects import read_object, write_object
    from boostkit.formats.kaldi.tables import read_table, write_table
    from boostkit.formats.kaldi.tree import Tree
    from boostkit.pipeline.boost.transcription import Transcript, Word, transcribe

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
    "Fst": "formats.kaldi.fst",
    "Lattice": "formats.kaldi.lattice",
    "Model": "formats.kaldi.model",
    "Posterior": "formats.kaldi.alignment",
    "Transcript": "pipeline.boost.transcription",
    "Tree": "formats.kaldi.tree",
    "Word": "pipeline.boost.transcription",
    "read_object": "formats.kaldi.objects",
    "read_table": "formats.kaldi.tables",
    "transcribe": "pipeline.boost.transcription",
    "write_object": "formats.kaldi.objects",
    "write_table": "formats.kaldi.tables",
}

if not TYPE_CHECKING:  # a type checker would take any misspelt name for a valid one

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'boostkit' has no attribute {name!r}")
        return getattr(importlib.import_module(f"boostkit.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
