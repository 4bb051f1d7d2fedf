#!/usr/bin/env python3
"""Compute the statistics for mean and variance normalisation.

Reads DATA/feats.scp and DATA/utt2spk. Writes an archive to FEAT_DIR (DATA/data), a log to LOG_DIR
(DATA/log), and DATA/cmvn.scp, which is keyed by speaker or, with --per-utterance, by utterance.

Example:
  boostkit compute-cmvn-stats data/train exp/make_mfcc/train mfcc
"""

from pathlib import Path

from boostkit.cli import run
from boostkit.jobs.executors import Jobs
from boostkit.pipeline.prepare.cmvn_stats import CmvnStatsOptions, compute_cmvn_stats
from boostkit.pipeline.store.archives import Places

TASK = "Prepare"
KALDI_ONLY = {"two_channel": "false"}


def main(
    data: Path,
    log_dir: Path | None = None,
    feat_dir: Path | None = None,
    *,
    options: CmvnStatsOptions,
    jobs: Jobs,
) -> Path:
    compute_cmvn_stats(Places(data, log_dir, feat_dir), options, jobs)
    return data


if __name__ == "__main__":
    run(main)
