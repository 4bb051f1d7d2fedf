#!/usr/bin/env python3
"""Combine systems by n-best ROVER, or decode one system by consensus.

Each system's hypotheses get posteriors, these are multiplied by the system's weight, all are
aligned into one confusion network, and each slot's likeliest word wins. Writes OUT/text, and
OUT/ctm with the words' posteriors. A SYSTEM is any of:
  a decode directory with lat.N.gz, of a GMM, nnet3 or chain model
  an output directory of decode_boost, whose learners keep their weights and scales
  the text, lm_cost and ac_cost tables of nbest-to-linear: their directory, prefix, or one of them
  an SRILM n-best directory, or a control file that lists some with their own settings
  a file of JSON Lines: {"id": "u1", "nbest": [{"text": "a b", "score": -1.5}, ...]}
  any other file or folder that compute_wer reads, as lists of one hypothesis
LANG_OR_GRAPH is read only for systems that have word ids and no words.txt of their own.

Example:
  steps/nbest_rover.py --weights 2:1 data/lang exp/{tri3b,tri2b}/decode_test exp/combined
"""

from pathlib import Path

from boostkit.cli import run
from boostkit.jobs.executors import Jobs
from boostkit.pipeline.combine.combination import Combined, finish
from boostkit.pipeline.combine.nbest_rover import NbestRoverOptions, nbest_rover
from boostkit.pipeline.decode.recording_ctm import RecordingOptions

TASK = "Combine"


def main(
    lang_or_graph: Path,
    system: list[Path],
    out: Path,
    *,
    options: NbestRoverOptions,
    recordings: RecordingOptions,
    jobs: Jobs,
) -> Combined:
    nbest_rover(lang_or_graph, system, out, options, jobs)
    return finish(out, recordings)


if __name__ == "__main__":
    run(main)
