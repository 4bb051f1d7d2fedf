"""The vote of AdaBoost.M2: the whole sentence with the best ``sum(weight * P(sentence))``."""

from collections import defaultdict
from collections.abc import Sequence

from boostkit.combine.confidence import RatedList
from boostkit.formats.hypotheses.ctm import TimedWords


def sentence_vote(
    lists: Sequence[RatedList], weights: Sequence[float], nominees: Sequence[int] | None = None
) -> TimedWords:
    """Elect any listed sentence, or one of the ``nominees``: a hypothesis per list.

    Times and confidences come from the list that gives the winner the most.
    """
    votes: dict[tuple[str, ...], list[tuple[float, int, int]]] = defaultdict(list)
    for system, (rated, weight) in enumerate(zip(lists, weights, strict=True)):
        for hypothesis, posterior in enumerate(rated.posteriors.tolist()):
            votes[rated.sentences[hypothesis]].append((weight * posterior, system, hypothesis))
    candidates = list(votes)
    if nominees is not None:
        candidates = [rated.sentences[n] for rated, n in zip(lists, nominees, strict=True)]
    winner = max(candidates, key=lambda words: sum(vote for vote, _, _ in votes[words]))
    _, system, hypothesis = max(votes[winner], key=lambda entry: entry[0])
    return lists[system].timed(hypothesis)
