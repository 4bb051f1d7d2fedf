"""Word error rates, with errors split into kinds as Kaldi's ``compute-wer`` splits them."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from boostkit.arrays import Longs
from boostkit.errors import BoostkitError, some
from boostkit.scoring.alignment import Rules, align
from boostkit.scoring.edit_counts import count_all
from boostkit.scoring.edit_counts import count_errors as count_errors

Transcripts = Mapping[str, Sequence[str]]
MODES = ("strict", "present", "all")


def percent(errors: float, total: float) -> float:
    """Return a rate in percent. Errors against no words at all are infinitely many.

    >>> percent(1, 4), percent(0, 0), percent(1, 0)
    (25.0, 0.0, inf)
    """
    return 100 * errors / total if total else math.inf if errors else 0.0


@dataclasses.dataclass(frozen=True, eq=False)
class WerResult:
    """The errors of each scored utterance, and their totals."""

    utterances: list[str]
    counts: Longs
    """(utterances, 4): reference words, insertions, deletions, substitutions."""
    absent: int = 0
    """Utterances of the reference that had no hypothesis."""

    @property
    def words(self) -> int:
        """The length of the references."""
        return int(self.counts[:, 0].sum())

    @property
    def insertions(self) -> int:
        """Hypothesis words that stand against no reference word."""
        return int(self.counts[:, 1].sum())

    @property
    def deletions(self) -> int:
        """Reference words that stand against no hypothesis word."""
        return int(self.counts[:, 2].sum())

    @property
    def substitutions(self) -> int:
        """Reference words that stand against another word."""
        return int(self.counts[:, 3].sum())

    @functools.cached_property
    def utterance_errors(self) -> Longs:
        """The errors of each utterance."""
        return np.asarray(self.counts[:, 1:].sum(axis=1))

    @property
    def errors(self) -> int:
        """Errors of all three kinds."""
        return int(self.utterance_errors.sum())

    @property
    def wer(self) -> float:
        """The error rate in percent."""
        return percent(self.errors, self.words)

    def only(self, utterances: Collection[str]) -> "WerResult":
        """Leave out all other utterances, as if they had no hypothesis."""
        is_kept = [key in utterances for key in self.utterances]
        kept = list(itertools.compress(self.utterances, is_kept))
        return WerResult(kept, self.counts[is_kept], self.absent + len(is_kept) - len(kept))

    @property
    def line(self) -> str:
        """Kaldi's ``%WER`` line."""
        return (
            f"%WER {np.float32(self.wer):.2f} [ {self.errors} / {self.words}, "
            f"{self.insertions} ins, {self.deletions} del, {self.substitutions} sub ]"
        ) + " [PARTIAL]" * bool(self.absent)

    @property
    def summary(self) -> list[str]:
        """The three lines that Kaldi prints."""
        wrong, total = int(np.count_nonzero(self.utterance_errors)), len(self.utterances)
        return [
            self.line,
            f"%SER {np.float32(percent(wrong, total)):.2f} [ {wrong} / {total} ]",
            f"Scored {total} sentences, {self.absent} not present in hyp.",
        ]


def _aligned_counts(reference: Sequence[str], hypothesis: Sequence[str], rules: Rules) -> list[int]:
    """Count as sclite does: the reference is as long as the alternatives that were chosen."""
    kinds = [step.kind for step in align(reference, hypothesis, rules)]
    errors = [kinds.count(kind) for kind in ("insertion", "deletion", "substitution")]
    return [len(kinds) - errors[0], *errors]


def compute_wer(
    references: Transcripts,
    hypotheses: Transcripts,
    mode: str = "strict",
    rules: Rules | None = None,
) -> WerResult:
    """Score hypotheses against the references with the same keys.

    A missing hypothesis is an error (``strict``), left out (``present``) or empty (``all``).
    ``rules`` are needed for transcripts with alternatives, and to count as sclite does.

    >>> compute_wer({"u1": [], "u2": ["a", "b"]}, {"u1": ["x"], "u2": ["a", "b"]}).line
    '%WER 50.00 [ 1 / 2, 1 ins, 0 del, 0 sub ]'
    """
    absent = [key for key in references if key not in hypotheses]
    if not references:
        raise BoostkitError("the reference has no utterances.")
    if len(absent) == len(references) and (hypotheses or mode == "present"):
        raise BoostkitError(
            f"no utterance of the reference ({some(absent, 2)}) is among the hypotheses "
            f"({some(list(hypotheses), 2) or 'none'}). Are they of the same data?"
        )
    if absent and mode == "strict":
        raise BoostkitError(
            f"there is no hypothesis for {some(absent)}. "
            "Pass --mode all to count them as empty, or --mode present to leave them out."
        )
    keys = [key for key in references if mode == "all" or key in hypotheses]
    said, found = [references[k] for k in keys], [hypotheses.get(k, ()) for k in keys]
    if rules is None:
        counts = np.column_stack([list(map(len, said)), count_all(said, found)])
    else:
        counts = np.array([_aligned_counts(*pair, rules) for pair in zip(said, found, strict=True)])
    return WerResult(keys, counts.astype(np.int64), len(absent))
