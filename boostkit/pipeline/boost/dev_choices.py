"""What a dev set decides while an ensemble grows: MMI iterations, voting, and when to stop.

``EXP/N/dev/I`` has the dev lattices of learner N after I iterations of MMI. If the learners
share one search, ``EXP/N/dev/joint`` has those of the first N.
"""

import dataclasses
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from boostkit.arrays import Array
from boostkit.boosting.system_weights import shares
from boostkit.combine.tuning import sure_gain
from boostkit.errors import BoostkitError, some
from boostkit.formats.corpus.data_dir import DataDir
from boostkit.formats.digests import same_content
from boostkit.formats.kaldi.job_tables import job_files
from boostkit.formats.own.ensemble import Ensemble
from boostkit.jobs import codec
from boostkit.jobs.progress import quietly
from boostkit.jobs.stage import Stage
from boostkit.pipeline.boost.boost_options import GuessOptions
from boostkit.pipeline.boost.confidences import calibrate
from boostkit.pipeline.boost.language import keep_language, set_aside
from boostkit.pipeline.boost.learner_decoding import DecodedLearner, LearnerDecoding
from boostkit.pipeline.boost.rounds import Member, Run
from boostkit.pipeline.combine.nbest_rover import NbestRoverOptions
from boostkit.pipeline.combine.tuner import Fit, Tuner
from boostkit.pipeline.decode.lattice_rescoring import rescore_lattices
from boostkit.pipeline.prepare.rescoring_model import (
    keep_rescoring_model,
    kept_rescoring_model,
    source_files,
)
from boostkit.pipeline.store.model_dir import ModelDir

log = logging.getLogger(__name__)

_TUNED = ("lmwt", "word_ins_penalty", "posterior_scale", "nbest")
_ACCURACY_POWER = 8  # a learner with 9% more errors gets half the weight
_WEAK = 1.15  # a learner with so many times the best one's errors must earn its search
_MANY_WORDS = 5000
_UNEQUAL = 0.6  # for learners that are more alike, such weights would only fit noise


class Choice(NamedTuple):
    """A round's outcome on the dev set."""

    iterations: int
    wers: list[float]
    """Of the ensemble, with the new learner after 0, 1, ... iterations."""
    errors: Array
    """Per utterance, with the chosen one, as the tuner counts them."""


class Tuned(NamedTuple):
    """The settings of a vote, by the names of their options, and its WER on the dev set."""

    settings: dict[str, float]
    wer: float
    cost: float
    """What tuning lowers."""


def rounds_to_keep(errors: Sequence[Array]) -> int:
    """Return the most learners that are not clearly worse than the best number of them.

    >>> rounds_to_keep([np.array(e) for e in ([3, 3, 3], [0, 0, 1], [0, 2, 0], [3, 3, 4])])
    3
    """
    best = min(errors, key=np.sum)
    return max(count for count, own in enumerate(errors, 1) if sure_gain(own, best) <= 0)


def weights_by_accuracy(wers: Sequence[float]) -> tuple[float, ...]:
    """Return system weights that favour the learners with fewer errors, the best having 1.

    >>> weights_by_accuracy([16.0, 17.44, 32.0]), weights_by_accuracy([0.0, 0.0, 5.0])
    ((1.0, 0.502, 0.004), (1.0, 1.0, 0.001))
    """
    ratios = (min(wers) / wer if wer else 1.0 for wer in wers)
    return tuple(max(round(ratio**_ACCURACY_POWER, 3), 0.001) for ratio in ratios)


def _test_lang(lang: Path, given: Path | None) -> Path:
    choices = [given] if given else [lang.resolve().with_name(lang.resolve().name + "_test"), lang]
    if found := next((path for path in choices if (path / "G.fst").is_file()), None):
        return found
    raise BoostkitError(
        f"{choices[0] / 'G.fst'}: no such file. Decoding --dev needs a language model: give "
        "--dev-lang, a directory that format_lm wrote."
    )


class DevChoices:
    """Call ``choose`` for each learner and ``has_stalled`` after each round, then ``tuned``."""

    def __init__(self, run: Run, ensemble: Ensemble) -> None:
        assert run.options.dev
        self._run, self._data, self._combine = run, run.options.dev, ensemble.combine
        # Later rounds on guessed labels are trained and judged whatever the earlier ones gain.
        self._patience = 0 if run.settings(GuessOptions).untranscribed else run.options.patience
        self._lang = _test_lang(run.lang, run.options.dev_lang)
        self._tuner = Tuner(self._data, self._lang)
        if not (self._data / "feats.scp").is_file():
            raise BoostkitError(f"{self._data}/feats.scp: no such file. Run make_mfcc on --dev.")
        if both := sorted(DataDir(self._data).text.keys() & DataDir(run.data).text.keys()):
            log.warning("%s shares utterances with the training data (%s).", self._data, some(both))
        if run.options.rescore:
            source_files(run.options.rescore)  # refuses a bad path before any training
        self._tuner.filters.announce()
        given = self._lang, self._data, run.exp / "1/dev", run.options.dev_search, run.jobs
        self.decoding = LearnerDecoding(
            run.exp, ensemble.kind, *given, [], run.data, run.options.rescore
        )
        self.results: dict[int, Tuned] = {}
        """What ``tuned`` has found, by the number of learners."""
        self._choices: dict[int, Choice] = {}
        """By the number of learners so far."""
        self._systems: dict[int, list[Path]] = {0: []}
        """Likewise: the directories whose lattices vote."""

    def _stage(self, folder: Path, name: str, systems: Sequence[Path], settings: object) -> Stage:
        lattices = (path for system in systems for path in job_files(system, "lat"))
        inputs = [self._data / "text", *lattices, *self._tuner.filters.files]
        return Stage(folder, name, inputs, settings)

    def _settled(self, member: Member) -> int | None:
        """Return the iteration that is already a learner of an ensemble from an earlier release.

        Another choice would make all later rounds train again.
        """
        learner, models = member.directory / "final.mdl", enumerate(member.models)
        same = (n for n, model in models if same_content(model.model_path, learner))
        return next(same, None) if self._run.plan.release else None

    def _compare(self, members: Sequence[Member], kept: list[Path], candidates: list[Path]) -> int:
        """Record which of the candidates does best beside the systems that are kept."""
        folder = members[-1].directory / "dev"
        if not self._choices:
            self._tuner.count_characters_if_hard(candidates[0])
        with quietly(), self._stage(folder, "choose", kept + candidates, None) as stage:
            if not stage.done:
                start = NbestRoverOptions()
                fits = [self._tuner.tune([*kept, one], start, what="lmwt") for one in candidates]
                wers = [fit.wer for fit in fits]
                settled = self._settled(members[-1]) if len(candidates) > 1 else None
                best = int(np.argmin([fit.cost for fit in fits])) if settled is None else settled
                codec.save(stage.output / ".choice.npz", Choice(best, wers, fits[best].costs))
        choice = self._choices[len(members)] = codec.load(folder / ".choice.npz")
        self._systems[len(members)] = [*kept, candidates.pop(choice.iterations)]
        for rejected in candidates:
            self._tuner.forget(rejected)
        rates = ", ".join(f"{wer:.2f}" for wer in choice.wers)
        taken = f" by MMI iteration: {rates}. Taking iteration {choice.iterations}"
        log.info("The ensemble's dev WER%s.", taken if candidates else f" is {rates}")
        return int(choice.iterations)

    def choose(self, members: Sequence[Member]) -> ModelDir:
        """Return the latest learner's model that helps the learners before it most."""
        member, index, decoding = members[-1], len(members) - 1, self.decoding
        folders = [member.directory / f"dev/{n}" for n in range(len(member.models))]
        decoding.entries.append(DecodedLearner(member.learner, member.models[0], folders[0]))
        if self._combine != "rover":
            return member.models[-1]
        searched, transforms = decoding.lattices(index), decoding.transforms(index)
        with quietly():  # one search serves all MMI iterations, which only rescore its lattices
            for model, out in zip(member.models[1:], folders[1:], strict=True):
                data = decoding.features(index)
                rescore_lattices(data, searched, model, transforms, out, self._run.jobs)
        return member.models[self._compare(members, self._systems[index], [searched, *folders[1:]])]

    def has_stalled(self, members: Sequence[Member], alphas: Sequence[float]) -> bool:
        """Tell whether the last rounds have all failed to lower the errors."""
        if len(members) not in self._choices:
            out = members[-1].directory / "dev/joint"
            searched = self.decoding.together(shares(alphas), self._combine, out)
            self._compare(members, [], [self.decoding.rescored(searched)])
        totals = [choice.errors.sum() for choice in self._choices.values()]
        return 0 < self._patience <= len(totals) - 1 - int(np.argmin(totals))

    def _fit(self, groups: Sequence[list[Path]], weights: Sequence[float]) -> list[Fit]:
        """Tune each group of systems. The last one votes, under these weights or better ones."""
        tuner, systems = self._tuner, groups[-1]
        fits = [tuner.tune_and_check(group, self._tuner.start) for group in groups[:-1]]
        starts = [tuple(weights)]
        if not (is_fixed := bool(self._run.options.system_weights) or len(systems) == 1):
            starts.append((1.0,) * len(systems))
            if fits and min(earned := weights_by_accuracy([fit.cost for fit in fits])) < _UNEQUAL:
                starts.append(earned)
        trials = (tuner.tune(systems, NbestRoverOptions(own), what="lmwt") for own in starts)
        best = (
            min(trials, key=lambda fit: fit.cost).options.weights if len(starts) > 1 else starts[0]
        )
        start = dataclasses.replace(self._tuner.start, weights=best)
        whole = tuner.tune_and_check(systems, start, what="scales" if is_fixed else "all")
        return [*fits, whole if is_fixed else self._without_weak(systems, fits, whole)]

    def _without_weak(self, systems: list[Path], alone: Sequence[Fit], whole: Fit) -> Fit:
        """Give no vote to learners that are far worse than the best, unless they clearly help.

        On hard speech that holds for all but the best, since a vote on words garbles their letters.
        """
        most = min(fit.cost for fit in alone) * (1 if self._tuner.is_hard else _WEAK)
        strong = tuple(float(fit.cost <= most) for fit in alone)
        if all(strong):
            return whole
        if sum(strong) == 1:
            lean = alone[strong.index(1)]
            lean = lean._replace(options=dataclasses.replace(lean.options, weights=strong))
        else:
            start = dataclasses.replace(self._tuner.start, weights=strong)
            lean = self._tuner.tune_and_check(systems, start, what="all")
        return whole if sure_gain(lean.costs, whole.costs) > 0 else lean

    def _settings(
        self, folder: Path, singles: list[list[Path]], systems: list[Path], weights: list[float]
    ) -> tuple[list[Tuned], list[float]]:
        """Tune each single learner and last the systems together. Also return their votes."""
        settings = (
            bool(self._run.options.system_weights),
            weights,
            singles != [],
            self._tuner.is_hard,
        )
        with quietly(), self._stage(folder, "vote", sum(singles, systems), settings) as stage:
            if not stage.done:
                groups = [*singles * (len(weights) > 1), systems]
                fits = self._fit(groups, weights if self._combine == "rover" else [1.0])
                found = [({n: getattr(f.options, n) for n in _TUNED}, f.wer, f.cost) for f in fits]
                codec.save(stage.output / ".vote.npz", (found, fits[-1].options.weights))
        found, votes = codec.load(folder / ".vote.npz")
        return [Tuned(*one) for one in found], votes

    def _worth_keeping(self, counts: Sequence[int]) -> int:
        """Choose among the numbers of learners after each round."""
        if not self._patience:
            return counts[-1]
        count = counts[rounds_to_keep([self._choices[n].errors for n in counts]) - 1]
        if count < counts[-1]:
            log.info("Keeping %d of %d learners: the others add errors.", count, counts[-1])
        return count

    def _as_decoded(self, members: Sequence[Member]) -> list[Path]:
        """Return the lattices that decoding with the finished learners gives.

        Those of an MMI iteration were only rescored, and its own search finds other words. On much
        easy speech they are too few to be worth that search.
        """
        has_mmi = any(self._choices[count].iterations for count in range(1, len(members) + 1))
        if not (has_mmi and (self._tuner.is_hard or self._tuner.words < _MANY_WORDS)):
            return self._systems[len(members)]
        for system in self._systems[len(members)]:
            self._tuner.forget(system)
        entries = [
            DecodedLearner(one.learner, ModelDir(one.directory), one.directory / "dev/final")
            for one in members
        ]
        decoding = dataclasses.replace(self.decoding, entries=entries, _lattices={}, _decoded=set())
        return [decoding.lattices(index) for index in range(len(members))]

    def tuned(
        self, ensemble: Ensemble, members: Sequence[Member], alphas: Sequence[float]
    ) -> Ensemble:
        """Return the ensemble of the learners that are worth keeping, with its vote's settings."""
        self.has_stalled(members, alphas)
        counts = [count for count in self._choices if count <= len(members)]
        count, is_vote = self._worth_keeping(counts), self._combine == "rover"
        systems = self._as_decoded(members[:count]) if is_vote else self._systems[count]
        weights = shares(alphas[:count])
        singles = [[one] for one in systems] if is_vote else [self._systems[1]] * (counts[0] == 1)
        found, votes = self._settings(
            members[count - 1].directory / "dev", singles, systems, weights
        )
        whole, alone = found[-1], found[:-1] or found
        weights = shares(votes) if is_vote else weights

        best = min(range(len(alone)), key=lambda n: alone[n].cost)
        if alone[best].cost < whole.cost:
            log.warning(
                "on the dev set, learner %d alone has a WER of %.2f%% and the ensemble %.2f%%%s, "
                "so only that learner will be used.",
                *(
                    best + 1,
                    alone[best].wer,
                    whole.wer,
                    " with more errors in its letters" * self._tuner.is_hard,
                ),
            )
            whole, weights = alone[best], np.eye(count)[best].tolist()
        log.info("With the tuned settings, the dev WER is %.2f%%.", whole.wer)
        self.results[count] = whole
        learners = [member.learner for member in members]
        for number, own in enumerate(alone):
            learners[number] = dataclasses.replace(learners[number], tuned=own.settings)
        choices = [self._choices[n] for n in counts]
        record = {
            "chosen_iterations": [choice.iterations for choice in choices],
            "dev_wers": [[round(one, 2) for one in choice.wers] for choice in choices],
            "dev_lattices": [str(path.relative_to(self._run.exp)) for path in systems],
            "dev_wer": round(whole.wer, 2),
        }
        voted = self._data, self._lang, systems, weights if is_vote else [], whole.settings
        return dataclasses.replace(
            ensemble.of(learners, weights),
            settings=ensemble.settings | record,
            tuned=whole.settings,
            calibration=calibrate(
                *voted, members[count - 1].directory / "dev/vote", self._run.jobs
            ),
        )

    def keep_language(self) -> None:
        """Give the finished ensemble the language models that it was tuned with."""
        exp, rescore = self._run.exp, self._run.options.rescore
        keep_language(self._lang, exp, trained_with=True)
        if rescore:
            keep_rescoring_model(rescore, self._lang, exp)
        elif kept := kept_rescoring_model(exp):
            log.info("Without --rescore, %s is unused, and now in %s.", kept, set_aside(kept, exp))
