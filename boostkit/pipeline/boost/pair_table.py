"""``pair_weights.ark``: AdaBoost.M2's weights, carried from round to round, an utterance at a time.

An entry is a matrix of doubles with a row per hypothesis: its name and its log weight.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from boostkit.arrays import Doubles
from boostkit.boosting.pairs import UNLISTED, PairWeights, SentencePosteriors
from boostkit.errors import BoostkitError
from boostkit.formats.kaldi.keyed_archives import index_archive
from boostkit.formats.kaldi.scp import EntryReader
from boostkit.formats.kaldi.tables import write_table
from boostkit.pipeline.boost.sentence_scores import SentenceScores
from boostkit.pipeline.store.dataset import Dataset
from boostkit.pipeline.store.frame_store import FrameStore, frame_weights

NAME = "pair_weights.ark"

_UNOPPOSED = SentencePosteriors(1.0, np.zeros(0), np.zeros(0))


class PairTable:
    """The weights of the round before, beside this round's lists of ``size`` wrong hypotheses."""

    def __init__(self, dataset: Dataset, previous: Path | None, size: int) -> None:
        self._dataset, self._size = dataset, size
        self._archive = previous and previous / NAME
        if self._archive and not self._archive.is_file():
            raise BoostkitError(f"{self._archive}: no such file. Use one --method in all rounds.")
        self._entries = index_archive(self._archive, "matrix") if self._archive else {}

    def _read(self, reader: EntryReader, key: str) -> PairWeights:
        if not self._archive:
            return PairWeights.initial()
        where, entry = f"{self._archive}: utterance {key}", self._entries.get(key)
        rows = reader.value(entry, "matrix", where) if entry else np.zeros((0, 0))
        if not (
            rows.shape[1] == 2
            and np.isfinite(rows).all()
            and rows[:1, 0].tolist() == [UNLISTED]
            and (np.diff(rows[:, 0]) > 0).all()
        ):
            raise BoostkitError(
                f"{where} is missing or damaged. Run get_frame_weights on this data directory."
            )
        return PairWeights(*rows.T)

    def _utterances(
        self, scores: SentenceScores, prior: FrameStore | None
    ) -> Iterator[tuple[str, PairWeights, SentencePosteriors, float]]:
        """The last item is the utterance's say in the loss. One without a list has none."""
        with EntryReader() as reader:
            for shard in self._dataset.shards:
                says = frame_weights(prior, shard)
                for index, listed in enumerate(scores.posterior_lists(shard)):
                    key, say = shard.keys[index], says[shard.rows(index)].mean() if listed else 0
                    filled = (listed or _UNOPPOSED).filled(self._size)
                    yield key, self._read(reader, key), filled, float(say)

    def pseudo_loss(self, scores: SentenceScores, prior: FrameStore | None) -> float:
        """Return the mean loss over all pairs, under their weights."""
        rows = [
            (weights.log_sum(listed) + np.log(say), weights.loss(listed))
            for _, weights, listed, say in self._utterances(scores, prior)
            if say
        ]
        logs, losses = np.array(rows or [(0.0, 0.5)]).T
        return max(0.0, float(np.average(losses, weights=np.exp(logs - logs.max()))))

    def update(self, scores: SentenceScores, log_c: float, folder: Path) -> dict[str, float]:
        """Write the next weights, and return the log of each utterance's sum."""
        sums = {}

        def entries() -> Iterator[tuple[str, Doubles]]:
            for key, weights, listed, _ in self._utterances(scores, None):
                updated = weights.updated(listed, log_c)
                sums[key] = updated.log_sum(listed)
                yield key, np.column_stack(updated)

        write_table(folder / NAME, entries())
        return sums
