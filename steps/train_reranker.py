#!/usr/bin/env python3
"""Train a small neural net to re-rank n-best lists.

It predicts a hypothesis's word accuracy from its LM back-off mode, its posterior, and its mean
word and frame posteriors. DATA is a development set that no acoustic model was trained on. The
systems are those of nbest_rover, decoded on DATA; one net serves them all. Writes
OUT/reranker.json, for rerank and sentence_vote.

Example:
  steps/train_reranker.py data/dev data/lang_test exp/boost/decode_dev/{1,2,3} exp/reranker
"""

from pathlib import Path

from boostkit.cli import run
from boostkit.combine.reranker import NetOptions
from boostkit.jobs.executors import Jobs
from boostkit.pipeline.reranking import RerankOptions, train_reranker

TASK = "Combine"


def main(
    data: Path,
    lang_test: Path,
    system: list[Path],
    out: Path,
    *,
    options: RerankOptions,
    net_options: NetOptions,
    jobs: Jobs,
) -> None:
    train_reranker(data, lang_test, system, out, options, net_options, jobs)


if __name__ == "__main__":
    run(main)
