#!/usr/bin/env python3
"""Combine decode directories by lattice union and minimum Bayes risk.

Each lattice is scaled so that its paths sum to its system's weight, and the transcript with the
fewest expected word errors over all of them is written to OUT/text, and with times and posteriors
to OUT/ctm. Unlike nbest_rover, this sees every path, which matters most in long utterances.

Example:
  steps/combine_lattices.py --weights 2:1 data/lang exp/{tri3b,tri2b}/decode_test exp/combined
"""

from pathlib import Path

from boostkit.cli import run
from boostkit.jobs.executors import Jobs
from boostkit.pipeline.combine.combination import CombinationOptions, Combined, finish
from boostkit.pipeline.combine.combine_lattices import combine_lattices
from boostkit.pipeline.decode.recording_ctm import RecordingOptions

TASK = "Combine"
SHORT = {"--lat-weights": "weights"}


def main(
    lang_or_graph: Path,
    decode_dir: list[Path],
    out: Path,
    *,
    options: CombinationOptions,
    recordings: RecordingOptions,
    jobs: Jobs,
) -> Combined:
    combine_lattices(lang_or_graph, decode_dir, out, options, jobs)
    return finish(out, recordings)


if __name__ == "__main__":
    run(main)
