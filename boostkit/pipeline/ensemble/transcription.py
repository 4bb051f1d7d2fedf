"""From audio files to words, with an ensemble that carries all that it needs."""

import contextlib
import dataclasses
import math
import re
import tempfile
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from boostkit.combine.calibration import calibrated
from boostkit.errors import BoostkitError
from boostkit.features.extractor import Extractor
from boostkit.features.mfcc import MfccOptions
from boostkit.features.plp import PlpOptions
from boostkit.formats import resident
from boostkit.formats.hypotheses.transcripts import read_transcription
from boostkit.formats.own.ensemble import Calibration, read_ensemble
from boostkit.formats.streams import transient
from boostkit.jobs.executors import Jobs
from boostkit.jobs.progress import progress, quietly
from boostkit.options import Options, option
from boostkit.pipeline.boost import portable
from boostkit.pipeline.boost.ivectors import ivectors_for
from boostkit.pipeline.boost.language import kept_language, kept_rescoring
from boostkit.pipeline.ensemble.ensemble_decoding import EnsembleOptions, Voting, decode_ensemble
from boostkit.pipeline.prepare.recordings import (
    AudioSpan,
    Pieces,
    normalise_like,
    normalises_alone,
    padding_of,
    write_pieces,
)
from boostkit.pipeline.prepare.rescoring_model import converted

_BATCH_SECONDS = 120.0
"""Audio for each job in a batch. Less gives results sooner, but leaves jobs idle more often."""
_QUEUED_BATCH_SECONDS = 3600.0
"""The same under a launcher, where each pass waits in a queue and loads its graph."""


class Word(NamedTuple):
    """A word, its seconds from the start of the recording, and how likely it is to be right."""

    word: str
    start: float
    end: float
    confidence: float


@dataclasses.dataclass(frozen=True)
class Transcript:
    """The words of one recording, its length in seconds, and its file."""

    words: list[Word]
    seconds: float = dataclasses.field(default=0.0, compare=False)
    audio: Path | None = dataclasses.field(default=None, compare=False)

    @property
    def text(self) -> str:
        """The words, joined by spaces."""
        return " ".join(word.word for word in self.words)


@dataclasses.dataclass(frozen=True)
class AudioOptions(Options):
    """How an ensemble is applied to audio, in place of its own settings."""

    channel: int | None = option(None, "channel to use, from 0; else all are mixed", least=0)
    lang: Path | None = option(None, "lang directory, if not the ensemble's own")
    mfcc_config: Path | None = option(None, "feature settings, if the ensemble has no conf/")
    plp_config: Path | None = option(None, "the same for an ensemble trained on PLP")

    def extractors(self, exp: Path) -> dict[str, Extractor]:
        """Return what computes each of the ensemble's feature sets, the usual one first."""
        sets = portable.kept_extractors(exp)
        if self.mfcc_config and not self.plp_config:
            sets[""] = MfccOptions.from_config(self.mfcc_config)
        elif self.plp_config and not self.mfcc_config:
            sets[""] = PlpOptions.from_config(self.plp_config)
        elif self.plp_config or "" not in sets:
            raise BoostkitError(
                f"{exp} needs the settings that its training features were made with. Give one of "
                "--mfcc-config and --plp-config, or copy that file to its conf/mfcc.conf."
            )
        return dict(sorted(sets.items()))

    def language(self, exp: Path) -> Path:
        """Return the lang directory to use."""
        if lang := self.lang or kept_language(exp):
            return lang
        raise BoostkitError(
            f"{exp} carries no lexicon and language model. Give a lang directory with G.fst as "
            "--lang, or run decode_boost once, which copies its own into the ensemble."
        )


@dataclasses.dataclass(frozen=True)
class TranscribeOptions(AudioOptions):
    """The same, and who speaks."""

    same_speaker: bool = option(
        False, "treat all files as one speaker's, which helps with short ones of one voice"
    )


@contextlib.contextmanager
def work_folder(jobs: Jobs) -> Iterator[Path]:
    """Give a temporary folder that the jobs can see, and show only warnings meanwhile."""
    work = Path(tempfile.mkdtemp(prefix=".boostkit-", dir=Path.cwd() if jobs.cmd else None))
    with transient(work), quietly():
        try:
            yield work
        except BoostkitError as error:  # nobody can look at the folder any more
            message = str(error).replace(str(work / "data"), "the recordings")
            lattices = re.escape(str(work / "out")) + r"/\S*lat\.\d+\.gz: key \S+"
            error.args = (re.sub(lattices, "a lattice", message),)
            raise


@dataclasses.dataclass(frozen=True)
class Recogniser:
    """An ensemble that is ready for audio. Its batches take turns in one folder, ``work``."""

    exp: Path
    lang: Path
    sets: dict[str, Extractor]
    channel: int | None
    how: EnsembleOptions
    jobs: Jobs
    work: Path
    calibration: Calibration | None

    @property
    def batch_seconds(self) -> float:
        """How much audio is worth a batch."""
        if not normalises_alone(self.exp, self.sets):
            return math.inf
        return self.jobs.workers * (_QUEUED_BATCH_SECONDS if self.jobs.cmd else _BATCH_SECONDS)

    def batch(
        self, sources: Sequence[AudioSpan], enough_seconds: float = math.inf
    ) -> tuple[Pieces, list[list[Word]]]:
        """Return what was read of the sources, and the words of each."""
        exp, how, words = self.exp, self.how, [list[Word]() for _ in sources]
        with transient(data := self.work / "data"):
            given = sources, self.sets, self.channel, data, padding_of(exp)
            pieces = write_pieces(*given, enough_seconds=enough_seconds)
            if not pieces.by_key:
                return pieces, words
            normalise_like(exp, self.sets, data, self.jobs)
            voting = Voting(frame_shift=self.sets[""].frame_shift / 1000)
            if ivectors := ivectors_for(exp, data, data / "ivectors"):
                how = dataclasses.replace(how, online_ivector_dir=ivectors)
            decode_ensemble(exp, self.lang, data, self.work / "out", how, voting, self.jobs)
        found = read_transcription(self.work / "out/ctm", "ctm").by_utterance()
        for key in sorted(found):
            (source, offset, _), (spelt, *columns) = pieces.by_key[key], found[key]
            length = pieces.seconds[sources[source].audio]
            starts, ends = np.clip(np.array(columns[:2], float) + offset, 0, length).round(3)
            if fitted := self.calibration:
                columns[2] = calibrated(columns[2], **vars(fitted)).round(6)
            words[source] += map(Word, spelt, starts.tolist(), ends.tolist(), columns[2].tolist())
        return pieces, words


@contextlib.contextmanager
def recogniser(
    exp: Path, options: AudioOptions, how: EnsembleOptions, jobs: Jobs
) -> Iterator[Recogniser]:
    """Give an ensemble whose models and graphs are loaded only by the first batch."""
    calibration = read_ensemble(exp).calibration
    sets, lang = options.extractors(exp), options.language(exp)
    if str(how.rescore) == "none":
        how = dataclasses.replace(how, rescore=None)
    elif not (how.rescore or options.lang):
        how = dataclasses.replace(how, rescore=kept_rescoring(exp))
    with work_folder(jobs) as work, resident.keeping(exp, lang), contextlib.ExitStack() as stack:
        if how.rescore:
            model = stack.enter_context(converted(how.rescore, lang))
            if not model.is_relative_to(lang):  # else each batch finds it there
                how = dataclasses.replace(how, rescore=model)
        yield Recogniser(exp, lang, sets, options.channel, how, jobs, work, calibration)


def transcribe_files(
    exp: Path, files: Sequence[Path], options: TranscribeOptions, how: EnsembleOptions, jobs: Jobs
) -> Generator[Transcript | BoostkitError, None, None]:
    """Yield a transcript per file, or why the file cannot be read, as soon as its batch is done.

    A batch holds whole speakers, so the words do not depend on where the batches end.
    """
    sources = [
        AudioSpan(path, "all" if options.same_speaker else f"{number:09}")
        for number, path in enumerate(dict.fromkeys(files))
    ]
    waiting, results = deque(files), dict[Path, Transcript | BoostkitError]()
    with recogniser(exp, options, how, jobs) as ready:
        seconds = math.inf if options.same_speaker else ready.batch_seconds
        while rest := sources[(done := len(results)) :]:
            with progress(f"{done} of {len(sources)} files", len(sources), done):
                pieces, words = ready.batch(rest, seconds)
            for number in range(len(pieces.seconds) + len(pieces.failures)):
                path = Path(rest[number].audio)
                results[path] = (
                    BoostkitError(pieces.failures[number])
                    if number in pieces.failures
                    else Transcript(words[number], pieces.seconds[path], path)
                )
            while waiting and waiting[0] in results:
                yield results[waiting.popleft()]
