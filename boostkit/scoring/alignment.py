"""Aligning a hypothesis with its reference, by Kaldi's rules or by sclite's."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import kaldialign
import numpy as np

from boostkit.arrays import Bools, Floats, Ints, Longs, offsets_of
from boostkit.formats.hypotheses import markup
from boostkit.formats.text import canonical
from boostkit.jit import kernel
from boostkit.scoring.splitting import pieces

_NO_WORD_COST = 0.001  # so that, of equal paths, the one with fewer empty alternatives wins
_TAGS = re.compile(r"(?<!\\);.*")


class Rules(NamedTuple):
    """What counts as an error, and which alignment is the best. The defaults are Kaldi's."""

    is_sclite: bool = False
    """A substitution costs 4 and a gap 3, not 1 and 1, and what follows a ``;`` is a tag."""
    case_sensitive: bool = True
    optional_words: bool = False
    """A word in parentheses may be left out."""
    fragments: bool = False
    """``ab-`` equals any word that starts with ``ab``, and ``-ab`` any that ends with it."""


KALDI = Rules()


class Step(NamedTuple):
    """A step of an alignment. A side that has no word is empty."""

    kind: str
    """correct, substitution, insertion or deletion."""
    reference: str
    hypothesis: str
    place: int
    """The index of the hypothesis's word, or -1."""


def is_optional(word: str) -> bool:
    """Tell whether a word is in parentheses."""
    return len(word) > 2 and word[0] == "(" and word[-1] == ")"


class _Arcs(NamedTuple):
    """Words in an order that their paths follow. The first arc is the start, and the last the end.

    Arc ``a`` may follow any of ``before[offsets[a]:offsets[a + 1]]``.
    """

    offsets: Longs
    before: Ints
    gap: Floats
    """The cost of aligning the arc with nothing."""


def _arcs(tokens: Sequence[str], rules: Rules) -> tuple[_Arcs, list[int]]:
    """Return the graph of a transcript, and the token of each arc, or -1 if it has none."""
    before, places, last = [list[int]()], [-1], [0]
    opened: list[tuple[list[int], list[int]]] = []  # what precedes a set, and what has ended it

    def add(place: int) -> list[int]:
        before.append(last)
        places.append(place)
        return [len(places) - 1]

    for place, token in enumerate(tokens):
        if token == markup.OPEN:
            opened.append((last, []))
        elif token in markup.MARKS:
            entry, ends = opened[-1]
            ends += add(-1) if last is entry else last
            last = entry if token == markup.OR else opened.pop()[1]
        else:
            last = add(place)
    whole, optional = (3.0, 2.0) if rules.is_sclite else (1.0, 0.7)
    gaps = [
        _NO_WORD_COST
        if n < 0
        else (optional if rules.optional_words and is_optional(tokens[n]) else whole)
        for n in places
    ]
    before.append(last)
    flat = np.array([arc for arcs in before for arc in arcs], np.int32)
    return _Arcs(offsets_of(list(map(len, before))), flat, np.array(gaps, np.float32)), places


@kernel
def _cheapest(costs: Floats, rows: Ints, columns: Ints) -> tuple[np.float32, int, int]:
    """Return the first of the cheapest cells in some rows and columns, and its cost."""
    best, row, column = np.float32(np.inf), 0, 0
    for a in rows:
        for b in columns:
            if costs[a, b] < best:
                best, row, column = costs[a, b], a, b
    return best, row, column


@kernel
def _best_path(ref: _Arcs, hyp: _Arcs, pairing: Floats, path: Ints) -> int:
    """Write the pairs of arcs of the cheapest path, from its end, with 0 for none. Count them."""
    rows, columns = pairing.shape
    costs, back = np.zeros((rows, columns), np.float32), np.zeros((rows, columns, 2), np.int32)
    own = np.arange(max(rows, columns)).astype(np.int32)
    for a in range(rows):
        above = ref.before[ref.offsets[a] : ref.offsets[a + 1]]
        for b in range(1 if a == 0 else 0, columns):
            left = hyp.before[hyp.offsets[b] : hyp.offsets[b + 1]]
            # Of equal moves, sclite prefers a pair to an insertion, and that to a deletion.
            best, row, column = _cheapest(costs, above, left)
            best += pairing[a, b]
            cost, other_row, other_column = _cheapest(costs, own[a : a + 1], left)
            if cost + hyp.gap[b] < best:
                best, row, column = cost + hyp.gap[b], other_row, other_column
            cost, other_row, other_column = _cheapest(costs, above, own[b : b + 1])
            if cost + ref.gap[a] < best:
                best, row, column = cost + ref.gap[a], other_row, other_column
            costs[a, b], back[a, b, 0], back[a, b, 1] = best, row, column
    _, a, b = _cheapest(costs, ref.before[ref.offsets[rows] :], hyp.before[hyp.offsets[columns] :])
    count = 0
    while a or b:
        row, column = back[a, b, 0], back[a, b, 1]
        path[count, 0], path[count, 1] = a * (row != a), b * (column != b)
        a, b, count = row, column, count + 1
    return count


def _compared(word: str, rules: Rules) -> str:
    """Return the form in which a word is compared."""
    if word in markup.MARKS:
        return word
    if rules.is_sclite:
        word = _TAGS.sub("", word).replace("\\;", ";")
        word = word[:-1] if len(word) > 1 and word.endswith("*") else word
    return canonical(word if rules.case_sensitive else word.lower())


def _completions(fragment: str, words: list[str]) -> list[bool] | None:
    if len(fragment) > 1 and fragment[0] == "-":
        return [word.endswith(fragment[1:]) for word in words]
    if len(fragment) > 1 and fragment[-1] == "-":
        return [word.startswith(fragment[:-1]) for word in words]
    return None


def _are_equal(reference: list[str], hypothesis: list[str], rules: Rules) -> Bools:
    if rules.optional_words:
        reference, hypothesis = (
            [word[1:-1] if is_optional(word) else word for word in words]
            for words in (reference, hypothesis)
        )
    ids: dict[str, int] = {}
    coded = [[ids.setdefault(word, len(ids)) for word in side] for side in (reference, hypothesis)]
    are_equal = np.equal.outer(*coded)
    if rules.fragments:  # if both words are fragments, the reference's decides
        for table, own, other in (
            (are_equal.T, hypothesis, reference),
            (are_equal, reference, hypothesis),
        ):
            for place, word in enumerate(own):
                if (found := _completions(word, other)) is not None:
                    table[place] = found
    return np.asarray(are_equal)


def _graph_path(
    reference: list[str], hypothesis: list[str], rules: Rules
) -> list[tuple[int, int, bool]]:
    """Return the places of each step's words, or -1, and whether the step is right."""
    (ref, ref_places), (hyp, hyp_places) = _arcs(reference, rules), _arcs(hypothesis, rules)
    ref_words = [reference[n] if n >= 0 else "" for n in ref_places]
    hyp_words = [hypothesis[n] if n >= 0 else "" for n in hyp_places]
    are_equal = _are_equal(ref_words, hyp_words, rules)
    pairing = np.where(are_equal, 0, 4 if rules.is_sclite else 1).astype(np.float32)
    pairing[np.less(ref_places, 0)] = pairing[:, np.less(hyp_places, 0)] = np.inf
    path = np.empty((sum(pairing.shape), 2), np.int32)
    steps = []
    for a, b in reversed(path[: _best_path(ref, hyp, pairing, path)].tolist()):
        is_excused = rules.optional_words and is_optional(ref_words[a] or hyp_words[b])
        if ref_places[a] >= 0 or hyp_places[b] >= 0:
            steps.append((ref_places[a], hyp_places[b], are_equal[a, b] if a and b else is_excused))
    return steps


def _kaldi_path(reference: list[str], hypothesis: list[str]) -> list[tuple[int, int, bool]]:
    steps, a, b = [], 0, 0
    for said, found in kaldialign.align(reference, hypothesis, ""):
        steps.append((a if said else -1, b if found else -1, said == found))
        a, b = a + bool(said), b + bool(found)
    return steps


def align(reference: Sequence[str], hypothesis: Sequence[str], rules: Rules = KALDI) -> list[Step]:
    """Return the steps of a best alignment. Either side may have alternatives.

    >>> [step[:3] for step in align(["a", "b"], ["a"])]
    [('correct', 'a', 'a'), ('deletion', 'b', '')]
    """
    ref, hyp = ([_compared(word, rules) for word in side] for side in (reference, hypothesis))
    is_plain = rules == KALDI and not (markup.has_alternatives(ref) or markup.has_alternatives(hyp))
    steps = []
    for left, right in pieces(ref, hyp):
        piece = ref[left], hyp[right]
        for a, b, is_right in _kaldi_path(*piece) if is_plain else _graph_path(*piece, rules):
            wrong = "insertion" if a < 0 else "deletion" if b < 0 else "substitution"
            place = right.start + b if b >= 0 else -1
            words = reference[left.start + a] if a >= 0 else "", hypothesis[place] if b >= 0 else ""
            steps.append(Step("correct" if is_right else wrong, *words, place))
    return steps
