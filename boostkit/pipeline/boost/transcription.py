"""From audio files to words, with an ensemble that carries all that it needs."""

import dataclasses
import os
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, overload

from boostkit.errors import BoostkitError
from boostkit.features.extractor import Extractor
from boostkit.features.mfcc import MfccOptions
from boostkit.features.plp import PlpOptions
from boostkit.formats.hypotheses.transcripts import read_transcription
from boostkit.formats.own.ensemble import read_ensemble
from boostkit.formats.streams import transient
from boostkit.jobs.executors import Jobs
from boostkit.jobs.progress import quietly
from boostkit.options import option
from boostkit.pipeline.boost import portable
from boostkit.pipeline.boost.ensemble_decoding import EnsembleOptions, Voting, decode_ensemble
from boostkit.pipeline.prepare.cmvn_stats import compute_cmvn_stats
from boostkit.pipeline.prepare.feature_sets import normalisation
from boostkit.pipeline.prepare.recordings import ListeningOptions, write_pieces
from boostkit.pipeline.store.archives import Places
from boostkit.pipeline.store.feature_settings import recorded_extractor

_PathLike = str | os.PathLike[str]


class Word(NamedTuple):
    """A word, its seconds from the start of the recording, and its posterior probability."""

    word: str
    start: float
    end: float
    confidence: float


@dataclasses.dataclass(frozen=True)
class Transcript:
    """What was heard in one recording."""

    words: list[Word]

    @property
    def text(self) -> str:
        """The words, joined by spaces."""
        return " ".join(word.word for word in self.words)


@dataclasses.dataclass(frozen=True)
class TranscribeOptions(ListeningOptions):
    """What takes the place of the ensemble's own settings."""

    lang: Path | None = option(None, "lang directory with G.fst, if not the ensemble's own")
    mfcc_config: Path | None = option(None, "feature settings, if the ensemble has no conf/")
    plp_config: Path | None = option(None, "the same for an ensemble trained on PLP")


def _features(exp: Path, options: TranscribeOptions) -> Extractor:
    if options.mfcc_config and not options.plp_config:
        return MfccOptions.from_config(options.mfcc_config)
    if options.plp_config and not options.mfcc_config:
        return PlpOptions.from_config(options.plp_config)
    if not options.plp_config and (kept := recorded_extractor(exp)):
        return kept
    raise BoostkitError(
        f"{exp} needs the settings that its training features were made with. Give one of "
        "--mfcc-config and --plp-config, or copy that file to its conf/mfcc.conf."
    )


def transcribe_files(
    exp: Path, files: Sequence[Path], options: TranscribeOptions, how: EnsembleOptions, jobs: Jobs
) -> list[Transcript]:
    """Return a transcript per file. Features and lattices pass through a temporary folder."""
    read_ensemble(exp)
    features, lang = _features(exp, options), options.lang or portable.kept_language(exp)
    if lang is None:
        raise BoostkitError(
            f"{exp} carries no language model. Give a lang directory with G.fst as --lang, or run "
            "decode_boost once, which copies its own into the ensemble."
        )
    transcripts = [Transcript([]) for _ in files]
    # Jobs on other machines cannot see this one's temporary folder.
    work = Path(tempfile.mkdtemp(prefix=".boostkit-", dir=Path.cwd() if jobs.cmd else None))
    with transient(work), quietly():
        if pieces := write_pieces(files, features, options, work / "data"):
            compute_cmvn_stats(Places(work / "data"), normalisation(exp), jobs)
            voting = Voting(frame_shift=features.frame_shift / 1000)
            decode_ensemble(exp, lang, work / "data", work / "out", how, voting, jobs)
            heard = read_transcription(work / "out/ctm", "ctm").by_utterance()
            for key in sorted(heard):
                (file, offset), (words, *numbers) = pieces[key], heard[key]
                transcripts[file].words.extend(
                    Word(word, round(offset + start, 3), round(offset + end, 3), confidence)
                    for word, start, end, confidence in zip(
                        words, *(column.tolist() for column in numbers), strict=True
                    )
                )
    return transcripts


@overload
def transcribe(
    ensemble: _PathLike, audio: _PathLike, *, lang: _PathLike | None = None
) -> Transcript: ...


@overload
def transcribe(
    ensemble: _PathLike, audio: list[_PathLike], *, lang: _PathLike | None = None
) -> list[Transcript]: ...


def transcribe(
    ensemble: _PathLike, audio: _PathLike | list[_PathLike], *, lang: _PathLike | None = None
) -> Transcript | list[Transcript]:
    """Recognise one audio file, or a list of them, with the ensemble in a directory."""
    is_one = isinstance(audio, str | os.PathLike)
    files = [Path(audio)] if isinstance(audio, str | os.PathLike) else list(map(Path, audio))
    options = TranscribeOptions(lang=Path(lang) if lang else None)
    found = transcribe_files(Path(ensemble), files, options, EnsembleOptions(), Jobs())
    return found[0] if is_one else found
