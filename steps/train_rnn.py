#!/usr/bin/env python3
"""Train a recurrent network as an acoustic model.

The net learns ALI's alignments on ALI's features, and realigns the data on the way. EXP gets
network.safetensors, ALI's tree, and a final.mdl that holds only transitions; mkgraph and decode
take it like any model directory. It uses a GPU if there is one. Run again, it goes on after its
last finished epoch. It needs the extra 'nnet'.

Example:
  steps/train_rnn.py --direction backward data/train data/lang exp/tri2b_ali exp/rnn
"""

from pathlib import Path

from boostkit.cli import run
from boostkit.jobs.executors import Jobs
from boostkit.pipeline.train.ml_options import Resuming
from boostkit.pipeline.train.network_options import NetworkOptions
from boostkit.pipeline.train.network_training import train_network

TASK = "Train"


def main(
    data: Path,
    lang: Path,
    ali: Path,
    exp: Path,
    *,
    options: NetworkOptions,
    jobs: Jobs,
    _: Resuming,
) -> Path:
    train_network(data, lang, ali, exp, options, jobs)
    return exp


if __name__ == "__main__":
    run(main)
