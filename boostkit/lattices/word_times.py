"""Where the words of a path begin and end.

Determinisation moves word labels away from their frames, so times come from the transition-ids:
these are cut into phones, and the phones into words.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from boostkit.arrays import Bools, Doubles, Ints, Longs, offsets_of
from boostkit.errors import FormatError
from boostkit.formats import limits
from boostkit.formats.kaldi.transitions import TransitionIds
from boostkit.jit import kernel
from boostkit.lattices.joining import Runs
from boostkit.lattices.nbest import Paths
from boostkit.lattices.paths import costs_from_start, costs_to_end
from boostkit.lattices.trellis import Trellis

POSITIONS = {"nonword": 0, "internal": 0, "begin": 1, "end": 2, "singleton": 3}
"""The places of ``word_boundary.int``, as bits: 1 begins a word and 2 ends one."""

_NEGLIGIBLE_COST = 9.0  # arcs this far behind the best path are not worth timing
_MOST_PATHS = 2000


class WordPhones(NamedTuple):
    """Word ``w`` has entries ``first[w]:first[w + 1]``. Word 0 is optional silence."""

    first: Longs
    offsets: Longs
    phones: Ints


class _Phones(NamedTuple):
    """The phones of all paths. Each path's run ends with an entry that holds its length."""

    offsets: Longs
    phone: Ints
    start: Ints


def position_table(positions: Mapping[int, str]) -> Ints:
    """Index the lines of ``word_boundary.int`` by phone."""
    table = np.zeros(limits.PHONES, np.int32)
    table[list(positions)] = [POSITIONS[name] for name in positions.values()]
    return table


def pronunciation_table(rows: Sequence[Sequence[int]]) -> WordPhones:
    """Index the lines of ``align_lexicon.int``: a word, the word again, and its phones."""
    rows = sorted(rows, key=lambda row: row[0])
    return WordPhones(
        offsets_of(np.bincount([row[0] for row in rows])),
        offsets_of([len(row) - 2 for row in rows]),
        np.array([phone for row in rows for phone in row[2:]], np.int32),
    )


@kernel
def _cut_phones(
    paths: Paths,
    offsets: Longs,
    frames: Ints,
    ids: tuple[Ints, Ints, Bools, Bools],
    out: _Phones,
) -> bool:
    """Return False if a phone changes before it has ended."""
    phone, state, is_loop, ends_phone = ids
    count = 0
    for path in range(len(paths.offsets) - 1):
        time, ended, last = 0, True, 0
        for arc in paths.arcs[paths.offsets[path] : paths.offsets[path + 1]]:
            for at in range(offsets[arc], offsets[arc + 1]):
                now = frames[at]
                # In a reordered graph, a state's self-loops follow the transition that leaves it.
                if not (is_loop[now] and state[now] == state[last]):
                    if ended:
                        out.phone[count], out.start[count] = phone[now], time
                        count += 1
                    elif phone[now] != phone[last]:
                        return False
                    ended, last = ends_phone[now], now
                time += 1
        out.phone[count], out.start[count] = 0, time
        count += 1
        out.offsets[path + 1] = count
    return True


@kernel
def _by_position(phones: _Phones, position: Ints, word_offsets: Longs, spans: Ints) -> None:
    for path in range(len(word_offsets) - 1):
        first, last = phones.offsets[path], phones.offsets[path + 1] - 1
        word = word_offsets[path] - 1
        for at in range(first, last):
            word += position[phones.phone[at]] & 1
        if word != word_offsets[path + 1] - 1:
            continue
        word = word_offsets[path] - 1
        for at in range(first, last):
            if position[phones.phone[at]] & 1:
                word += 1
                spans[word, 0], spans[word, 1] = phones.start[at], phones.start[last]
            if position[phones.phone[at]] & 2 and word >= word_offsets[path]:
                spans[word, 1] = phones.start[at + 1]


@kernel
def _spell(phones: Ints, words: Ints, lexicon: WordPhones, steps: Longs) -> int:
    """Search for pronunciations that spell the phones. Return the last step, or -1.

    A step is (words done, phones done, step before). Depth first, each pair at most once.
    """
    stack, newest = np.empty(len(steps), np.int64), np.full(len(phones) + 1, -1, np.int64)
    steps[0, 0], steps[0, 1], steps[0, 2], stack[0], depth, used = 0, 0, -1, 0, 1, 1
    while depth:
        depth -= 1
        step = stack[depth]
        done, at = steps[step, 0], steps[step, 1]
        if done == len(words) and at == len(phones):
            return int(step)
        for advance in range(1 + (done < len(words))):
            word = words[done] if advance else 0
            if word + 1 >= len(lexicon.first):
                continue
            for entry in range(lexicon.first[word], lexicon.first[word + 1]):
                letter, end = lexicon.offsets[entry], at
                while letter < lexicon.offsets[entry + 1] and end < len(phones):
                    if lexicon.phones[letter] != phones[end]:
                        break
                    letter, end = letter + 1, end + 1
                twin = newest[end]
                while twin >= 0 and steps[twin, 0] != done + advance:
                    twin = steps[twin, 3]
                if letter == lexicon.offsets[entry + 1] and twin < 0 and used < len(steps):
                    steps[used, 0], steps[used, 1] = done + advance, end
                    steps[used, 2], steps[used, 3] = step, newest[end]
                    stack[depth], newest[end] = used, used
                    depth, used = depth + 1, used + 1
    return -1


@kernel
def _by_lexicon(
    phones: _Phones, lexicon: WordPhones, word_offsets: Longs, words: Ints, spans: Ints
) -> None:
    for path in range(len(word_offsets) - 1):
        first, last = phones.offsets[path], phones.offsets[path + 1] - 1
        own = words[word_offsets[path] : word_offsets[path + 1]]
        steps = np.empty((8 * (last - first + len(own) + 1), 4), np.int64)
        step = _spell(phones.phone[first:last], own, lexicon, steps)
        while step > 0:
            before = steps[step, 2]
            if steps[step, 0] > steps[before, 0]:
                word = word_offsets[path] + steps[before, 0]
                spans[word, 0] = phones.start[first + steps[before, 1]]
                spans[word, 1] = phones.start[first + steps[step, 1]]
            step = before


class WordTimer(NamedTuple):
    """Times words by phone positions, else by a lexicon, else by the arcs that bear them."""

    ids: TransitionIds | None = None
    positions: Ints | None = None
    lexicon: WordPhones | None = None

    def spans(self, trellis: Trellis, paths: Paths) -> tuple[Longs, Longs, Ints]:
        """Return where each path's words start, their arcs, and their first and end frames."""
        has_word = trellis.word[paths.arcs] != 0
        offsets, arcs = offsets_of(has_word)[paths.offsets], paths.arcs[has_word]
        spans = np.empty((len(arcs), 2), np.int32)
        spans[:, 0] = trellis.time[trellis.source[arcs]]
        spans[:, 1] = trellis.time[trellis.target[arcs]]
        self._refine(trellis, paths, offsets, trellis.word[arcs], spans)
        return offsets, arcs, spans

    def joined_spans(self, trellis: Trellis, paths: Paths, words: Runs) -> Ints:
        """Return the first and end frames of words that are runs of the paths' tokens."""
        by_lexicon = self if self.positions is None else WordTimer()
        tokens, (offsets, bounds) = by_lexicon.spans(trellis, paths)[2], words
        spans = np.column_stack([tokens[bounds[:-1], 0], tokens[bounds[1:] - 1, 1]])
        if self.ids is not None and self.positions is not None:
            _by_position(_phones_of(trellis, paths, self.ids), self.positions, offsets, spans)
        return spans

    def _refine(
        self, trellis: Trellis, paths: Paths, offsets: Longs, words: Ints, spans: Ints
    ) -> None:
        """Overwrite the spans of each path whose phones can be cut into its words."""
        if self.ids is not None:
            phones = _phones_of(trellis, paths, self.ids)
            if self.positions is not None:
                _by_position(phones, self.positions, offsets, spans)
            elif self.lexicon is not None:
                _by_lexicon(phones, self.lexicon, offsets, words, spans)

    def sentence_spans(self, words: Ints, alignment: Ints) -> Ints:
        """Return the first and end frames of each word of one aligned sentence."""
        whole = Paths(np.array([0, len(words)]), np.arange(len(words)))
        return self.spans(_chain(words, alignment), whole)[2]

    def spelt_spans(self, words: Ints, alignment: Ints) -> Ints | None:
        """Like ``sentence_spans``, but return None if the phones do not fit the words."""
        ends = np.array([0, 1])
        chain = _chain(np.zeros(1, np.int32), alignment)
        spans = np.full((len(words), 2), -1, np.int32)
        self._refine(chain, Paths(ends, ends[:1]), ends * len(words), words, spans)
        return None if (spans < 0).any() else spans

    def arc_spans(self, trellis: Trellis, costs: Doubles) -> Doubles:
        """Return the frames of each arc's word on a good path through it; NaN for poor arcs."""
        _, arcs, spans = self.spans(trellis, covering_paths(trellis, costs))
        timed, first = np.unique(arcs, return_index=True)
        table = np.full((len(costs), 2), np.nan)
        table[timed] = spans[first]
        return table


def _chain(words: Ints, alignment: Ints) -> Trellis:
    """Return the one path whose words share an alignment evenly."""
    count = len(words)
    states = np.arange(count + 1, dtype=np.int32)
    offsets = np.linspace(0, len(alignment), count + 1).astype(np.int64)
    first, costs = np.append(np.arange(count + 1), count), np.zeros(count, np.float32)
    time = offsets.astype(np.int32)
    return Trellis(first, states[:-1], states[1:], words, costs, costs, offsets, alignment, time)


def _phones_of(trellis: Trellis, paths: Paths, ids: TransitionIds) -> _Phones:
    count = len(paths.offsets)
    room = (count - 1) * (int(trellis.time[-1]) + 1)
    phones = _Phones(np.zeros(count, np.int64), np.empty(room, np.int32), np.empty(room, np.int32))
    tables = ids.phone, ids.state, ids.is_loop, ids.ends_phone
    if trellis.transition_ids.max(initial=0) >= len(ids.phone) or not _cut_phones(
        paths, trellis.offsets, trellis.transition_ids, tables, phones
    ):
        raise FormatError("its transition-ids do not fit the model.")
    return phones


def _best_arcs(state: Ints, through: Doubles) -> Longs:
    """Return each state's cheapest arc among those that ``state`` assigns to it."""
    order = np.argsort(-through, kind="stable")
    best = np.zeros(state.max() + 1, np.int64)
    best[state[order]] = order
    return best


@kernel
def _cover(
    source: Ints, target: Ints, arriving: Longs, leaving: Longs, wanted: Longs, out: Paths
) -> int:
    covered, count, used = np.zeros(len(source), np.bool_), 0, 0
    for seed in wanted:
        if covered[seed] or count + 1 == len(out.offsets):
            continue
        state = source[seed]
        while state:
            state, used = source[arriving[state]], used + 1
        arc = seed
        for at in range(used - 1, out.offsets[count] - 1, -1):
            arc = arriving[source[arc]]
            out.arcs[at], covered[arc] = arc, True
        arc = seed
        while arc >= 0:
            out.arcs[used], covered[arc] = arc, True
            used += 1
            arc = leaving[target[arc]] if target[arc] < len(leaving) else -1
        count += 1
        out.offsets[count] = used
    return count


def covering_paths(trellis: Trellis, costs: Doubles) -> Paths:
    """Return the best path through each likely word arc that no better path has taken."""
    ahead, behind = costs_from_start(trellis, costs), costs_to_end(trellis, costs)
    through = ahead[trellis.source] + costs + behind[trellis.target]
    wanted = np.flatnonzero((trellis.word != 0) & (through < behind[0] + _NEGLIGIBLE_COST))
    wanted = wanted[np.argsort(through[wanted], kind="stable")]
    longest = round(-costs_from_start(trellis, np.full(len(costs), -1.0))[-1])
    most = min(len(wanted), _MOST_PATHS)
    paths = Paths(np.zeros(most + 1, np.int64), np.empty(most * longest, np.int64))
    best = _best_arcs(trellis.target, through), _best_arcs(trellis.source, through)
    count = _cover(trellis.source, trellis.target, *best, wanted, paths)
    return Paths(paths.offsets[: count + 1], paths.arcs[: paths.offsets[count]])
