"""What is known of a corpus when its preset is chosen."""

import dataclasses
from pathlib import Path

from boostkit.formats.config import convert
from boostkit.formats.corpus.data_dir import DataDir
from boostkit.jobs.executors import Jobs
from boostkit.pipeline.prepare.feature_sets import normalisation, set_names
from boostkit.pipeline.prepare.own.plan import are_brief
from boostkit.pipeline.store.dataset import Dataset
from boostkit.pipeline.store.feature_settings import frame_shift, is_cepstral, recorded_kind

ENCODER_SETS = ("encoder", "lower", "joined")
"""The feature sets of an encoder that the preset ``encoder`` has mixtures for."""
STATES, FILTERBANK = NETWORK_SETS = "states", "filterbank"
"""Those that a deep network reads, the better first."""


@dataclasses.dataclass(frozen=True)
class Facts:
    """An ensemble keeps its preset for as long as these stay the same."""

    hours: float
    speakers: int
    is_adapted: bool
    """Whether the alignments have fMLLR transforms."""
    is_word_list: bool = False
    front_end: str = "mfcc"
    """A front end's name; or paper, encoder, or other if boostkit's presets are not made for it."""
    has_filterbank: bool = False
    has_states: bool = False
    """Whether the data has these feature sets, which a deep network reads."""


def _seconds(data: Path, jobs: Jobs) -> dict[str, float]:
    if not (given := DataDir(data)).has("utt2dur"):
        shift = frame_shift(data)
        return {key: count * shift for key, count in Dataset(data, jobs).frames.items()}
    lengths = given.table("utt2dur").items()
    return {key: convert(text, float, f"{data / 'utt2dur'}: {key}") for key, text in lengths}


def _front_end(data: Path) -> str:
    if STATES in (names := set_names(data)) or set(ENCODER_SETS) <= set(names):
        return "encoder"
    if not is_cepstral(data):
        return "other"
    kind, cmvn = recorded_kind(data), normalisation(data)
    name = kind.name() if kind else "mfcc"
    return "paper" if name == "plp" and cmvn.per_utterance and cmvn.speech_only else name


def facts_of(data: Path, jobs: Jobs, *, is_adapted: bool) -> Facts:
    """Measure a data directory that has features."""
    given, seconds = DataDir(data), _seconds(data, jobs)
    return Facts(
        hours=round(sum(seconds.values()) / 3600, 6),
        speakers=len(set(given.utt2spk.values())),
        is_adapted=is_adapted,
        is_word_list=are_brief([(len(given.text.get(key, ())), s) for key, s in seconds.items()]),
        front_end=_front_end(data),
        has_filterbank=FILTERBANK in set_names(data),
        has_states=STATES in set_names(data),
    )
