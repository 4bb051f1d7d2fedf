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
  textgrid  Praat's format, with the tiers phrases and words

The last three describe one recording each, so several recordings need --output-dir.

Example:
  boostkit transcribe --format ctm demo/exp/frame-anyboost talk.mp3 recordings/
  boostkit transcribe --format srt --output-dir subtitles demo/exp/frame-anyboost recordings/
"""

import contextlib
import dataclasses
import json
import sys
from pathlib import Path
from typing import NamedTuple

from boostkit.cli import run
from boostkit.errors import BoostkitError
from boostkit.formats.annotations import captions
from boostkit.formats.annotations.textgrid import textgrid_text
from boostkit.formats.annotations.tiers import Interval, Tier
from boostkit.formats.streams import write_bytes
from boostkit.formats.text import encode
from boostkit.jobs.executors import Jobs
from boostkit.jobs.kinds import refuse_unwritable
from boostkit.options import Typed, option
from boostkit.pipeline.boost.planning.plans import with_search_of
from boostkit.pipeline.ensemble.ensemble_decoding import EnsembleOptions
from boostkit.pipeline.ensemble.output_names import ctm_name, ctm_names, output_names
from boostkit.pipeline.ensemble.transcription import (
    TranscribeOptions,
    Transcript,
    listed_audio,
    transcribe_files,
)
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
}
_WHOLE_FILES = ("srt", "vtt", "textgrid")


class Outcome(NamedTuple):
    """How many recordings were transcribed, and why the others were not."""

    transcribed: int
    errors: list[BoostkitError]


@dataclasses.dataclass(frozen=True)
class PrintOptions(TranscribeOptions):
    """How the words are shown."""

    format: str = option("text", "what to print", choices=tuple(_SUFFIXES))
    output_dir: Path | None = option(None, "write a file per recording here, and print nothing")


def recording_names(files: list[Path]) -> list[str]:
    """Name recordings by their stems, or by their paths if stems repeat."""
    stems = [ctm_name(path.stem) for path in files]
    return stems if len(set(stems)) == len(stems) else ctm_names(files)


def formatted(transcript: Transcript, form: str, path: Path, name: str) -> str:
    if form == "text":
        return f"{transcript.text}\n"
    if form == "json":
        listed = [word._asdict() for word in transcript.words]
        return json.dumps({"audio": str(path), "text": transcript.text, "words": listed}) + "\n"
    if form == "ctm":
        return "".join(
            f"{name} 1 {start:.3f} {end - start:.3f} {word} {confidence:.3f}\n"
            for word, start, end, confidence in transcript.words
        )
    words = [Interval(start, end, word) for word, start, end, _ in transcript.words]
    if form == "textgrid":
        phrases = [
            one._replace(text=one.text.replace("\n", " "))
            for one in captions.phrases(words, joined)
        ]
        return textgrid_text([Tier("phrases", phrases), Tier("words", words)], transcript.seconds)
    cues = captions.cues(words, transcript.seconds, joined)
    return captions.srt_text(cues) if form == "srt" else captions.vtt_text(cues)


def main(
    ensemble: Path,
    audio: list[Path],
    *,
    options: PrintOptions,
    search: EnsembleOptions,
    typed: Typed,
    jobs: Jobs,
) -> Outcome:
    search = with_search_of(ensemble, search, typed.values)
    files, errors = listed_audio(audio)
    if len(files) > 1 and options.format in _WHOLE_FILES and not options.output_dir:
        raise BoostkitError(
            f"--format {options.format} describes one recording, but there are {len(files)}. "
            "Add --output-dir DIR to get a file for each."
        )
    targets = [Path(f"{name}{_SUFFIXES[options.format]}") for name in output_names(files)]
    if options.output_dir:
        refuse_unwritable(options.output_dir, targets)
    count, is_labelled = 0, options.format == "text" and (len(audio) > 1 or files != audio)
    with contextlib.closing(transcribe_files(ensemble, files, options, search, jobs)) as results:
        for result, path, target, name in zip(
            results, files, targets, recording_names(files), strict=True
        ):
            if isinstance(result, BoostkitError):
                errors.append(result)
                continue
            text = formatted(result, options.format, path, name)
            if options.output_dir:
                write_bytes(options.output_dir / target, encode(text))
            else:
                print(f"{path}\t" * is_labelled + text, end="", flush=True)
            count += 1
    return Outcome(count, errors)


def print_result(outcome: Outcome) -> int:
    done, errors = outcome
    for error in errors:
        print(f"transcribe: {error}", file=sys.stderr)
    if done and errors:
        total = done + len(errors)
        print(f"transcribe: the other {done} of {total} were transcribed.", file=sys.stderr)
    return int(bool(errors))


if __name__ == "__main__":
    run(main)
