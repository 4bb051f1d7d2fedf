#!/usr/bin/env python3
"""Train a boosted ensemble of acoustic models.

Each round trains a system of LEAVES pdfs and GAUSSIANS Gaussians with its own tree and front end,
refines it by boosted MMI, and then raises the weight of the frames that the ensemble so far gets
wrong. ALI is any alignment directory for DATA. EXP gets the learners as Kaldi model directories 1,
2, ... and ensemble.json. --preset auto trains the recipes' ensemble. EXP/plan.json keeps the preset
and your options, so a later run needs none: it goes on where this one stopped, and more --rounds
add learners.
With --dev, held-out speech picks each learner's MMI iterations, the voting and when to stop.
The methods differ in how they set the weights. --learners describes each round's learner as
KIND[@FEATURES] [OPTIONS], and starts over when it runs out. The kinds are lda-mllt, deltas, sat,
lda-mllt-sat (adapted in a space of its own), tdnn, deep-tdnn, network (recurrent), fixed-tree and
script.
An entry with --unweighted declines the boosting weights, and still obeys --frame-weights.
With --untranscribed, the ensemble then labels that speech, and further rounds train a deep network
on both parts. They are kept only if they gain on --dev.

--first-model may be Kaldi's nnet3 or chain model, or a table of log-likelihoods. With
--learner-script, your own script trains the rounds, and LEAVES and GAUSSIANS are not used.

Example:
  steps/train_boost.py --preset auto 2500 15000 data/train data/lang exp/tri1_ali exp/boost
"""

import dataclasses
import itertools
from pathlib import Path

from boostkit.cli import run
from boostkit.errors import BoostkitError
from boostkit.jobs.executors import Jobs
from boostkit.options import Typed, option
from boostkit.pipeline.boost.boost_options import GuessOptions, LoopOptions, MixtureOptions
from boostkit.pipeline.boost.loop import Boosted, boost
from boostkit.pipeline.boost.planning.facts import NETWORK_SETS
from boostkit.pipeline.boost.planning.presets import PRESETS
from boostkit.pipeline.boost.rounds import Run, Trainer
from boostkit.pipeline.boost.trainers import parse_learners
from boostkit.pipeline.boost.trainers.mixtures import GivenModel
from boostkit.pipeline.boost.trainers.network import DeepNetwork
from boostkit.pipeline.boost.trainers.script import ForeignModel, ScriptOptions
from boostkit.pipeline.boost.trainers.variety import ADAPTED_LEARNERS
from boostkit.pipeline.prepare.feature_sets import set_names
from boostkit.pipeline.store.feature_settings import is_cepstral
from boostkit.pipeline.store.learners.interface import Nnet3Options
from boostkit.pipeline.store.model_dir import ModelDir
from boostkit.pipeline.train.ml_options import LdaMlltOptions, Resuming

TASK = "Boost"
MAIN_OPTIONS = "preset dev dev_lang rounds learners first_model method rescore untranscribed nj cmd"


@dataclasses.dataclass(frozen=True)
class BoostOptions(Nnet3Options, ScriptOptions, GuessOptions, MixtureOptions, LoopOptions):
    """Which learners are boosted."""

    preset: str = option(
        "",
        "learners and settings for a kind of corpus; auto chooses as the recipes do. Other options "
        f"win over it. The presets are {', '.join(PRESETS)}",
    )
    features: str = option(
        "auto",
        "one kind of mixtures for all rounds; auto varies them, and adapts if ALI has trans.*",
        choices=("auto", "varied", "lda-mllt", "deltas", "sat"),
    )
    learners: str = option(
        "", "the learners of rounds 1, 2, ..., as in 'sat; deltas --norm-vars; tdnn'"
    )

    def check(self) -> None:
        """Refuse options that do not go together, once the plan has completed them."""
        if self.learners and self.features != "auto":
            raise BoostkitError("--learners and --features both choose the learners. Give one.")
        if self.learner_script and self.features != "auto":
            raise BoostkitError("--features is for mixtures. To mix kinds, give --learners.")
        if not self.learner_script and (self.learner_script_opts or self.frame_subsampling_factor):
            raise BoostkitError(
                "--learner-script-opts and --frame-subsampling-factor need --learner-script."
            )
        if self.dev and self.online_ivector_dir and not self.dev_search.online_ivector_dir:
            raise BoostkitError(
                f"{self.dev} needs its own i-vectors. Give --dev-opts '--online-ivector-dir DIR'."
            )


def usual_learners(given: Run, options: BoostOptions, first: ModelDir | None) -> str:
    if options.learner_script:
        return "script"
    if options.features != "auto":
        return options.features
    if not given.transforms:
        return "varied"
    if first and not first.kind.TAKES_TRANSFORMS:  # DATA may have other features than ALI
        return ADAPTED_LEARNERS.replace("sat", "lda-mllt-sat")
    return ADAPTED_LEARNERS if is_cepstral(given.data) else "sat"


def student_of(given: Run, trainers: list[Trainer]) -> Trainer:
    """Return the last deep network among the learners, or else one on the best features."""
    features = next((name for name in NETWORK_SETS if name in set_names(given.data)), "")
    deep = [trainer for trainer in trainers if isinstance(trainer, DeepNetwork)]
    return deep[-1] if deep else DeepNetwork(given, "deep-tdnn", features)


def main(
    leaves: int,
    gaussians: int,
    data: Path,
    lang: Path,
    ali: Path,
    exp: Path,
    *,
    options: BoostOptions,
    ml_options: LdaMlltOptions,
    typed: Typed,
    jobs: Jobs,
    _: Resuming,
) -> Boosted:
    given = Run(data, lang, ali, exp, options, jobs, ml_options, (leaves, gaussians))
    given = given.planned("train_boost", typed)
    options = given.settings(BoostOptions)
    options.check()
    first = ModelDir(options.first_model) if options.first_model else None
    kinds = parse_learners(given, options.learners or usual_learners(given, options, first))
    if options.learner_script and not any(kind.kind == "script" for kind in kinds):
        raise BoostkitError("--learners has no entry 'script', so --learner-script would not run.")
    trainers = list(itertools.islice(itertools.cycle(kinds), options.rounds))
    if first:
        trainers[0] = (GivenModel if first.has_mixtures else ForeignModel)(given, "given")
    nnet3 = given.settings(Nnet3Options)
    if not options.learner_script and nnet3 != (first.suited(nnet3) if first else Nnet3Options()):
        raise BoostkitError(
            "--online-ivector-dir and the options for chunks need a --learner-script, or an nnet3 "
            "--first-model that has a use for them."
        )
    student = student_of(given, trainers) if options.untranscribed else None
    return boost(given, [[trainer] for trainer in trainers], "rover", student)


if __name__ == "__main__":
    run(main)
