"""Boosting by filtering: each round gets sentences that no earlier learner has seen.

``EXP/sets/R`` is the data directory of round R.
"""

import dataclasses
import logging
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from boostkit.arrays import Ints
from boostkit.boosting.filtering import hardest
from boostkit.errors import BoostkitError
from boostkit.formats.corpus.data_dir import DataDir, group_by_speaker
from boostkit.formats.corpus.lang_dir import LangDir
from boostkit.formats.kaldi.job_tables import job_files
from boostkit.formats.text import encode, write_keyed
from boostkit.jobs.stage import Stage
from boostkit.options import option
from boostkit.pipeline.boost.planning import releases
from boostkit.pipeline.boost.rounds import Member, Reweighting, Run, Sample, Verdict
from boostkit.pipeline.decode.lattice_search import OneLearner
from boostkit.pipeline.store.dataset import Dataset, Shard, data_files
from boostkit.pipeline.store.frame_store import FrameStore, WeightsOption, store_alignments
from boostkit.pipeline.store.learners.interface import PosteriorLearner, SpeakerInputs
from boostkit.pipeline.store.learners.joint import JointClassifier
from boostkit.pipeline.store.model_dir import ModelDir, table_files
from boostkit.pipeline.train.training_errors import recognise, training_graph

log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class FilterOptions(WeightsOption):
    """How much data each round gets."""

    share: float | None = option(
        None,
        "share of the sentences in each set; 1 / (rounds + 1), or all if frames are weighted",
        above=0,
        most=1,
    )
    seed: int = option(0, "seed of the first weights and of the order of the data", least=0)


def frame_errors(
    task: tuple[PosteriorLearner, FrameStore, Ints, Ints], shard: Shard
) -> dict[str, float]:
    """Return each aligned utterance's share of frames whose likeliest output is not the label."""
    learner, alignments, pdf_of, output_of = task
    labels, errors = alignments.read(shard), {}
    for index, table in enumerate(learner.log_posteriors(shard)):
        if (own := labels[shard.rows(index)])[0]:
            wrong = output_of[table.argmax(axis=1)] != output_of[pdf_of[own]]
            errors[shard.keys[index]] = float(wrong.mean())
    return errors


def _write_subset(data: Path, keys: Iterable[str], out: Path) -> None:
    source, chosen = DataDir(data), sorted(keys, key=encode)
    speakers = {key: source.utt2spk[key] for key in chosen}
    tables: dict[str, Mapping[str, object]] = {
        "text": source.text,
        "feats.scp": source.table("feats.scp"),
        "utt2spk": speakers,
    }
    for name, table in tables.items():
        write_keyed(out / name, {key: table[key] for key in chosen})
    write_keyed(out / "spk2utt", group_by_speaker(speakers))
    write_keyed(out / "cmvn.scp", source.table("cmvn.scp"))


def _rank(run: Run, keys: list[str], nets: list[Path], stage: Stage) -> dict[str, float]:
    """Return the error rate of the nets so far on each of the sentences that can be aligned."""
    _write_subset(run.data, keys, stage.scratch / "data")
    lang, systems, source = LangDir(run.lang), list(map(ModelDir, nets)), ModelDir(run.ali)
    dataset = Dataset(stage.scratch / "data", run.jobs, lang, pieces=2)
    inputs, weights = SpeakerInputs(run.transforms), np.ones(len(nets)) / len(nets)
    members = [system.kind.load_classifier(system, dataset, inputs) for system in systems]
    learner = JointClassifier.of(systems[0], members, weights, summed=False)
    if run.method.form == "words":
        training_graph(dataset, lang, source, graph := stage.scratch / "HCLG.fst")
        found = recognise(dataset, lang, source, OneLearner(learner), graph, stage, run.jobs)
        return {key: one.errors / max(len(one.reference), 1) for key, one in found.items()}
    alignments = store_alignments(dataset, run.ali, source, stage.scratch / "ali")
    task = learner, alignments, source.transitions.ids.pdf, systems[0].network.outputs
    return run.jobs.run(frame_errors, task, dataset.shards, stage, "frame_errors")


def choose_sentences(run: Run, number: int, nets: list[Path], share: float) -> Path:
    """Write the data directory of a round, given the nets of the rounds before."""
    out, seed = run.exp / f"sets/{number}", run.settings(FilterOptions).seed
    earlier = [run.exp / f"sets/{n}" for n in range(1, number)]
    inputs = [
        *data_files(run.data, run.lang),
        *job_files(run.ali, "ali"),
        run.lang / "G.fst",
    ]
    inputs += [*table_files(run.ali, "trans"), *(path / "utt2spk" for path in earlier)]
    inputs += [path for net in nets for path in ModelDir(net).files]
    settings = run.options.method, share, seed
    with Stage(out, "choose", inputs, settings, replaces=["errors"]) as stage:
        if stage.done:
            return out
        dataset = Dataset(run.data, run.jobs, LangDir(run.lang))
        store_alignments(dataset, run.ali, ModelDir(run.ali), stage.scratch / "all")
        usable = sorted(dataset.frames.keys() - dataset.skipped.keys())
        if not (count := int(share * len(usable))):
            raise BoostkitError(f"a --share of {share:g} leaves no utterance of {run.data}.")
        taken = {key for path in earlier for key in DataDir(path).utt2spk}
        order = np.random.default_rng(seed).permutation(len(usable))
        left = [usable[index] for index in order if usable[index] not in taken]
        chosen = left[:count]
        if nets and run.method.form:
            errors = _rank(run, left, nets, stage)
            write_keyed(stage.output / "errors", {k: f"{errors[k]:.6f}" for k in sorted(left)})
            shuffled = {key: errors[key] for key in left}
            chosen = hardest(shuffled, count, with_easiest=run.method.form == "extremes")
        _write_subset(run.data, chosen, stage.output)
        hours = sum(dataset.frames[key] for key in chosen) / 360_000
        log.info("%s has %d sentences, about %.2f hours.", out, len(chosen), hours)
    return out


def _usual_share(run: Run) -> float:
    """The first release's ensemble keeps its sets, and so its learners, while a share is left."""
    rounds, first = run.options.rounds, DataDir(run.exp / "sets/1")
    if run.plan.release != releases.FIRST or not first.has("utt2spk"):
        return 1 / (rounds + 1)
    taken = len(first.utt2spk) / len(DataDir(run.data).utt2spk)
    return min(1 / (rounds + 1), 1 / rounds, key=lambda share: abs(share - taken))


class Filtering(Reweighting):
    """All learners count equally."""

    trainer = "network"

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._options, rounds = run.settings(FilterOptions), run.options.rounds
        self._share = self._options.share or _usual_share(run)
        if self._share * rounds > 1:
            raise BoostkitError(
                f"{rounds} separate sets cannot each have a --share of {self._share:g}."
            )

    def sample(self, number: int, members: Sequence[Member]) -> Sample:
        """Choose among the sentences that are left, by the errors of the nets so far."""
        nets = [member.directory for member in members]
        return Sample(choose_sentences(self.run, number, nets, self._share), self.user_weights)

    def judge(self, members: Sequence[Member]) -> Verdict:
        """Give the learner the weight of the others."""
        return Verdict([1.0] * len(members), {"sentences": len(DataDir(members[-1].data).utt2spk)})
