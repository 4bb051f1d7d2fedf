"""Growing a phonetic decision tree: best split first, then merging leaves that hardly differ."""

import dataclasses
import heapq
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from boostkit.acoustic.clustering import agglomerate, pooled_likelihood
from boostkit.acoustic.statistics import Moments
from boostkit.acoustic.tree_stats import TreeStats
from boostkit.arrays import Bools, Doubles, Ints, Longs
from boostkit.formats.corpus.lang_dir import Root
from boostkit.formats.kaldi.topology import Topology
from boostkit.formats.kaldi.tree import LEAF, PDF_CLASS, SPLIT, TABLE, Node, Tree
from boostkit.jit import vector_kernel

_MIN_GAIN = 300.0  # log-likelihood that a split must add


@dataclasses.dataclass(eq=False)
class _Branch:
    """A node while the tree grows. A leaf has ``events`` and no ``children``."""

    events: Longs
    key: int = 0
    yes: Sequence[int] = ()
    children: list["_Branch"] = dataclasses.field(default_factory=list)
    pdf: int = -1

    def preorder(self) -> Iterator["_Branch"]:
        pending = [self]
        while pending:
            branch = pending.pop()
            yield branch
            pending += reversed(branch.children)

    def node(self) -> Node:
        if not self.children:
            return Node(LEAF, self.pdf)
        return Node(SPLIT if self.yes else TABLE, self.key, self.yes, len(self.children))


@vector_kernel
def _best_question(
    values: Ints, table: Doubles, events: Longs, answers: Bools
) -> tuple[float, int]:
    """Return the gain and number of the best question; ``answers[q, value]`` tells yes from no."""
    width = table.shape[1]
    slot_of, present = np.full(answers.shape[1], -1), np.empty(answers.shape[1], np.int64)
    sums, count = np.zeros((min(len(events), answers.shape[1]), width)), 0
    for event in events:
        value = values[event]
        if value < 0:
            return 0.0, 0
        if slot_of[value] < 0:
            slot_of[value], present[count] = count, value
            count += 1
        row = sums[slot_of[value]]
        for d in range(width):
            row[d] += table[event, d]
    whole, side, rest = np.zeros(width), np.empty(width), np.empty(width)
    for slot in range(count):
        for d in range(width):
            whole[d] += sums[slot, d]
    best_gain, best, unsplit = 0.0, 0, pooled_likelihood(whole)
    for question in range(len(answers)):
        ayes = 0
        for slot in range(count):
            ayes += answers[question, present[slot]]
        if ayes == 0 or ayes == count:
            continue
        for d in range(width):
            side[d] = 0.0
        for slot in range(count):
            if answers[question, present[slot]] == (2 * ayes < count):  # sum the smaller side
                for d in range(width):
                    side[d] += sums[slot, d]
        for d in range(width):
            rest[d] = whole[d] - side[d]
        gain = pooled_likelihood(side) + pooled_likelihood(rest) - unsplit
        if gain > best_gain + 1e-4:  # so that rounding does not choose among equal questions
            best_gain, best = gain, question
    return best_gain, best


def _answers(questions: Sequence[Sequence[int]], values: int) -> Bools:
    answers = np.zeros((len(questions), max([values, *(max(q) + 1 for q in questions)])), bool)
    for row, question in zip(answers, questions, strict=True):
        row[list(question)] = True
    return answers


class Chance(NamedTuple):
    """Each node may ask only a random share of the questions, as in a random forest."""

    share: float = 1.0
    seed: int = 0

    def allowed(self, count: int, node: Sequence[int]) -> Longs:
        """Draw a node's questions. They depend on the node alone, not on the order of growth."""
        return np.flatnonzero(np.random.default_rng([self.seed, *node]).random(count) < self.share)


_NO_CHANCE = Chance()


def _grow(
    leaves: list[_Branch],
    stats: TreeStats,
    questions: Sequence[Sequence[int]],
    splits: int,
    chance: Chance,
) -> float:
    """Split at most ``splits`` times, and return the least gain that was accepted."""
    columns = np.ascontiguousarray(stats.events.T)
    by_class = [range(size + 1) for size in range(columns[-1].max())]
    asked = {
        key: by_class if key == PDF_CLASS else questions for key in range(-1, len(columns) - 1)
    }
    answers = {key: _answers(asked[key], columns[key].max() + 1) for key in asked}
    queue: list[tuple[float, int, int, int, _Branch]] = []

    def best_about(key: int, events: Longs) -> tuple[float, int]:
        if chance.share == 1 or key == PDF_CLASS:
            return _best_question(columns[key], stats.moments.table, events, answers[key])
        drawn = chance.allowed(len(questions), (key, len(events), *(columns[:, events[0]] + 1)))
        gain, best = _best_question(columns[key], stats.moments.table, events, answers[key][drawn])
        return gain, int(drawn[best]) if gain else 0

    def consider(leaf: _Branch) -> None:
        if len(leaf.events) > 1:
            tried = {key: best_about(key, leaf.events) for key in asked}
            key = max(tried, key=lambda k: round(tried[k][0], 3))
            heapq.heappush(queue, (-tried[key][0], int(leaf.events[0]), key, tried[key][1], leaf))

    for leaf in leaves:
        consider(leaf)
    least = np.inf
    while queue and splits > 0 and -queue[0][0] > _MIN_GAIN:
        loss, _, key, question, leaf = heapq.heappop(queue)
        least, splits = min(least, -loss), splits - 1
        yes = answers[key][question, columns[key][leaf.events]]
        leaf.key, leaf.yes = key, sorted(set(asked[key][question]))
        leaf.children = [_Branch(leaf.events[yes]), _Branch(leaf.events[~yes])]
        for child in leaf.children:
            consider(child)
    return least if least < np.inf else 0.0


def _root_branch(root: Root, topology: Topology, stats: TreeStats, central: int) -> _Branch:
    branch = _Branch(np.flatnonzero(np.isin(stats.events[:, central], root.phones)))
    if not root.shared:
        hmms = topology.by_phone()
        classes = 1 + max(max(state[:2]) for phone in root.phones for state in hmms[phone])
        of_event = stats.events[branch.events, -1]
        branch.key = PDF_CLASS
        branch.children = [_Branch(branch.events[of_event == c]) for c in range(classes)]
    return branch


def _dispatch(roots: Sequence[Root], branches: Sequence[_Branch], central: int) -> Iterator[Node]:
    """Yield the whole tree: questions that halve the roots until one is left, then its branch."""
    if len(roots) > 1:
        half = len(roots) // 2
        yield Node(SPLIT, central, sorted(p for root in roots[:half] for p in root.phones), 2)
        yield from _dispatch(roots[:half], branches[:half], central)
        yield from _dispatch(roots[half:], branches[half:], central)
    else:
        yield from (branch.node() for branch in branches[0].preorder())


def build_tree(
    stats: TreeStats,
    roots: Sequence[Root],
    questions: Sequence[Sequence[int]],
    topology: Topology,
    *,
    central: int,
    leaves: int,
    cluster_thresh: float = -1.0,
    chance: Chance = _NO_CHANCE,
) -> tuple[Tree, Moments]:
    """Return a tree with at most ``leaves`` pdfs, unless the roots have more, and their sums.

    Leaves of one root merge while that loses less than ``cluster_thresh``, or, if it is negative,
    less than the weakest split gained.
    """
    branches = [_root_branch(root, topology, stats, central) for root in roots]
    starts = [branch.children or [branch] for branch in branches]
    growing = [
        leaf for root, group in zip(roots, starts, strict=True) if root.split for leaf in group
    ]
    least = _grow(growing, stats, questions, leaves - sum(map(len, starts)), chance)
    threshold = least - 1e-3 if cluster_thresh < 0 else cluster_thresh
    per_pdf: list[Doubles] = []
    for start in (leaf for group in starts for leaf in group):
        ends = [branch for branch in start.preorder() if not branch.children]
        table = np.array([stats.moments.table[leaf.events].sum(axis=0) for leaf in ends])
        clusters = {number: [number] for number in range(len(ends))}
        for loss, kept, merged in agglomerate(table):
            if loss >= threshold:
                break
            clusters[kept] += clusters.pop(merged)
        for members in clusters.values():
            for member in members:
                ends[member].pdf = len(per_pdf)
            per_pdf.append(table[members].sum(axis=0))
    nodes = _dispatch(roots, branches, central)
    return Tree.from_nodes(stats.events.shape[1] - 1, central, nodes), Moments(np.array(per_pdf))


def monophone_tree(sets: Sequence[Sequence[int]], topology: Topology) -> Tree:
    """Return the tree that gives each set of phones one pdf per pdf class."""
    nothing = TreeStats(np.zeros((0, 2), np.int32), Moments(np.zeros((0, 1))))
    roots = [Root(list(phones), shared=False, split=False) for phones in sets]
    branches = [_root_branch(root, topology, nothing, 0) for root in roots]
    for pdf, leaf in enumerate(leaf for branch in branches for leaf in branch.children):
        leaf.pdf = pdf
    return Tree.from_nodes(1, 0, _dispatch(roots, branches, 0))
