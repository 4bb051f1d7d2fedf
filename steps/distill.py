#!/usr/bin/env python3
"""Train one fast network on what an ensemble makes of some speech.

Each DATA is a data directory, with or without transcripts, or a folder of untranscribed audio. The
ensemble aligns the transcripts, and labels the rest by its vote. Its networks also score each
frame, and the student learns those scores from distorted copies of the speech.

OUT is an ensemble of that one network, with the language of ENSEMBLE. It reads a filterbank, and so
needs neither PyTorch nor a pass that adapts to the speaker. Run again, this goes on where it
stopped.

Example:
  boostkit distill exp/frame-anyboost data/train more_recordings exp/student
"""

from pathlib import Path

from boostkit.cli import run
from boostkit.jobs.executors import Jobs
from boostkit.pipeline.boost.loop import Boosted
from boostkit.pipeline.ensemble.distillation import DistillOptions, distill

TASK = "Boost"


def main(
    ensemble: Path, data: list[Path], out: Path, *, options: DistillOptions, jobs: Jobs
) -> Boosted:
    return distill(ensemble, data, out, options, jobs)


if __name__ == "__main__":
    run(main)
