#!/usr/bin/env python3
"""Give an ensemble the voting and the language of another, which was tuned on a dev set.

With few speakers, each one makes a recogniser better. So tune TUNED with some held out, train
ENSEMBLE with the same options on them all and without --dev, and run this. ENSEMBLE then keeps as
many learners as TUNED, and gets its system weights, its settings for the search and the vote, its
lexicon and its language models. It records TUNED's dev WER, and its report shows TUNED's results.

Example:
  boostkit copy-tuning exp/held-out exp/frame-anyboost
"""

import dataclasses
import os
from pathlib import Path

from boostkit.boosting.system_weights import shares
from boostkit.cli import run
from boostkit.errors import BoostkitError
from boostkit.formats.corpus.lang_dir import LangDir
from boostkit.formats.own.ensemble import TUNED_AS, read_ensemble, write_ensemble
from boostkit.jobs.stage import locked
from boostkit.options import Options, option
from boostkit.pipeline.boost.language import (
    kept_language,
    take_language,
)
from boostkit.pipeline.boost.planning import plans

TASK = "Boost"


@dataclasses.dataclass(frozen=True)
class CopyTuningOptions(Options):
    """What the ensemble gets in place of the tuned one's."""

    lang: Path | None = option(None, "lang directory with G.fst, such as one of more transcripts")


def main(tuned: Path, ensemble: Path, *, options: CopyTuningOptions) -> Path:
    theirs, ours = read_ensemble(tuned), read_ensemble(ensemble)
    if not theirs.tuned or not (lang := options.lang or kept_language(tuned)):
        raise BoostkitError(f"{tuned} has not been tuned. Train it with --dev, and name it first.")
    if not (lang / "G.fst").is_file():
        raise BoostkitError(f"{lang} has no G.fst. Make one with format-lm.")
    pairs = list(zip(ours.learners, theirs.learners, strict=False))
    if ours.kind != theirs.kind or any(
        (own.adapted, own.feature_set) != (other.adapted, other.feature_set) for own, other in pairs
    ):
        raise BoostkitError(
            f"{tuned} and {ensemble} have other kinds of learner. Train both with the same options."
        )
    LangDir(lang).check_phones_match(ensemble / ours.learners[0].path)
    learners = [dataclasses.replace(own, tuned=other.tuned) for own, other in pairs]
    weights = shares([other.system_weight for _, other in pairs])
    source = os.path.relpath(tuned.resolve(), ensemble.resolve())
    figures = {"dev_wer": theirs.settings.get("dev_wer"), TUNED_AS: source}
    ours = dataclasses.replace(ours, settings=ours.settings | figures)
    with locked(ensemble):
        write_ensemble(
            ensemble,
            dataclasses.replace(
                ours.of(learners, weights), tuned=theirs.tuned, calibration=theirs.calibration
            ),
        )
        if (plan := plans.stored_plan(ensemble)) and (other := plans.stored_plan(tuned)):
            plans.keep(ensemble, dataclasses.replace(plan, search=other.search))
        take_language(tuned, lang, ensemble)
    return ensemble


if __name__ == "__main__":
    run(main)
