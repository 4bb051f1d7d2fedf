"""What a dev set decides while an ensemble grows: MMI iterations, voting, and when to stop.

``EXP/N/dev/I`` has the dev lattices of learner N after I iterations of MMI.
"""

import dataclasses
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from boostkit.arrays import Longs
from boostkit.combine.tuning import sure_gain
from boostkit.errors import BoostkitError, some
from boostkit.formats.corpus.data_dir import DataDir
from boostkit.formats.kaldi.job_tables import job_files
from boostkit.jobs import codec
from boostkit.jobs.executors import Jobs
from boostkit.jobs.progress import quietly
from boostkit.jobs.stage import Stage
from boostkit.pipeline.boost.boost_options import BoostOptions
from boostkit.pipeline.combine.comparison import LONG_LISTS, Judge
from boostkit.pipeline.combine.nbest_rover import NbestRoverOptions
from boostkit.pipeline.decode.decode_dir import DecodeFmllrOptions, decode
from boostkit.pipeline.decode.graph import graph_for
from boostkit.pipeline.decode.lattice_rescoring import rescore_lattices
from boostkit.pipeline.decode.lattice_search import SearchOptions
from boostkit.pipeline.store.model_dir import ModelDir
from boostkit.pipeline.train.ml_training import Training

log = logging.getLogger(__name__)

_TUNED = ("lmwt", "word_ins_penalty", "posterior_scale", "nbest")


class Choice(NamedTuple):
    """A round's outcome on the dev set."""

    iterations: int
    wers: list[float]
    """Of the ensemble, with the new learner after 0, 1, ... iterations."""
    errors: Longs
    """Per utterance, with the chosen one."""


def rounds_to_keep(errors: Sequence[Longs]) -> int:
    """Return the most learners that are not clearly worse than the best number of them.

    >>> rounds_to_keep([np.array(e) for e in ([3, 3, 3], [0, 0, 1], [0, 2, 0], [3, 3, 4])])
    3
    """
    best = min(errors, key=np.sum)
    return max(count for count, own in enumerate(errors, 1) if sure_gain(own, best) <= 0)


def _test_lang(lang: Path, given: Path | None) -> Path:
    choices = [given] if given else [lang.resolve().with_name(lang.resolve().name + "_test"), lang]
    if found := next((path for path in choices if (path / "G.fst").is_file()), None):
        return found
    raise BoostkitError(
        f"{choices[0] / 'G.fst'}: no such file. Decoding --dev needs a language model: give "
        "--dev-lang, a directory that format_lm wrote."
    )


class DevChoices:
    """Call ``choose`` once per round, in order."""

    def __init__(self, run: Training, data: Path, options: BoostOptions, jobs: Jobs) -> None:
        self._run, self._data, self._options, self._jobs = run, data, options, jobs
        self.lang = _test_lang(run.lang, options.dev_lang)
        self._judge = Judge(data, self.lang)
        if not (data / "feats.scp").is_file():
            raise BoostkitError(f"{data / 'feats.scp'}: no such file. Run make_mfcc on --dev.")
        if both := sorted(DataDir(data).text.keys() & DataDir(run.data).text.keys()):
            log.warning("%s shares utterances with the training data (%s).", data, some(both, 3))
        self._transforms = options.dev_search.transform_dir
        self._systems: list[Path] = []
        self.choices: list[Choice] = []

    def _adapt(self, model: Path, folder: Path) -> Path:
        """Estimate the transforms that all adapted learners share."""
        able = [ModelDir(path) for path in (model, self._run.ali) if ModelDir(path).is_adapted]
        if not able:
            raise BoostkitError(
                f"{model} is speaker-adapted but has no final.alimdl. Give --dev-opts "
                f"'--transform-dir DIR', a decode directory with the trans.* of {self._data}."
            )
        search = self._options.dev_search
        how = {
            field.name: getattr(search, field.name) for field in dataclasses.fields(SearchOptions)
        }
        home, out = folder.parent if able[0].path == model else folder, folder / "fmllr"
        graph = graph_for(self.lang, able[0].path, folder / "graph", home)
        decode(graph, self._data, out, able[0], DecodeFmllrOptions(**how), self._jobs)
        return out

    def _lattices(self, learner: Path, models: Sequence[ModelDir], adapted: bool) -> list[Path]:
        """Search once, and rescore for each iteration."""
        outs, start = [learner / f"dev/{n}" for n in range(len(models))], models[0]
        if adapted and not self._transforms:
            self._transforms = self._adapt(start.path, learner / "dev")
        transforms = self._transforms if adapted else None
        search = dataclasses.replace(self._options.dev_search, transform_dir=transforms)
        graph = graph_for(self.lang, start.path, learner / "dev/graph", learner)
        decode(graph, self._data, outs[0], start, search, self._jobs)
        for model, out in zip(models[1:], outs[1:], strict=True):
            rescore_lattices(self._data, outs[0], model, transforms, out, self._jobs)
        return outs

    def _inputs(self, systems: Sequence[Path]) -> list[Path]:
        return [self._data / "text", *(f for system in systems for f in job_files(system, "lat"))]

    def choose(self, learner: Path, models: Sequence[ModelDir], *, adapted: bool) -> int:
        """Return the place of the model that helps the learners before it most."""
        with quietly():
            candidates = self._lattices(learner, models, adapted)
            with Stage(
                learner / "dev", "choose", self._inputs(self._systems + candidates)
            ) as stage:
                if not stage.done:
                    trials = [self._judge.least_errors([*self._systems, c]) for c in candidates]
                    wers = [self._judge.wer(errors) for errors in trials]
                    best = int(np.argmin(wers))
                    codec.save(stage.output / ".choice.npz", Choice(best, wers, trials[best]))
        choice: Choice = codec.load(learner / "dev/.choice.npz")
        self.choices.append(choice)
        self._systems.append(candidates.pop(choice.iterations))
        for rejected in candidates:
            self._judge.forget(rejected)
        log.info(
            "The ensemble's dev WER by MMI iteration: %s. Taking iteration %d.",
            *(", ".join(f"{wer:.2f}" for wer in choice.wers), choice.iterations),
        )
        return choice.iterations

    @property
    def has_stalled(self) -> bool:
        """Whether the last rounds have all failed to lower the errors."""
        totals = [choice.errors.sum() for choice in self.choices]
        return 0 < self._options.patience <= len(totals) - 1 - int(np.argmin(totals))

    def voting(self, alphas: Sequence[float]) -> tuple[list[float], list[dict[str, float]]]:
        """Return a weight for each learner that is kept, and the settings of n-best ROVER.

        Those are of each learner alone, and last of all together.
        """
        count = len(alphas)
        if self._options.patience:
            count = rounds_to_keep([choice.errors for choice in self.choices])
        if count < len(alphas):
            log.info("Keeping %d of %d learners: the others add errors.", count, len(alphas))
        systems, weights = self._systems[:count], list(alphas[:count])
        is_fixed, folder = bool(self._options.system_weights), systems[-1].parent
        with (
            quietly(),
            Stage(folder, "tune", self._inputs(systems), (is_fixed, weights, _TUNED)) as stage,
        ):
            if not stage.done:
                weights = weights if is_fixed else self._judge.fit_weights(systems, weights)
                judge = Judge(self._data, self.lang, LONG_LISTS)
                fitted = [judge.tune([system], [1.0])[0] for system in systems]
                fitted.append(judge.tune(systems, weights)[0])
                codec.save(stage.output / ".voting.npz", fitted)
        tuned: list[NbestRoverOptions] = codec.load(folder / ".voting.npz")
        return list(tuned[-1].weights), [{name: getattr(t, name) for name in _TUNED} for t in tuned]

    def record(self) -> dict[str, object]:
        """Return the choices, for ``ensemble.json``."""
        return {
            "chosen_iterations": [choice.iterations for choice in self.choices],
            "dev_wers": [[round(wer, 2) for wer in choice.wers] for choice in self.choices],
        }
