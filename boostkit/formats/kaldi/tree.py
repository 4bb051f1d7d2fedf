"""Phonetic decision trees, which map a window of phones and a pdf class to a pdf."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from boostkit.arrays import Ints, Longs, offsets_of, owners
from boostkit.errors import FormatError
from boostkit.formats import limits
from boostkit.formats.kaldi import checks
from boostkit.formats.kaldi.wire import Reader, Writer

LEAF, SPLIT, TABLE, EMPTY = range(4)
PDF_CLASS = -1
"""The key of a question about the pdf class. Keys from 0 are positions in the window."""


class Node(NamedTuple):
    """A leaf's ``value`` is its pdf; a question's is its key."""

    kind: int
    value: int = 0
    yes: Sequence[int] = ()
    """A split's sorted set of values that lead to its first child."""
    children: int = 0


class Tree(NamedTuple):
    """Nodes in pre-order, as arrays. A table has one child for each value of its key."""

    context_width: int
    central_position: int
    kind: Ints
    value: Ints
    yes_offsets: Longs
    yes: Ints
    child_offsets: Longs
    children: Ints

    @property
    def num_pdfs(self) -> int:
        """One more than the largest pdf-id."""
        return int(self.value[self.kind == LEAF].max(initial=-1)) + 1

    @staticmethod
    def from_nodes(context_width: int, central_position: int, preorder: Iterable[Node]) -> "Tree":
        """Link nodes that come in pre-order, consuming no more than one tree's worth."""
        nodes: list[Node] = []
        children: list[list[int]] = []
        unfinished: list[int] = []
        for index, node in enumerate(preorder):
            if unfinished:
                children[unfinished[-1]].append(index)
            nodes.append(node)
            children.append([])
            unfinished.append(index)
            if len(unfinished) > limits.TREE_DEPTH:
                raise FormatError(f"the tree is deeper than {limits.TREE_DEPTH} levels.")
            while unfinished and len(children[unfinished[-1]]) == nodes[unfinished[-1]].children:
                unfinished.pop()
            if not unfinished:
                break
        return Tree(
            context_width,
            central_position,
            kind=np.array([node.kind for node in nodes], np.int32),
            value=np.array([node.value for node in nodes], np.int32),
            yes_offsets=offsets_of([len(node.yes) for node in nodes]),
            yes=np.concatenate([np.asarray(node.yes, np.int32) for node in nodes]),
            child_offsets=offsets_of([len(group) for group in children]),
            children=np.array([child for group in children for child in group], np.int32),
        )


def _checked(given: Tree) -> Tree:
    width = checks.whole("Tree.context_width", given.context_width, 1, limits.CONTEXT_WIDTH)
    kind, yes = checks.ints("Tree.kind", given.kind, -1), checks.ints("Tree.yes", given.yes, -1)
    children = checks.ints("Tree.children", given.children, -1)
    tree = Tree(
        width,
        checks.whole("Tree.central_position", given.central_position, 0, width - 1),
        kind,
        checks.ints("Tree.value", given.value, len(kind)),
        checks.offsets("Tree.yes_offsets", given.yes_offsets, len(kind), len(yes)),
        yes,
        checks.offsets("Tree.child_offsets", given.child_offsets, len(kind), len(children)),
        children,
    )
    counts = np.diff(tree.child_offsets)
    if (
        not np.isin(kind, (LEAF, SPLIT, TABLE, EMPTY)).all()
        or (counts != np.where(kind == TABLE, counts, 2 * (kind == SPLIT))).any()
        or len(children) != len(kind) - 1
        or (np.sort(children) != np.arange(1, len(kind))).any()
        or (children <= owners(tree.child_offsets)).any()
    ):
        raise FormatError(
            "the nodes do not form a tree: a split has two children, a leaf none, and every node "
            "but the first is the child of one earlier node."
        )
    for what, values, least, most in (
        ("pdf", tree.value[kind == LEAF], 0, limits.PDFS - 1),
        ("position", tree.value[(kind == SPLIT) | (kind == TABLE)], PDF_CLASS, width - 1),
        ("phone", yes, 0, limits.PHONES - 1),
    ):
        for value in (values.min(initial=0), values.max(initial=0)):
            checks.whole(f"a {what} in the tree", value, least, most)
    if ((np.diff(yes) < 0) & (np.diff(owners(tree.yes_offsets)) == 0)).any():
        raise FormatError("the values of each question in the tree must be sorted.")
    return tree


def _read_node(reader: Reader) -> Node:
    while (tag := reader.expect(b"CE", b"SE", b"TE", b"NULL", b"}", b")")) in (b"}", b")"):
        pass
    if tag == b"NULL":
        return Node(EMPTY)
    if tag == b"CE":
        return Node(LEAF, reader.count("pdfs", limits.PDFS - 1))
    key = reader.integer()
    if tag == b"SE":
        node = Node(SPLIT, key, sorted(reader.integer_list().tolist()), 2)
    else:
        node = Node(TABLE, key, (), reader.count("branches", limits.PHONES))
    reader.expect(b"{" if tag == b"SE" else b"(")
    return node


def read_tree(reader: Reader) -> Tree:
    """Read and check a tree."""
    reader.expect(b"ContextDependency")
    width, central = reader.count("context phones", limits.CONTEXT_WIDTH), reader.integer()
    reader.expect(b"ToPdf")
    tree = Tree.from_nodes(width, central, iter(lambda: _read_node(reader), None))
    while reader.expect(b"}", b")", b"EndContextDependency") != b"EndContextDependency":
        pass
    return _checked(tree)


def write_tree(writer: Writer, tree: Tree) -> None:
    """Write a tree."""
    tree = _checked(tree)
    writer.token(b"ContextDependency")
    writer.integer(tree.context_width)
    writer.integer(tree.central_position)
    writer.token(b"ToPdf")
    pending: list[int | bytes] = [0]
    while pending:
        node = pending.pop()
        if isinstance(node, bytes):
            writer.token(node, newline=True)
            continue
        kind = int(tree.kind[node])
        writer.token((b"CE", b"SE", b"TE", b"NULL")[kind])
        if kind != EMPTY:
            writer.integer(int(tree.value[node]))
        children = tree.children[tree.child_offsets[node] : tree.child_offsets[node + 1]].tolist()
        if kind == SPLIT:
            writer.integer_list(tree.yes[tree.yes_offsets[node] : tree.yes_offsets[node + 1]])
        elif kind == TABLE:
            writer.integer(len(children), unsigned=True)
        if kind in (SPLIT, TABLE):
            writer.token(b"{" if kind == SPLIT else b"(")
            pending += [b"}" if kind == SPLIT else b")", *reversed(children)]
    writer.token(b"EndContextDependency")
