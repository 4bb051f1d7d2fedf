"""Scoring each training utterance's reference against the sentences of its denominator lattice."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from boostkit.acoustic.scoring import Scorer, score_pairs
from boostkit.acoustic.tying import transition_costs
from boostkit.arrays import Doubles, Floats, Ints, offsets_of, owners
from boostkit.boosting.method import METHODS, MethodOptions
from boostkit.boosting.pairs import Contest, name_of
from boostkit.combine.consensus import list_posteriors
from boostkit.errors import BoostkitError, about
from boostkit.features.pipeline import FrontEnd
from boostkit.formats.corpus.lang_dir import LangDir
from boostkit.formats.kaldi.fst import ILABEL, TARGET
from boostkit.formats.kaldi.job_tables import has_table
from boostkit.formats.kaldi.lattice import FINAL, Lattice
from boostkit.formats.kaldi.scp import EntryReader
from boostkit.graphs.grammar import unigram_grammar
from boostkit.graphs.training import pronounce
from boostkit.jobs import codec
from boostkit.jobs.executors import Jobs
from boostkit.jobs.stage import Stage
from boostkit.lattices import sentences
from boostkit.lattices.paths import alignment_of, best_path
from boostkit.lattices.rescoring import Rescorer, arc_costs, find_cells, linear_trellis
from boostkit.lattices.trellis import Trellis, to_trellis
from boostkit.pipeline.decode.forced_alignment import Lexicon
from boostkit.pipeline.decode.graph import GraphOptions
from boostkit.pipeline.store import feature_cache
from boostkit.pipeline.store.dataset import Dataset, Shard
from boostkit.pipeline.store.frame_store import FrameStore, store_alignments
from boostkit.pipeline.store.lattice_store import read_trellis
from boostkit.pipeline.store.model_dir import ModelDir


class GraphCosts(NamedTuple):
    """The parts of the graph of ``make_denlats``, to price a path that its search did not keep."""

    lexicon: Lexicon
    words: Doubles
    """Unigram costs by word id; that of id 0 ends the sentence."""
    transitions: Floats

    @staticmethod
    def of(transcribed: Dataset, lang: LangDir, system: ModelDir) -> "GraphCosts":
        """Count the words of the training data."""
        size = max(lang.oov, *lang.words.values()) + 1
        counts = np.sum([np.bincount(s.words, minlength=size) for s in transcribed.shards], axis=0)
        grammar, words = unigram_grammar(counts, len(transcribed.frames)), np.zeros(size)
        words[grammar.arcs[:, ILABEL]], words[0] = grammar.weights, grammar.final[0]
        scales = GraphOptions.transition_scale, GraphOptions.self_loop_scale
        moves = transition_costs(system.model.transitions, *scales)
        return GraphCosts(Lexicon.read(lang), words, moves)

    def _pronunciations(self, words: Ints) -> Trellis | None:
        """Return all ways to say the words, with phones in the place of words."""
        fst = pronounce(self.lexicon.graph, words, offsets_of([len(words)])).fst()
        ends = np.flatnonzero(np.isfinite(fst.final))
        phones = np.where(
            np.isin(fst.arcs[:, ILABEL], self.lexicon.disambig), 0, fst.arcs[:, ILABEL]
        )
        source = np.append(ends, owners(fst.offsets))
        order = np.argsort(source, kind="stable")
        lattice = Lattice(
            start=fst.start,
            num_states=len(fst.final),
            source=source[order].astype(np.int32),
            target=np.append(0 * ends + FINAL, fst.arcs[:, TARGET])[order].astype(np.int32),
            word=np.append(0 * ends, phones)[order].astype(np.int32),
            graph_cost=np.append(fst.final[ends], fst.weights)[order],
            acoustic_cost=np.zeros(len(order), np.float32),
            offsets=np.zeros(len(order) + 1, np.int64),
            transition_ids=np.zeros(0, np.int32),
        )
        with about(self.lexicon.path / "L.fst"):
            return to_trellis(lattice)

    def cost(self, words: Ints, phones: Ints, alignment: Ints) -> float:
        """Add the costs of grammar, lexicon and HMMs. Phones of other words cost infinitely."""
        ways = self._pronunciations(words)
        spoken = sentences.sentence_cost(ways, ways.costs(0.0), phones) if ways else np.inf
        moves = self.transitions[alignment].sum(dtype=np.float64)
        return float(self.words[words].sum() + self.words[0] + spoken + moves)


class SentenceScores(NamedTuple):
    """A learner's results on every utterance."""

    log_f: FrameStore
    """The reference's posterior, on each of its frames."""
    folder: Path

    def contests(self, shard: Shard) -> Iterator[Contest | None]:
        """Yield each utterance's list, or None if it could not be scored."""
        references, offsets, names, posteriors = codec.load(self.folder / f"{shard.number}.npz")
        for reference, rows in zip(references, map(slice, offsets, offsets[1:]), strict=True):
            yield None if np.isnan(reference) else Contest(reference, names[rows], posteriors[rows])

    def write_contests(self, shard: Shard, contests: list[Contest]) -> None:
        """Store a shard's lists. A reference's posterior of NaN stands for none."""
        references, names, posteriors = zip(*contests, strict=True)
        offsets = offsets_of(list(map(len, names)))
        flat = np.array(references), offsets, np.concatenate(names), np.concatenate(posteriors)
        codec.save(self.folder / f"{shard.number}.npz", flat)


class _Task(NamedTuple):
    model: Rescorer
    front_end: FrontEnd
    graph: GraphCosts
    numerator: Path
    alignments: FrameStore | None
    """Or else the numerator is lattices."""
    denlats: Path
    options: MethodOptions
    scores: SentenceScores


def rescore(
    model: Rescorer,
    graph: GraphCosts,
    features: Floats,
    words: Ints,
    numerator: Trellis,
    denominator: Trellis,
) -> tuple[float, Doubles]:
    """Return, on one scale, the cost of the forced alignment and of each denominator arc."""
    cells = find_cells([numerator, denominator], model.ids.pdf)
    scores = score_pairs(model.scorer, features, cells.frame, cells.label)
    ours, theirs = (
        arc_costs(trellis, of, -model.acoustic_scale * scores.astype(np.float64))
        for trellis, of in zip((numerator, denominator), cells.of_position, strict=True)
    )
    path = best_path(numerator, ours)
    alignment = alignment_of(numerator, path)
    phones = model.ids.phone[alignment[model.ids.ends_phone[alignment]]].astype(np.int32)
    acoustic = (ours - numerator.graph_cost)[path].sum()
    return acoustic + graph.cost(words, phones, alignment), theirs


def judge(
    lattice: Trellis, costs: Doubles, words: Ints, forced: float, options: MethodOptions
) -> tuple[float, Contest | None]:
    """Return the reference's log posterior: in the n-best list for pairs, else in the lattice."""
    costs, forced = options.smoothing * costs, options.smoothing * forced
    if METHODS[options.method].judges != "pairs":
        return sentences.log_posterior(lattice, costs, words, forced), None
    own = sentences.sentence_cost(lattice, costs, words)
    wrong, wrong_costs = sentences.rivals(lattice, costs, words, options.nbest)
    listed = np.append(own if own < np.inf else forced, wrong_costs)
    posteriors = list_posteriors(listed, np.zeros(1, np.int64))
    contest = Contest(posteriors[0], np.array(list(map(name_of, wrong))), posteriors[1:])
    return -float(np.logaddexp.reduce(listed[0] - listed)), contest


def score_shard(task: _Task, piece: tuple[Shard, list[Ints | None]]) -> None:
    """Store the scores of a shard, given its transcripts. What cannot be scored gets f = 1."""
    shard, transcripts = piece
    features = feature_cache.features(shard, task.front_end, keep=False)
    alignments = None if task.alignments is None else task.alignments.read(shard)
    log_f = np.zeros(len(features))
    contests = [Contest(np.nan, np.zeros(0), np.zeros(0))] * len(shard.keys)
    with EntryReader() as numerators, EntryReader() as denominators:
        for index, words in enumerate(transcripts):
            rows = shard.rows(index)
            if alignments is None:
                numerator = read_trellis(numerators, shard, "numerator", index, task.numerator)
            else:
                numerator = linear_trellis(alignments[rows]) if alignments[rows.start] else None
            lattice = read_trellis(denominators, shard, "denominator", index, task.denlats)
            if not (numerator and lattice and words is not None):
                continue
            forced, costs = rescore(
                task.model, task.graph, features[rows], words, numerator, lattice
            )
            if forced == np.inf:
                raise BoostkitError(
                    f"{task.numerator}: the phones of utterance {shard.keys[index]} do not spell "
                    f"its words in {shard.data / 'text'}. Align again with this lexicon."
                )
            log_f[rows], contest = judge(lattice, costs, words, forced, task.options)
            contests[index] = contest or contests[index]
    task.scores.log_f.write(shard, log_f)
    task.scores.write_contests(shard, contests)


def score_sentences(
    dataset: Dataset,
    lang: LangDir,
    system: ModelDir,
    numerator: Path,
    denlats: Path,
    acoustic_scale: float,
    options: MethodOptions,
    stage: Stage,
    jobs: Jobs,
) -> SentenceScores:
    """Score the sentences of a data set to which ``score_frames`` has attached its lattices."""
    # A data set of its own, since utterances without a transcript still need weights.
    transcribed = Dataset(dataset.path, jobs, lang)
    words = {key: s.transcript(n) for s in transcribed.shards for n, key in enumerate(s.keys)}
    alignments = None
    if has_table(numerator, "ali"):
        alignments = store_alignments(dataset, numerator, system, stage.scratch / "reference")
    scores = SentenceScores(
        FrameStore(stage.scratch / "sentence_log_f", "<f4"), stage.scratch / "contests"
    )
    task = _Task(
        Rescorer(Scorer.of(system.model.mixtures), system.model.transitions.ids, acoustic_scale),
        system.front_end(dataset, numerator if has_table(numerator, "trans") else None),
        GraphCosts.of(transcribed, lang, system),
        *(numerator, alignments, denlats, options, scores),
    )
    pieces = [(shard, [words.get(key) for key in shard.keys]) for shard in dataset.shards]
    jobs.run(score_shard, task, pieces, stage, "score_sentences")
    return scores
