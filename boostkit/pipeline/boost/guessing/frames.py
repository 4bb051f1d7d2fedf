"""The label of each frame that an ensemble has heard, and the vote's confidence in it."""

import contextlib
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from boostkit.acoustic import alignments
from boostkit.arrays import Array, Doubles
from boostkit.combine.calibration import calibrated
from boostkit.combine.frame_vote import FrameVoter, vote_on_frames
from boostkit.errors import BoostkitError
from boostkit.formats.corpus.lang_dir import LangDir
from boostkit.formats.kaldi.job_tables import job_files
from boostkit.formats.kaldi.scp import EntryReader
from boostkit.formats.kaldi.transitions import TransitionModel
from boostkit.formats.kaldi.tree import Tree
from boostkit.formats.own.ensemble import Calibration
from boostkit.formats.text import read_fields
from boostkit.jobs.executors import Jobs
from boostkit.jobs.stage import Stage
from boostkit.lattices.paths import best_path
from boostkit.pipeline.store.dataset import Dataset, Shard, data_files
from boostkit.pipeline.store.feature_settings import frame_shift
from boostkit.pipeline.store.frame_store import FrameStore
from boostkit.pipeline.store.lattice_store import read_trellis, store_lattices
from boostkit.pipeline.store.lattice_system import WordTable, find_words
from boostkit.pipeline.store.model_dir import ModelDir


class HeardBy(NamedTuple):
    """One learner's lattices, and their place in the vote."""

    lattices: Path
    model: ModelDir
    weight: float
    scales: Doubles
    """The factors of acoustic costs, LM costs and the number of words."""


class Heard(NamedTuple):
    """What an ensemble has made of a data directory."""

    data: Path
    lang: Path
    learners: list[HeardBy]
    ctm: Path
    calibration: Calibration | None
    """Of the words' confidences in ``ctm``."""

    @property
    def files(self) -> list[Path]:
        """The files that results depend on."""
        lattices = (path for one in self.learners for path in job_files(one.lattices, "lat"))
        return [*data_files(self.data), *lattices, self.ctm]

    @property
    def settings(self) -> object:
        """The rest of what they depend on."""
        return [(one.weight, one.scales.tolist()) for one in self.learners], self.calibration


class FrameLabels(NamedTuple):
    """Alignments in the student's tree, which are 0 where there was no lattice."""

    dataset: Dataset
    alignments: FrameStore
    confidences: FrameStore
    """The geometric mean of those of the frame's phone and of its word."""
    fits: FrameStore
    """By how much an utterance's best path outscores the priors, on a frame. It is the mean over
    the networks that vote, or 0 without any: a mixture's likelihood has no such origin."""


class _Voter(NamedTuple):
    lattices: Path
    words: Path
    transitions: TransitionModel
    weight: float
    scales: Doubles
    is_network: bool


class _Ballot(NamedTuple):
    voters: list[_Voter]
    phone_sets: Array
    transitions: TransitionModel
    tree: Tree
    words: FrameStore
    alignments: FrameStore
    confidences: FrameStore
    fits: FrameStore


def _fit(voter: FrameVoter) -> float:
    path = best_path(voter.trellis, voter.costs)
    return -float(voter.trellis.acoustic_cost[path].sum()) / int(voter.trellis.time[-1])


def vote_shard(task: _Ballot, shard: Shard) -> None:
    """Store a shard's labels, confidences and fits."""
    labels, of_word = np.zeros(shard.bounds[-1], np.int32), task.words.read(shard)
    agreement, tables = np.zeros(len(labels)), [WordTable(one.words) for one in task.voters]
    fits = np.zeros(len(labels))
    with contextlib.ExitStack() as stack:
        readers = [stack.enter_context(EntryReader()) for _ in task.voters]
        for index in range(len(shard.keys)):
            present = {}
            for n, one in enumerate(task.voters):
                if lattice := read_trellis(readers[n], shard, f"voter_{n}", index, one.lattices):
                    costs = tables[n].arc_costs(lattice) @ one.scales
                    phones = task.phone_sets[one.transitions.ids.phone]
                    present[n] = FrameVoter(lattice, costs, phones, one.weight)
            if present:
                rows, found = shard.rows(index), vote_on_frames(list(present.values()))
                source, whole = task.voters[list(present)[found.voter]], len(found.alignment)
                given = source.transitions, task.transitions, task.tree
                labels[rows] = alignments.convert(found.alignment, np.array([0, whole]), *given)
                agreement[rows] = found.agreement
                own = [_fit(one) for n, one in present.items() if task.voters[n].is_network]
                fits[rows] = np.mean(own or [0])
    task.alignments.write(shard, labels)
    task.fits.write(shard, fits)
    task.confidences.write(shard, np.sqrt(agreement * np.where(of_word > 0, of_word, agreement)))


def _word_confidences(heard: Heard, dataset: Dataset) -> Iterator[tuple[str, Array, object]]:
    """Yield a value per frame, which is 0 between the words."""
    rate, rows = 1 / frame_shift(heard.data), (fields for _, fields in read_fields(heard.ctm))
    for key, words in itertools.groupby(rows, lambda fields: fields[0]):
        values = np.zeros(dataset.frames.get(key, 0))
        starts, lengths, posteriors = np.array([(w[2], w[3], w[5]) for w in words], float).T
        if heard.calibration:
            posteriors = calibrated(posteriors, **vars(heard.calibration))
        for start, end, value in zip(starts, starts + lengths, posteriors, strict=True):
            values[round(start * rate) : round(end * rate)] = max(value, 1e-4)
        yield key, values, heard.ctm


def _shapes(model: ModelDir) -> dict[int, list[list[int]]]:
    """Return where each state of each phone can go."""
    return {
        phone: [[target for target, _ in state.transitions] for state in hmm]
        for phone, hmm in model.transitions.topology.by_phone().items()
    }


def label_frames(
    heard: Heard, student: ModelDir, name: str, stage: Stage, jobs: Jobs
) -> FrameLabels:
    """Let the lattices vote. The results are in the stage's scratch folder, under a name."""
    dataset, folder, voters = Dataset(heard.data, jobs), stage.scratch / name, list[_Voter]()
    for one in heard.learners:
        if one.model.subsampling == 1 and _shapes(one.model) == _shapes(student):
            store_lattices(dataset, f"voter_{len(voters)}", one.lattices, one.model, stage, jobs)
            words = find_words(one.lattices, heard.lang)
            given = one.lattices, words, one.model.transitions, one.weight, one.scales
            voters.append(_Voter(*given, one.model.is_network))
    if not voters:
        raise BoostkitError(
            f"no learner that votes has the HMMs and the frame rate of {student.path}, as chain "
            "models have not, so they cannot label its frames. Add a round of another kind."
        )
    names = ("words", "<f4"), ("ali", "<i4"), ("confidences", "<f4"), ("fits", "<f4")
    words_store, *stores = (FrameStore(folder / own, dtype) for own, dtype in names)
    words_store.fill(dataset, _word_confidences(heard, dataset), "frames of words")
    sets = LangDir(heard.lang).set_of_phones()
    task = _Ballot(voters, sets, student.transitions, student.tree, words_store, *stores)
    jobs.run(vote_shard, task, dataset.shards, stage, f"vote_{name}")
    return FrameLabels(dataset, *stores)
