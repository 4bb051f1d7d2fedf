"""Phonetic decision trees, which map a window of phones and a pdf class to a pdf."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from boostkit.arrays import Ints, Longs, offsets_of
from boostkit.errors import FormatError
from boostkit.formats import limits
from boostkit.formats.wire import Reader, Writer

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


def _read_node(reader: Reader, width: int) -> Node:
    while (tag := reader.expect(b"CE", b"SE", b"TE", b"NULL", b"}", b")")) in (b"}", b")"):
        pass
    if tag == b"NULL":
        return Node(EMPTY)
    if tag == b"CE":
        return Node(LEAF, reader.count("pdfs", limits.PDFS - 1))
    key = reader.integer()
    if not PDF_CLASS <= key < width:
        raise FormatError(f"the tree asks about position {key} of a window of {width} phones.")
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
    if not 0 <= central < width:
        raise FormatError(f"the central position {central} is outside a window of {width} phones.")
    reader.expect(b"ToPdf")
    tree = Tree.from_nodes(width, central, iter(lambda: _read_node(reader, width), None))
    while reader.expect(b"}", b")", b"EndContextDependency") != b"EndContextDependency":
        pass
    return tree


def write_tree(writer: Writer, tree: Tree) -> None:
    """Write a tree."""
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
