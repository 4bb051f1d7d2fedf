"""From audio files to words, with an ensemble that carries all that it needs."""

import contextlib
import dataclasses
import os
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, get_type_hints, overload

import numpy as np

from boostkit.errors import BoostkitError, some
from boostkit.features.extractor import Extractor
from boostkit.features.mfcc import MfccOptions
from boostkit.features.plp import PlpOptions
from boostkit.formats import resident
from boostkit.formats.hypotheses.transcripts import read_transcription
from boostkit.formats.own.ensemble import read_ensemble
from boostkit.formats.streams import transient
from boostkit.jobs.executors import Jobs
from boostkit.jobs.progress import quietly
from boostkit.options import Options, option
from boostkit.pipeline.boost import portable
from boostkit.pipeline.boost.ivectors import ivectors_for
from boostkit.pipeline.boost.language import kept_language, kept_rescoring
from boostkit.pipeline.ensemble.ensemble_decoding import EnsembleOptions, Voting, decode_ensemble
from boostkit.pipeline.prepare.recordings import Source, normalise_like, padding_of, write_pieces

_PathLike = str | os.PathLike[str]


class Word(NamedTuple):
    """A word, its seconds from the start of the recording, and its posterior probability."""

    word: str
    start: float
    end: float
    confidence: float


@dataclasses.dataclass(frozen=True)
class Transcript:
    """The words of one recording, and its length in seconds."""

    words: list[Word]
    seconds: float = dataclasses.field(default=0.0, compare=False)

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
        yield work


def transcribe_files(
    exp: Path, files: Sequence[Path], options: TranscribeOptions, how: EnsembleOptions, jobs: Jobs
) -> list[Transcript | BoostkitError]:
    """Return a transcript per file, or why the file cannot be read."""
    read_ensemble(exp)
    sets, lang = options.extractors(exp), options.language(exp)
    if str(how.rescore) == "none":
        how = dataclasses.replace(how, rescore=None)
    elif not (how.rescore or options.lang):
        how = dataclasses.replace(how, rescore=kept_rescoring(exp))
    numbers = {path: number for number, path in enumerate(dict.fromkeys(files))}
    sources = [
        Source(path, "all" if options.same_speaker else f"{n:09}") for path, n in numbers.items()
    ]
    words: list[list[Word]] = [[] for _ in sources]
    with work_folder(jobs) as work, resident.keeping(exp, lang):
        pieces = write_pieces(
            sources, sets, options.channel, data := work / "data", padding_of(exp)
        )
        if pieces.by_key:
            normalise_like(exp, sets, data, jobs)
            voting = Voting(frame_shift=sets[""].frame_shift / 1000)
            if ivectors := ivectors_for(exp, data, work / "ivectors"):
                how = dataclasses.replace(how, online_ivector_dir=ivectors)
            decode_ensemble(exp, lang, data, work / "out", how, voting, jobs)
            found = read_transcription(work / "out/ctm", "ctm").by_utterance()
            for key in sorted(found):
                (source, offset, _), (spelt, *columns) = pieces.by_key[key], found[key]
                length = pieces.seconds[sources[source].audio]
                starts, ends = np.clip(np.array(columns[:2], float) + offset, 0, length).round(3)
                numbered = starts.tolist(), ends.tolist(), columns[2].tolist()
                words[source] += map(Word, spelt, *numbered)
    return [
        BoostkitError(pieces.failures[numbers[path]])
        if numbers[path] in pieces.failures
        else Transcript(list(words[numbers[path]]), pieces.seconds[path])
        for path in files
    ]


def _taken(kind: type[Options], given: dict[str, Any]) -> Any:
    """Move the values that belong to one group of options into it."""
    values = {name: given.pop(name) for name in get_type_hints(kind) if name in given}
    paths = {name for name, hint in get_type_hints(kind).items() if hint == Path | None}
    return kind(**{n: Path(v) if v and n in paths else v for n, v in values.items()})


@overload
def transcribe(
    ensemble: _PathLike,
    audio: _PathLike,
    *,
    lang: _PathLike | None = None,
    same_speaker: bool = False,
    **options: Any,
) -> Transcript: ...


@overload
def transcribe(
    ensemble: _PathLike,
    audio: list[_PathLike],
    *,
    lang: _PathLike | None = None,
    same_speaker: bool = False,
    **options: Any,
) -> list[Transcript]: ...


def transcribe(
    ensemble: _PathLike,
    audio: _PathLike | list[_PathLike],
    *,
    lang: _PathLike | None = None,
    same_speaker: bool = False,
    **options: Any,
) -> Transcript | list[Transcript]:
    """Recognise one audio file, or a list of them, with the ensemble in a directory.

    ``options`` are the further options of the command, such as ``channel=1`` or ``beam=10``.
    """
    is_one = isinstance(audio, str | os.PathLike)
    files = [Path(audio)] if isinstance(audio, str | os.PathLike) else list(map(Path, audio))
    given = options | {"lang": lang or None, "same_speaker": same_speaker}
    groups = [_taken(kind, given) for kind in (TranscribeOptions, EnsembleOptions, Jobs)]
    if given:
        raise BoostkitError(f"transcribe has no option {some(sorted(given))}.")
    found = transcribe_files(Path(ensemble), files, *groups)
    if errors := [one for one in found if isinstance(one, BoostkitError)]:
        raise BoostkitError("\n".join(map(str, errors)))
    transcripts = [one for one in found if isinstance(one, Transcript)]
    return transcripts[0] if is_one else transcripts
