"""``boostkit.transcribe``, which returns the words that the command prints."""

import dataclasses
import os
from pathlib import Path
from typing import Any, overload

from boostkit import devices
from boostkit.cli.functions import CallError, as_function, spelt
from boostkit.errors import BoostkitError, some
from boostkit.formats.config import apply_options
from boostkit.jobs.executors import Jobs
from boostkit.options import Options
from boostkit.pipeline.boost.planning.plans import with_search_of
from boostkit.pipeline.ensemble.ensemble_decoding import EnsembleOptions
from boostkit.pipeline.ensemble.filling import FillOptions, FirstPass, first_passes
from boostkit.pipeline.ensemble.segments import listed_inputs
from boostkit.pipeline.ensemble.transcription import Transcript

_PathLike = str | os.PathLike[str]


def _taken(defaults: Options, given: dict[str, str]) -> Any:
    """Move the values that belong to one group of options into it."""
    names = [field.name for field in dataclasses.fields(defaults) if field.name in given]
    return apply_options(defaults, {name: given.pop(name) for name in names}, "transcribe")


@overload
def transcribe(
    ensemble: object,
    audio: _PathLike,
    *,
    lang: object = None,
    same_speaker: bool = False,
    **options: Any,
) -> Transcript: ...


@overload
def transcribe(
    ensemble: object,
    audio: list[_PathLike],
    *,
    lang: object = None,
    same_speaker: bool = False,
    **options: Any,
) -> list[Transcript]: ...


def transcribe(
    ensemble: object,
    audio: _PathLike | list[_PathLike],
    *,
    lang: object = None,
    same_speaker: bool = False,
    **options: Any,
) -> Transcript | list[Transcript]:
    """Recognise one audio file, or a folder or list of them, with the ensemble in a directory.

    ``options`` are the further options of the command, such as ``channel=1`` or ``beam=10``.
    """
    paths = [Path(audio)] if isinstance(audio, str | os.PathLike) else list(map(Path, audio))
    named = options | {"lang": getattr(lang, "lang", lang) or None, "same_speaker": same_speaker}
    given = {name: spelt(value) for name, value in named.items() if value is not None}
    own, search, jobs = (_taken(k(), given) for k in (FillOptions, EnsembleOptions, Jobs))
    if given:
        raise CallError(f"transcribe has no option {some(sorted(given))}.")
    with as_function("transcribe"), devices.chosen(jobs.use_gpu):
        exp, typed = Path(spelt(ensemble)), [name for name in named if named[name] is not None]
        search = with_search_of(exp, search, typed)
        files, errors = listed_inputs(paths, fills=False)
        results = dict(first_passes(exp, files, own, search, jobs))
    found = [results[path] for path in files]
    if errors := errors + [one for one in found if isinstance(one, BoostkitError)]:
        raise BoostkitError("\n".join(map(str, errors)))
    transcripts = [one.transcript for one in found if isinstance(one, FirstPass)]
    is_one_file = isinstance(audio, str | os.PathLike) and files == paths
    return transcripts[0] if is_one_file else transcripts
