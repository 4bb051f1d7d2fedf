"""Turning audio files of any length into a data directory of short pieces."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from boostkit.arrays import Floats
from boostkit.features.extractor import Extractor
from boostkit.features.pauses import LONGEST_SECONDS, cut_at_pauses
from boostkit.formats.corpus.audio import open_audio
from boostkit.formats.kaldi.tables import TableWriter, script_entries
from boostkit.formats.text import write_keyed
from boostkit.options import Options, option


@dataclasses.dataclass(frozen=True)
class ListeningOptions(Options):
    """What is heard of each file."""

    channel: int | None = option(None, "channel to use, from 0; else all are mixed", least=0)
    same_speaker: bool = option(
        False, "normalise all files together, which helps with short ones of one speaker"
    )


class Piece(NamedTuple):
    """An utterance's place in the files."""

    file: int
    start: float


def _pieces(blocks: Iterator[Floats], rate: float) -> Iterator[tuple[int, Floats]]:
    """Cut at pauses. A short recording stays whole, as those of the training data did."""
    head = np.zeros(0, np.float32)
    for block in blocks:
        head = np.concatenate([head, block])
        if len(head) > LONGEST_SECONDS * rate:
            yield from cut_at_pauses(itertools.chain([head], blocks), rate)
            return
    if next(cut_at_pauses([head], rate), None):
        yield 0, head


def write_pieces(
    files: Sequence[Path], features: Extractor, options: ListeningOptions, data: Path
) -> dict[str, Piece]:
    """Write ``feats.scp`` and ``utt2spk``, and return where each utterance is from."""
    pieces, offsets, rate = dict[str, Piece](), dict[str, int](), features.sample_frequency
    with TableWriter(data / "feats.ark") as writer:
        for number, path in enumerate(files):
            with open_audio(path, rate, channel=options.channel) as audio:
                for first, samples in _pieces(audio.blocks, rate):
                    if features.count_frames(len(samples)):
                        key = f"{number:09}-{first:015}"
                        offsets[key] = writer.write(key, features.compute(samples, first))
                        pieces[key] = Piece(number, first / rate)
    write_keyed(data / "feats.scp", script_entries(data / "feats.ark", offsets))
    speakers = {key: "all" if options.same_speaker else key.partition("-")[0] for key in pieces}
    write_keyed(data / "utt2spk", speakers)
    return pieces
