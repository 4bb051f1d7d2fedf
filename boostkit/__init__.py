"""Boosted ensembles of speech recognisers, on Kaldi's files.

The names in ``__all__`` are the public API. Every module below this one is internal.
"""
# ruff: noqa: F403, F405

import importlib
from typing import TYPE_CHECKING, Any

from boostkit.errors import BoostkitError

if TYPE_CHECKING:
    from boostkit._commands import *
    from boostkit.cli.transcribing import transcribe
    from boostkit.formats.kaldi.fst import Fst
    from boostkit.formats.kaldi.lattice import Lattice
    from boostkit.formats.kaldi.model import Model
    from boostkit.formats.kaldi.objects import read_object, write_object
    from boostkit.formats.kaldi.tables import read_table, write_table
    from boostkit.formats.kaldi.tree import Tree
    from boostkit.formats.kaldi.values.alignment import Posterior
    from boostkit.pipeline.ensemble.transcription import Transcript, Word

__version__ = "0.2.0"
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
    "align",
    "align_fmllr",
    "align_lats",
    "align_si",
    "combine_lattices",
    "compare_wer",
    "compute_cmvn_stats",
    "compute_wer",
    "copy_table",
    "copy_tuning",
    "cut_long_recordings",
    "decode",
    "decode_boost",
    "decode_fmllr",
    "decode_pretrained",
    "distill",
    "export_ensemble",
    "find_bad_transcripts",
    "fix_data_dir",
    "format_lm",
    "get_frame_weights",
    "get_prons",
    "get_system_weights",
    "imitate_recordings",
    "init",
    "lmrescore",
    "make_denlats",
    "make_encoder_feats",
    "make_feats",
    "make_mfcc",
    "make_mfcc_pitch",
    "make_plp",
    "mkgraph",
    "nbest_rover",
    "prepare_an4",
    "prepare_custom",
    "prepare_demo",
    "prepare_lang",
    "prepare_librispeech",
    "read_object",
    "read_table",
    "report",
    "rerank",
    "rover",
    "score",
    "sentence_vote",
    "subset_data_dir",
    "train",
    "train_boost",
    "train_deltas",
    "train_hybrid_boost",
    "train_lda_mllt",
    "train_mmi",
    "train_mono",
    "train_reranker",
    "train_rnn",
    "train_sat",
    "train_state_boost",
    "transcribe",
    "tune_combination",
    "tune_rover",
    "update_language",
    "validate_data_dir",
    "write_object",
    "write_table",
]

# Imported on first use, so that a command pays only for what it needs. The other public names are
# commands, whose types are in _commands.pyi.
_HOMES = {
    "Fst": "formats.kaldi.fst",
    "Lattice": "formats.kaldi.lattice",
    "Model": "formats.kaldi.model",
    "Posterior": "formats.kaldi.values.alignment",
    "Transcript": "pipeline.ensemble.transcription",
    "Tree": "formats.kaldi.tree",
    "Word": "pipeline.ensemble.transcription",
    "read_object": "formats.kaldi.objects",
    "read_table": "formats.kaldi.tables",
    "transcribe": "cli.transcribing",
    "write_object": "formats.kaldi.objects",
    "write_table": "formats.kaldi.tables",
}

if not TYPE_CHECKING:  # a type checker would take any misspelt name for a valid one

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module 'boostkit' has no attribute {name!r}")
        if name not in _HOMES:
            return importlib.import_module("boostkit.cli.functions").function(name)
        return getattr(importlib.import_module(f"boostkit.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
