#!/usr/bin/env python3
"""Print the words of audio files, with times and confidences if asked.

ENSEMBLE is the EXP of train_boost, wherever it has been moved. Each AUDIO is a file of any common
format, rate and length, or a folder of them. Long recordings are cut at pauses.

  text  a line per file; with several files, its name and a tab come first
  ctm   a line per word: NAME 1 START DURATION WORD CONFIDENCE
  json  an object per file and line, with audio, text, and words: word, start, end, confidence

Example:
  boostkit transcribe --format ctm demo/exp/frame-anyboost talk.mp3 recordings/
"""

import dataclasses
import json
import re
from pathlib import Path

from boostkit.cli import run
from boostkit.errors import BoostkitError
from boostkit.formats.corpus.audio import audio_files
from boostkit.jobs.executors import Jobs
from boostkit.options import option
from boostkit.pipeline.boost.ensemble_decoding import EnsembleOptions
from boostkit.pipeline.boost.transcription import TranscribeOptions, transcribe_files

TASK = "Start"


@dataclasses.dataclass(frozen=True)
class PrintOptions(TranscribeOptions):
    """What is heard, and how it is shown."""

    format: str = option("text", "what to print", choices=("text", "ctm", "json"))


def ctm_names(files: list[Path]) -> list[str]:
    """Name recordings by their stems, or by their paths if stems repeat. CTM allows no spaces."""
    stems = [re.sub(r"\s", "_", path.stem) for path in files]
    return stems if len(set(stems)) == len(stems) else [re.sub(r"\s", "_", str(p)) for p in files]


def main(
    ensemble: Path,
    audio: list[Path],
    *,
    options: PrintOptions,
    search: EnsembleOptions,
    jobs: Jobs,
) -> None:
    files = []
    for path in audio:
        if not (found := audio_files(path) if path.is_dir() else [path]):
            raise BoostkitError(f"{path} holds no audio files.")
        files += found

    transcripts = transcribe_files(ensemble, files, options, search, jobs)

    for path, name, transcript in zip(files, ctm_names(files), transcripts, strict=True):
        if options.format == "text":
            print(transcript.text if files == audio[:1] else f"{path}\t{transcript.text}")
        elif options.format == "json":
            words = [word._asdict() for word in transcript.words]
            print(json.dumps({"audio": str(path), "text": transcript.text, "words": words}))
        else:
            for word, start, end, confidence in transcript.words:
                print(f"{name} 1 {start:.3f} {end - start:.3f} {word} {confidence:.3f}")


if __name__ == "__main__":
    run(main)
