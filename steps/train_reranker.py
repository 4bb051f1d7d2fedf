#!/usr/bin/env python3
"""Train a small neural net to re-rank n-best lists.

It predicts a hypothesis's word accuracy from its LM back-off mode, its posterior, and its mean
word and frame posteriors. DATA is a development set; utterances that the models' alignments show
to be training data are refused. The systems are those of nbest_rover, decoded on DATA, and one net
serves them all. Writes OUT/reranker.json, for rerank and sentence_vote.

Example:
  steps/train_reranker.py data/dev data/lang_test exp/boost/decode_dev/{1,2,3} exp/reranker
"""

from pathlib import Path

from boostkit.cli import run
from boostkit.jobs.executors import Jobs
from boostkit.pipeline.combine.reranking import RerankOptions, TrainRerankerOptions, train_reranker

TASK = "Combine"


def main(
    data: Path,
    lang_test: Path,
    system: list[Path],
    out: Path,
    *,
    options: RerankOptions,
    net_options: TrainRerankerOptions,
    jobs: Jobs,
) -> Path:
    train_reranker(data, lang_test, system, out, options, net_options, jobs)
    return out


if __name__ == "__main__":
    run(main)
