#!/usr/bin/env python3
"""Print the words of audio files: as text, with times and confidences, or as subtitles.

ENSEMBLE is the EXP of train_boost, wherever it has been moved. Each AUDIO is a file of any common
format, rate and length, or a folder of them. Long recordings are cut at pauses. Results come in
order, each when it is ready. A file that cannot be read is named, the others are transcribed, and
the exit status is 1. If the ensemble was tuned with --rescore, that language model is used again,
unless --rescore names another one, or none.

  text      a line per file; with several files, its name and a tab come first
  ctm       a line per word: NAME 1 START DURATION WORD CONFIDENCE
  json      an object per file and line, with audio, text, and words: word, start, end, confidence
  srt, vtt  subtitles, broken at pauses, of at most two lines of 42 characters and 7 seconds
  eaf       ELAN's format, with the tiers phrases, words, confidences and unchecked
  textgrid  Praat's format, with the same tiers

The last four describe one recording each, so several recordings need --output-dir. That folder
also gets to-check.tsv, which ranks the phrases by their expected errors.

An AUDIO may be an ELAN file or a TextGrid. The result is then a copy in which the empty segments
are filled in, and speech outside all segments is on the tier unsegmented. Training leaves out a
phrase until you correct it or delete its copy on the tier unchecked.

Example:
  boostkit transcribe --format ctm demo/exp/frame-anyboost talk.mp3 recordings/
  boostkit transcribe --format srt --output-dir subtitles demo/exp/frame-anyboost recordings/
  boostkit transcribe --output-dir first-pass demo/exp/frame-anyboost story.eaf
"""

import contextlib
import dataclasses
import json
import os
import sys
from pathlib import Path
from typing import NamedTuple

from boostkit.cli import run
from boostkit.errors import BoostkitError
from boostkit.formats.annotations import captions
from boostkit.formats.annotations.elan_writing import elan_text, filled_elan
from boostkit.formats.annotations.first_pass import tiers_of
from boostkit.formats.annotations.textgrid import filled_textgrid, textgrid_text
from boostkit.formats.annotations.tiers import Interval
from boostkit.formats.streams import write_bytes
from boostkit.formats.text import encode
from boostkit.jobs.executors import Jobs
from boostkit.jobs.kinds import refuse_unwritable
from boostkit.options import Typed, option
from boostkit.pipeline.boost.planning.plans import with_search_of
from boostkit.pipeline.ensemble import check_list
from boostkit.pipeline.ensemble.ensemble_decoding import EnsembleOptions
from boostkit.pipeline.ensemble.filling import FillOptions, FirstPass, Turns, first_passes
from boostkit.pipeline.ensemble.output_names import ctm_name, ctm_names, output_names
from boostkit.pipeline.ensemble.segments import is_tiered, listed_inputs
from boostkit.pipeline.ensemble.transcription import Transcript
from boostkit.spelling.scripts import joined

TASK = "Start"
MAIN_OPTIONS = "format output_dir same_speaker channel rescore nj"

_SUFFIXES = {
    "text": ".txt",
    "ctm": ".ctm",
    "json": ".json",
    "srt": ".srt",
    "vtt": ".vtt",
    "textgrid": ".TextGrid",
    "eaf": ".eaf",
}
_WHOLE_FILES = ("srt", "vtt", "textgrid", "eaf")


class Transcribed(NamedTuple):
    """How many recordings were transcribed, and why the others were not."""

    transcribed: int
    errors: list[BoostkitError]


@dataclasses.dataclass(frozen=True)
class PrintOptions(FillOptions):
    """How the words are shown."""

    format: str = option(
        "auto",
        "what to print; auto is text, or a copy of a file of tiers",
        choices=("auto", *_SUFFIXES),
    )
    output_dir: Path | None = option(None, "write a file per recording here, and print nothing")


def recording_names(files: list[Path]) -> list[str]:
    """Name recordings by their stems, or by their paths if stems repeat."""
    stems = [ctm_name(path.stem) for path in files]
    return stems if len(set(stems)) == len(stems) else ctm_names(files)


def form_for(path: Path, form: str) -> str:
    own = path.suffix.lower()[1:] if is_tiered(path) else ""
    if own and form in ("eaf", "textgrid") and form != own:
        raise BoostkitError(
            f"--format {form} cannot hold all that {path} does. Leave --format out to get a copy "
            "of the same kind, or give the recording itself."
        )
    return (own or "text") if form == "auto" else form


def as_tiers(result: FirstPass, form: str, folder: Path, encoding: str) -> str:
    """Return a new file, or a filled copy, that is to lie in ``folder``."""
    whole, pair = result.transcript, result.pair
    tiers = [
        tier
        for name, speaker, phrases in result.turns
        for tier in tiers_of(name, phrases, speaker, is_first_pass=True)
    ]
    if pair and form == "eaf":
        return filled_elan(pair.transcript, tiers, pair.audio, pair.origin, folder)
    if pair:
        return filled_textgrid(pair.transcript, tiers, encoding)
    if form == "eaf":
        return elan_text(tiers, whole.audio, folder)
    return textgrid_text(tiers, whole.seconds)


def formatted(transcript: Transcript, form: str, name: str) -> str:
    if form == "text":
        return f"{transcript.text}\n"
    if form == "json":
        listed = [word._asdict() for word in transcript.words]
        return (
            json.dumps({"audio": str(transcript.audio), "text": transcript.text, "words": listed})
            + "\n"
        )
    if form == "ctm":
        return "".join(
            f"{name} 1 {start:.3f} {end - start:.3f} {word} {confidence:.3f}\n"
            for word, start, end, confidence in transcript.words
        )
    words = [Interval(start, end, word) for word, start, end, _ in transcript.words]
    cues = captions.cues(words, transcript.seconds, joined)
    return captions.srt_text(cues) if form == "srt" else captions.vtt_text(cues)


def refuse_replacing(targets: list[Path], inputs: list[Path]) -> None:
    own = set(map(os.path.realpath, inputs))
    if taken := [target for target in targets if os.path.realpath(target) in own]:
        raise BoostkitError(
            f"{taken[0]} is an input, which is never changed. Name another --output-dir."
        )


def main(
    ensemble: Path,
    audio: list[Path],
    *,
    options: PrintOptions,
    search: EnsembleOptions,
    typed: Typed,
    jobs: Jobs,
) -> Transcribed:
    search = with_search_of(ensemble, search, typed.values)
    files, errors = listed_inputs(audio, fills=options.format == "eaf")
    forms, out = {path: form_for(path, options.format) for path in files}, options.output_dir
    if len(files) > 1 and not out and (whole := [f for f in forms.values() if f in _WHOLE_FILES]):
        raise BoostkitError(
            f"--format {whole[0]} describes one recording, but there are {len(files)}. "
            "Add --output-dir DIR to get a file for each."
        )
    names = dict(zip(files, recording_names(files), strict=True))
    stems = zip(files, output_names(files), strict=True)
    targets = {path: Path(f"{stem}{_SUFFIXES[forms[path]]}") for path, stem in stems}
    if out:
        refuse_unwritable(out, [*targets.values(), check_list.NAME])
        refuse_replacing([out / target for target in targets.values()], files)
    count, written = 0, dict[Path, list[Turns]]()
    is_labelled = len(audio) > 1 or files != audio
    with contextlib.closing(first_passes(ensemble, files, options, search, jobs)) as results:
        for path, result in results:
            form, target = forms[path], targets[path]
            try:
                if isinstance(result, BoostkitError):
                    raise result
                if form in ("eaf", "textgrid"):
                    folder = (out / target).parent if out else Path()
                    text = as_tiers(result, form, folder, options.encoding)
                else:
                    text = formatted(result.transcript, form, names[path])
            except BoostkitError as error:
                errors.append(error)
                continue
            if out:
                write_bytes(out / target, encode(text))
                written[target] = result.turns
            else:
                print(f"{path}\t" * (is_labelled and form == "text") + text, end="", flush=True)
            count += 1
    if out and written:
        check_list.write_check_list(out, written)
    return Transcribed(count, errors)


def print_result(outcome: Transcribed) -> int:
    done, errors = outcome
    for error in errors:
        print(f"transcribe: {error}", file=sys.stderr)
    if done and errors:
        total = done + len(errors)
        print(f"transcribe: the other {done} of {total} were transcribed.", file=sys.stderr)
    return int(bool(errors))


if __name__ == "__main__":
    run(main)
