"""Scoring each training utterance's reference against the sentences of its denominator lattice."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from boostkit.acoustic.tying import transition_costs
from boostkit.arrays import Ints, offsets_of
from boostkit.boosting.method import METHODS, MethodOptions
from boostkit.boosting.pairs import SentencePosteriors
from boostkit.boosting.sentence_posteriors import reference_posterior
from boostkit.errors import BoostkitError, about
from boostkit.formats.corpus.lang_dir import LangDir
from boostkit.jobs import codec
from boostkit.jobs.executors import Jobs
from boostkit.jobs.stage import Stage
from boostkit.lattices.reference_costs import GraphCosts, rescore, unigram_costs
from boostkit.pipeline.boost.frame_scores import Scoring
from boostkit.pipeline.decode.forced_alignment import Lexicon
from boostkit.pipeline.decode.graph import GraphOptions
from boostkit.pipeline.store.dataset import Dataset, Shard
from boostkit.pipeline.store.frame_store import FrameStore
from boostkit.pipeline.store.model_dir import ModelDir
from boostkit.pipeline.train.denlats import lm_power_of, unigram_of


def graph_costs(
    transcribed: Dataset, lang: LangDir, system: ModelDir, lm_power: float = 1.0
) -> GraphCosts:
    """Return the parts of the graph that ``make_denlats`` searches."""
    scales = GraphOptions.transition_scale, GraphOptions.self_loop_scale
    lexicon, words = Lexicon.read(lang), unigram_costs(unigram_of(transcribed, lang, lm_power))
    moves = transition_costs(system.transitions, *scales)
    return GraphCosts(lexicon.graph, lexicon.disambig, words, moves)


class SentenceScores(NamedTuple):
    """A learner's results on every utterance."""

    log_f: FrameStore
    """The reference's posterior, on each of its frames."""
    folder: Path

    def posterior_lists(self, shard: Shard) -> Iterator[SentencePosteriors | None]:
        """Yield each utterance's list, or None if it could not be scored."""
        references, offsets, names, posteriors = codec.load(self.folder / f"{shard.number}.npz")
        for reference, rows in zip(references, map(slice, offsets, offsets[1:]), strict=True):
            yield (
                None
                if np.isnan(reference)
                else SentencePosteriors(reference, names[rows], posteriors[rows])
            )

    def write_posteriors(self, shard: Shard, posterior_lists: list[SentencePosteriors]) -> None:
        """Store a shard's lists. A reference's posterior of NaN stands for none."""
        references, names, posteriors = zip(*posterior_lists, strict=True)
        offsets = offsets_of(list(map(len, names)))
        flat = np.array(references), offsets, np.concatenate(names), np.concatenate(posteriors)
        codec.save(self.folder / f"{shard.number}.npz", flat)


class _Task(NamedTuple):
    scoring: Scoring
    graph: GraphCosts
    lang: Path
    smoothing: float
    nbest: int | None
    scores: SentenceScores


def score_shard(task: _Task, piece: tuple[Shard, list[Ints | None]]) -> None:
    """Store the scores of a shard, given its transcripts. What cannot be scored gets f = 1."""
    (shard, transcripts), (_, ids, acoustic_scale, trellises) = piece, task.scoring
    log_f = np.zeros(shard.bounds[-1])
    posterior_lists = [SentencePosteriors(np.nan, np.zeros(0), np.zeros(0))] * len(shard.keys)
    for index, scores_of, pair in task.scoring.utterances(shard):
        if (words := transcripts[index]) is None:
            continue
        with about(task.lang / "L.fst"):
            forced, costs = rescore(scores_of, ids, acoustic_scale, pair, task.graph, words)
        if forced == np.inf:
            raise BoostkitError(
                f"{trellises.numerator}: the phones of utterance {shard.keys[index]} do not spell "
                f"its words in {shard.data / 'text'}. Align again with this lexicon."
            )
        log_f[shard.rows(index)], listed = reference_posterior(
            pair[1], costs, words, forced, task.smoothing, task.nbest
        )
        posterior_lists[index] = listed or posterior_lists[index]
    task.scores.log_f.write(shard, log_f)
    task.scores.write_posteriors(shard, posterior_lists)


def score_sentences(
    dataset: Dataset,
    lang: LangDir,
    system: ModelDir,
    scoring: Scoring,
    options: MethodOptions,
    stage: Stage,
    jobs: Jobs,
) -> SentenceScores:
    """Give every utterance the posterior of its reference, and its rivals if the method has any."""
    # A data set of its own, since utterances without a transcript still need weights.
    transcribed = Dataset(dataset.path, jobs, lang)
    words = {key: s.transcript(n) for s in transcribed.shards for n, key in enumerate(s.keys)}
    scores = SentenceScores(
        FrameStore(stage.scratch / "sentence_log_f", "<f4"), stage.scratch / "posterior_lists"
    )
    nbest = options.nbest if METHODS[options.method].judges == "pairs" else None
    graph = graph_costs(transcribed, lang, system, lm_power_of(scoring.trellises.denlats))
    task = _Task(scoring, graph, lang.path, options.smoothing, nbest, scores)
    pieces = [(shard, [words.get(key) for key in shard.keys]) for shard in dataset.shards]
    jobs.run(score_shard, task, pieces, stage, "score_sentences")
    return scores
