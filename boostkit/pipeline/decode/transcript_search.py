"""Searching each transcript's own graph with any kind of learner, for alignments and lattices."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from boostkit.acoustic.tying import transition_costs
from boostkit.arrays import Floats, Ints, offsets_of
from boostkit.errors import about
from boostkit.formats.kaldi.fst import ILABEL
from boostkit.formats.kaldi.lattice import Lattice
from boostkit.formats.kaldi.tables import write_table
from boostkit.formats.kaldi.transitions import HMM_STATE, TransitionModel
from boostkit.formats.kaldi.tree import Tree
from boostkit.lattices.determinize import determinize
from boostkit.lattices.paths import alignment_of, best_path
from boostkit.lattices.trellis import Trellis
from boostkit.pipeline.decode.forced_alignment import ForcedAlignOptions, Lexicon, Scales
from boostkit.pipeline.store.dataset import Shard
from boostkit.pipeline.store.job_output import part_file
from boostkit.pipeline.store.learners.interface import Learner, Scores
from boostkit.pipeline.store.model_dir import ModelDir
from boostkit.search.decoder import Beams, Decoder
from boostkit.search.graph import search_graph

_MAX_ACTIVE = 7000
_SAFE_BEAM = 100.0  # wide enough not to lose its place at an unknown word
_FAILURE = "its transcript cannot be aligned"


class TranscriptSearch(NamedTuple):
    """All that a job needs besides the learner."""

    lexicon: Lexicon
    tree: Tree
    transitions: TransitionModel
    transition_costs: Floats
    acoustic_scale: float
    beams: list[float]
    """Each is tried in turn."""
    bonus: Floats
    """By pdf: what ``--boost-silence`` adds to its scores."""
    least_beam: float
    """This search runs forward only, so ``--verify-beam`` simply widens it."""

    @staticmethod
    def of(
        lexicon: Lexicon, system: ModelDir, options: ForcedAlignOptions, scales: Scales
    ) -> "TranscriptSearch":
        """Apply the options to a model's tree and transitions."""
        transitions, ids = system.transitions, system.transitions.ids
        costs = transition_costs(transitions, scales.transition_scale, scales.self_loop_scale)
        bonus = np.zeros(transitions.num_pdfs, np.float32)
        bonus[ids.pdf[np.isin(ids.phone, lexicon.optional_silence)]] = np.log(options.boost_silence)
        beams = [options.beam] + [options.retry_beam] * (options.retry_beam > options.beam)
        least = min(options.verify_beam, _SAFE_BEAM)
        scale = system.acoustic_scale(scales.acoustic_scale)
        return TranscriptSearch(
            lexicon, system.tree, transitions, costs, scale, beams, bonus, least
        )

    def paths(self, words: Ints, scores: Scores, lattice_beam: float) -> Trellis | None:
        """Return the state-level lattice of the first beam that reaches the transcript's end."""
        pdf_of, bounds = self.transitions.ids.pdf, offsets_of([len(words)])
        fst = self.lexicon.graphs(words, bounds, self.tree, self.transitions).fst()
        fst.weights[:] += self.transition_costs[fst.arcs[:, ILABEL]]
        pdfs = np.unique(pdf_of[fst.arcs[:, ILABEL]])  # the only ones worth scoring
        table = scores.table(pdfs) + self.bonus[pdfs]
        with about(self.lexicon.path / "L.fst"):
            graph = search_graph(fst, np.searchsorted(pdfs, pdf_of).astype(np.int32))
        for beam in self.beams:
            beams = Beams(
                self.acoustic_scale, max(beam, self.least_beam), lattice_beam, _MAX_ACTIVE
            )
            raw, complete = Decoder(graph, beams, 1 << 16).decode(fst.start, table)
            if raw is not None and complete:
                return raw
        return None

    def alignment(self, words: Ints, scores: Scores) -> Ints | None:
        """Return a transition-id per frame, or None if no beam reaches the transcript's end."""
        raw = self.paths(words, scores, 0.1)
        return raw and alignment_of(raw, best_path(raw, raw.costs(self.acoustic_scale)))


def alignment_shard(task: tuple[TranscriptSearch, Learner, Path], shard: Shard) -> dict[str, str]:
    """Write a shard's part of ``ali.*.gz``, and return the utterances that it lacks."""
    (search, learner, folder), failures = task, {}

    def alignments() -> Iterator[tuple[str, Ints]]:
        for index, scores in enumerate(learner.score(shard)):
            if (found := search.alignment(shard.transcript(index), scores)) is None:
                failures[shard.keys[index]] = _FAILURE
            else:
                yield shard.keys[index], found

    write_table(part_file(folder, shard), alignments())
    return failures


def lattice_shard(task: tuple[TranscriptSearch, Learner, Path], shard: Shard) -> dict[str, str]:
    """Write a lattice of each transcript's pronunciations and silences, within the first beam."""
    (search, learner, folder), failures = task, {}
    ids, beam = search.transitions.ids, search.beams[0]
    opens = ~ids.is_loop & (search.transitions.states[ids.state, HMM_STATE] == 0)

    def lattices() -> Iterator[tuple[str, Lattice]]:
        for index, scores in enumerate(learner.score(shard)):
            lattice = None
            if raw := search.paths(shard.transcript(index), scores, beam):
                units = np.zeros(len(raw.word), np.int32)
                units[np.diff(raw.offsets) > 0] = (ids.phone * opens)[raw.transition_ids]
                lattice = determinize(raw, search.acoustic_scale, beam, units)
            if lattice is None:
                failures[shard.keys[index]] = _FAILURE
            else:
                yield shard.keys[index], lattice

    write_table(part_file(folder, shard), lattices())
    return failures
