"""Aligning shards to their transcripts, for training and for alignment directories."""

import dataclasses
import functools
import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np

from boostkit.acoustic.scorer import Scorer
from boostkit.acoustic.tying import transition_costs
from boostkit.arrays import Ints, Longs, owners
from boostkit.errors import about
from boostkit.features.cmvn import detect_speech
from boostkit.features.pipeline import FrontEnd
from boostkit.formats.config import parse_options
from boostkit.formats.corpus.lang_dir import LangDir
from boostkit.formats.kaldi.fst import OLABEL
from boostkit.formats.kaldi.model import Model
from boostkit.formats.kaldi.objects import read_object
from boostkit.formats.kaldi.tables import write_table
from boostkit.formats.kaldi.transitions import TransitionModel
from boostkit.formats.kaldi.tree import Tree
from boostkit.formats.text import encode
from boostkit.graphs.context import Graphs
from boostkit.graphs.training import pronounce, training_graphs
from boostkit.options import Options, option
from boostkit.pipeline.store import feature_cache
from boostkit.pipeline.store.dataset import Shard
from boostkit.pipeline.store.frame_store import FrameStore
from boostkit.pipeline.store.job_output import part_file
from boostkit.search.aligner import AlignmentModel, align, align_equally

_SMOOTHING = 9  # frames over which the level is summed, so that a stop's closure is no pause
LANG_FILES = ("L.fst", "topo", "phones.txt", "phones/disambig.int", "phones/optional_silence.csl")


@dataclasses.dataclass(frozen=True)
class Scales(Options):
    """The contents of ``--scale-opts``."""

    transition_scale: float = option(1.0, "weight of transitions between states", least=0)
    acoustic_scale: float = option(0.1, "weight of acoustic log-likelihoods", above=0)
    self_loop_scale: float = option(0.1, "weight of staying in a state against leaving", least=0)


@dataclasses.dataclass(frozen=True)
class ForcedAlignOptions(Options):
    """Forced alignment."""

    beam: float = option(10.0, "alignment beam", above=0)
    retry_beam: float = option(40.0, "beam for utterances that the first one loses", least=0)
    boost_silence: float = option(1.0, "factor on the likelihood of optional silence", above=0)
    scale_opts: str = option(
        "", "--transition-scale (1), --acoustic-scale (0.1), --self-loop-scale (0.1)"
    )
    verify_beam: float = option(
        0.0,
        "check each alignment by a search backward in time, and widen the beam up to this until "
        "both agree; 300 is usual, and 0 is no check",
        least=0,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self.scales  # noqa: B018  # refuses a bad string early

    @functools.cached_property
    def scales(self) -> Scales:
        """The parsed ``scale_opts``."""
        return parse_options(Scales(), self.scale_opts, "--scale-opts")


class Lexicon(NamedTuple):
    """What a lang directory gives to alignment."""

    path: Path
    graph: Graphs
    disambig: list[int]
    optional_silence: list[int]

    @staticmethod
    def read(lang: LangDir) -> "Lexicon":
        """Read ``L.fst`` and the phone lists."""
        graph = Graphs.of(read_object(lang.path / "L.fst", "fst").sorted_by(OLABEL))
        return Lexicon(lang.path, graph, lang.phones("disambig"), lang.phones("optional_silence"))

    def graphs(
        self, words: Ints, bounds: Longs, tree: Tree, transitions: TransitionModel
    ) -> Graphs:
        """Return the training graphs of transcripts."""
        with about(self.path, "Use the lang directory that the model was made with."):
            phones = pronounce(self.graph, words, bounds)
            return training_graphs(phones, self.disambig, tree, transitions)


class Aligner(NamedTuple):
    """All that a job needs to align."""

    lexicon: Lexicon
    tree: Tree
    transitions: TransitionModel
    search: AlignmentModel
    beams: list[float]
    verify_beam: float
    front_end: FrontEnd
    keep_features: bool = True
    """Whether a later pass will want the same features."""

    @staticmethod
    def of(
        lexicon: Lexicon,
        tree: Tree,
        model: Model,
        front_end: FrontEnd,
        options: ForcedAlignOptions,
        scale: float = 1.0,
    ) -> "Aligner":
        """Apply the options to a model, whose log-likelihoods count ``scale`` times."""
        ids, scales, scorer = model.transitions.ids, options.scales, Scorer.of(model.mixtures)
        for pdf in np.unique(ids.pdf[np.isin(ids.phone, lexicon.optional_silence)]):
            gaussians = slice(*scorer.offsets[pdf : pdf + 2])
            scorer.rows[gaussians, 2 * model.mixtures.dim] += np.log(options.boost_silence) / scale
        costs = transition_costs(model.transitions, scales.transition_scale, scales.self_loop_scale)
        search = AlignmentModel(scorer, ids.pdf, costs, scales.acoustic_scale * scale)
        beams = [options.beam] + [options.retry_beam] * (options.retry_beam > options.beam)
        return Aligner(
            lexicon, tree, model.transitions, search, beams, options.verify_beam, front_end
        )

    def graphs(self, words: np.ndarray, bounds: np.ndarray) -> Graphs:
        """Return the training graphs of transcripts."""
        return self.lexicon.graphs(words, bounds, self.tree, self.transitions)


def _failures(shard: Shard, alignment: np.ndarray) -> dict[str, str]:
    lost = np.flatnonzero(alignment[shard.bounds[:-1]] == 0)
    return {shard.keys[index]: "its transcript cannot be aligned" for index in lost}


def align_shard(task: tuple[Aligner, FrameStore], shard: Shard) -> dict[str, str]:
    """Store a shard's alignments, and return the utterances that have none."""
    aligner, store = task
    graphs = aligner.graphs(shard.words, shard.word_bounds)
    features = feature_cache.features(shard, aligner.front_end, keep=aligner.keep_features)
    alignment = align(
        graphs, aligner.search, features, shard.bounds, aligner.beams, aligner.verify_beam
    )
    store.write(shard, alignment)
    return _failures(shard, alignment)


def _on_loud_frames(
    aligner: Aligner, graphs: Graphs, shard: Shard, seeds: list[int], even: Ints
) -> Ints:
    """Spread each transcript over its loud frames, and give silence the others.

    The result labels the frames, but is no path. A transcript that does not fit keeps ``even``.
    """
    ids, level = aligner.transitions.ids, feature_cache.normalised(shard, aligner.front_end)[:, 0]
    padded = (np.pad(own, _SMOOTHING // 2, "edge") for own in np.split(level, shard.bounds[1:-1]))
    smooth = (np.convolve(own, np.ones(_SMOOTHING), "valid") for own in padded)
    loud = np.concatenate(list(map(detect_speech, smooth)))
    pauses = np.flatnonzero(ids.is_loop & np.isin(ids.phone, aligner.lexicon.optional_silence))
    if not len(pauses):
        return even
    utterance = owners(shard.bounds)
    labels = pauses[(np.arange(len(loud)) - shard.bounds[utterance]) % len(pauses)]
    labels[loud] = align_equally(graphs, ids, np.append(0, np.cumsum(loud))[shard.bounds], seeds)
    fits = np.bincount(utterance, loud & (labels > 0), len(shard.keys)) > 0
    return np.where(fits[utterance], labels, even).astype(np.int32)


def align_shard_equally(
    task: tuple[Aligner, FrameStore, int, bool], shard: Shard
) -> dict[str, str]:
    """Like ``align_shard``, for a model that knows nothing yet."""
    aligner, store, seed, quiet_is_silence = task
    graphs = aligner.graphs(shard.words, shard.word_bounds)
    # Seeded by what is said, so that neither names nor sharding change the result.
    seeds = [
        zlib.crc32(shard.transcript(i).tobytes() + encode(f"{seed} {frames}"))
        for i, frames in enumerate(np.diff(shard.bounds))
    ]
    alignment = align_equally(graphs, aligner.transitions.ids, shard.bounds, seeds)
    if quiet_is_silence:
        alignment = _on_loud_frames(aligner, graphs, shard, seeds, alignment)
    store.write(shard, alignment)
    return _failures(shard, alignment)


def export_shard(task: tuple[FrameStore, Path], shard: Shard) -> None:
    """Write a shard's alignments as its part of ``ali.*.gz``."""
    store, folder = task
    write_table(part_file(folder, shard), (item for item in store.items(shard) if item[1][0]))
