"""Recognising a data directory with a Hugging Face model, into a CTM with confidences."""

import dataclasses
import itertools
import logging
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from boostkit.arrays import Floats
from boostkit.features.extractor import Extractor
from boostkit.features.mfcc import MfccOptions
from boostkit.features.pauses import cut_at_pauses
from boostkit.formats.corpus.audio import FULL_SCALE
from boostkit.formats.corpus.data_dir import DataDir
from boostkit.formats.hypotheses.ctm import ctm_lines
from boostkit.formats.pretrained import find_model
from boostkit.formats.text import encode, write_keyed, write_lines
from boostkit.jobs.executors import Jobs
from boostkit.jobs.stage import Stage
from boostkit.options import Options, option, redeclared
from boostkit.pipeline.prepare import utterance_audio
from boostkit.pipeline.prepare.utterance_audio import Notes, Recording
from boostkit.pipeline.store.archives import file_versions
from boostkit.search.pretrained.loading import (
    MODEL_TYPES,
    USUAL_LANGUAGE,
    find_adapter,
    load_recogniser,
)
from boostkit.search.pretrained.windows import WINDOW_SECONDS, pack_windows

log = logging.getLogger(__name__)

_PACKED_TOGETHER = 100  # pieces, whose audio is held at once


@dataclasses.dataclass(frozen=True)
class PretrainedOptions(Options):
    """How a pretrained recogniser is run."""

    revision: str = option("", "a branch or commit of the model on the Hugging Face Hub")
    language: str = option(USUAL_LANGUAGE, "for a multilingual model: fr for Whisper, fra for MMS")
    channel: int = redeclared(Extractor, "channel", -1)
    pack: bool = option(True, "join a speaker's utterances into Whisper's windows of 30 seconds")
    bfloat16: bool = option(True, "compute in bfloat16 on a CPU that has instructions for it")
    batch_size: int = option(16, "windows that Whisper decodes at once", least=1)
    nj: int = redeclared(Jobs, "nj", 0, "number of threads; 0 is one per core of this machine")
    use_gpu: str = redeclared(Jobs, "use_gpu", "optional")


class _Piece(NamedTuple):
    utterance: str
    start: float
    samples: Floats


def _pieces(recording: Recording, reading: Extractor, data: Path, notes: Notes) -> Iterator[_Piece]:
    """Read utterances, and cut those that are longer than a window at their pauses."""
    rate = reading.sample_frequency
    for one, samples in utterance_audio.read_utterances(
        recording, reading, data / "wav.scp", notes
    ):
        is_short = len(samples) <= WINDOW_SECONDS * rate
        for first, part in [(0, samples)] if is_short else cut_at_pauses([samples], rate):
            yield _Piece(one.key, first / rate, part / FULL_SCALE)


def _windows(
    pieces: Iterator[_Piece], speakers: Mapping[str, str], rate: float
) -> Iterator[list[_Piece]]:
    """Pack each run of one speaker's pieces. An utterance without a speaker is alone."""
    for _, run in itertools.groupby(pieces, lambda p: speakers.get(p.utterance, p.utterance)):
        yield from _packed(run, rate)


def _packed(pieces: Iterator[_Piece], rate: float) -> Iterator[list[_Piece]]:
    while held := list(itertools.islice(pieces, _PACKED_TOGETHER)):
        for window in pack_windows([len(piece.samples) / rate for piece in held]):
            yield [held[n] for n in window]


def _write(folder: Path, lines: Sequence[str], recordings: Sequence[Recording]) -> None:
    rows = sorted((line.split(" ") for line in lines), key=lambda f: (encode(f[0]), float(f[2])))
    write_lines(folder / "ctm", map(" ".join, rows))
    text = {one.key: list[str]() for recording in recordings for one in recording.utterances}
    for fields in rows:
        text[fields[0]].append(fields[4])
    write_keyed(folder / "text", text)


def decode_pretrained(model: str, data: Path, out: Path, options: PretrainedOptions) -> None:
    """Write ``out/ctm`` and ``out/text``. A run that was stopped goes on after its last batch."""
    recordings = utterance_audio.list_recordings(corpus := DataDir(data))
    files = find_model(model, options.revision, MODEL_TYPES)
    adapter = find_adapter(files, options.language)
    inputs = [data / name for name in ("wav.scp", "segments", "utt2spk")]
    inputs += [adapter.weights] if adapter and adapter.weights else []
    audio = file_versions(utterance_audio.files_named(one.entry for one in recordings))
    settings = files.digest, options.language, options.channel, options.pack, options.bfloat16
    with Stage(out, "decode_pretrained", inputs, (*settings, audio), kind="decode") as stage:
        if stage.done:
            return
        import torch

        torch.set_num_threads(Jobs(options.nj).workers)
        recogniser = load_recogniser(files, options.language, adapter, bfloat16=options.bfloat16)
        reading = MfccOptions(sample_frequency=recogniser.rate, channel=options.channel)
        notes, total = Notes({}, {}, {}, []), sum(len(one.utterances) for one in recordings)
        pieces = (piece for one in recordings for piece in _pieces(one, reading, data, notes))
        speakers = corpus.utt2spk if options.pack and corpus.has("utt2spk") else {}
        done, lines = stage.load_checkpoint() or (0, list[str]())
        windows = itertools.islice(_windows(pieces, speakers, recogniser.rate), done, None)
        while batch := list(itertools.islice(windows, options.batch_size)):
            found = recogniser.recognise([[piece.samples for piece in w] for w in batch])
            for piece, words in zip(itertools.chain(*batch), found, strict=True):
                moved = words._replace(start=words.start + piece.start, end=words.end + piece.start)
                lines.extend(ctm_lines(itertools.repeat((piece.utterance, "1")), moved))
            stage.save_checkpoint((done := done + len(batch), lines))
            log.info("%s: about %d of %d utterances.", out, len(notes.seconds), total)
        utterance_audio.report_audio(notes, corpus, recogniser.rate, stage)
        _write(stage.output, lines, recordings)
