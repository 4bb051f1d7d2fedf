#!/usr/bin/env python3
"""Fit the weights, scales and penalty of nbest_rover on a development set.

The systems are those of nbest_rover, decoded on DATA, which must not be the test set. The search
starts from the given options, and leaves them only for gains that hold under cross-validation.
It writes OUT/combination.conf, for nbest_rover --config with the systems in the same order.

Example:
  steps/tune_combination.py data/dev data/lang exp/{tri3b,tri2b}/decode_dev exp/tuned
  steps/nbest_rover.py --config exp/tuned/combination.conf data/lang \\
    exp/{tri3b,tri2b}/decode_test exp/combined
"""

from pathlib import Path

from boostkit.cli import run
from boostkit.formats.text import read_lines
from boostkit.jobs.executors import Jobs
from boostkit.pipeline.combine.nbest_rover import NbestRoverOptions
from boostkit.pipeline.combine.tune_combination import Tuning, tune_combination

TASK = "Combine"


def main(
    data: Path,
    lang_or_graph: Path,
    system: list[Path],
    out: Path,
    *,
    options: NbestRoverOptions,
    jobs: Jobs,
) -> Tuning:
    return tune_combination(data, lang_or_graph, system, out, options, jobs)


def print_result(tuning: Tuning, out: Path) -> None:
    for name, wer in tuning.alone.items():
        print(f"%WER {wer:6.2f}  {name} alone")
    print(f"%WER {tuning.before:6.2f}  combined, before tuning")
    print(f"%WER {tuning.after:6.2f}  combined, with the saved options")
    print(f"%WER {tuning.held_out:6.2f}  combined, each fifth with options tuned on the rest")
    saved = out / "combination.conf"
    print(f"{saved}:", *(line for _, line in read_lines(saved)))


if __name__ == "__main__":
    run(main)
