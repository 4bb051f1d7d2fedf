#!/usr/bin/env python3
"""Score a learner on every frame, and weight the frames for the next round.

A frame's score f is the numerator states' share of the likelihood of all states on it, under the
model in MODEL_DIR. NUM_DIR holds alignments or numerator lattices, and any trans.*. F is the mean
of f over this round and those behind --previous, under their system weights. The new weights are
min(1 / F, MAX_WEIGHT) ** GAMMA, scaled to mean 1; frames of unknown words count as F = 1.
OUT gets log_f, log_ensemble (log F) and weights, each as .ark and .scp, and round.json.
That is frame-anyboost; docs/boosting.md has the rules of the other methods.

With --frame-subsampling-factor 3, weights.scp has the mean of every three frames, as the
--deriv-weights-scp of Kaldi's chain training needs it. The other tables keep the features' rate,
and weights_full_rate has the weights at that rate.

Example:
  steps/get_frame_weights.py data/train data/lang exp/mmi exp/ali exp/denlats exp/mmi/weights
"""

from pathlib import Path

from boostkit.cli import run
from boostkit.formats.own.ensemble import Round
from boostkit.jobs.executors import Jobs
from boostkit.pipeline.boost.weights_dir import RoundInputs, WeightsOptions, get_frame_weights

TASK = "Boost"
MAIN_OPTIONS = "method previous frame_subsampling_factor nj cmd"


def main(
    data: Path,
    lang: Path,
    model_dir: Path,
    num_dir: Path,
    denlats: Path,
    out: Path,
    *,
    options: WeightsOptions,
    jobs: Jobs,
) -> Round:
    given = RoundInputs(data, lang, model_dir, num_dir, denlats)
    return get_frame_weights(given, out, options, jobs)


if __name__ == "__main__":
    run(main)
