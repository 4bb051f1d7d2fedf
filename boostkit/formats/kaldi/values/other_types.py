"""Kaldi's types that boostkit does not compute with. They are recognised, named and summarised."""

import io
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from boostkit.arrays import Array
from boostkit.errors import FormatError
from boostkit.formats.kaldi.transitions import TransitionModel
from boostkit.formats.kaldi.values.matrix import read_matrix, read_vector
from boostkit.formats.kaldi.wire import BINARY_MARK, Reader, parse_numbers

Facts = dict[str, Any]

_KEPT = 1 << 25  # sizes stand near the start, so no more of a large object is held in memory
_CHUNK = 1 << 14
_BINARY_TAG = re.compile(rb"(\S+) ").match
_TEXT_TAG = re.compile(rb"\s*(<\w+>|BTS(?= \d+ +EV ))\s").match


class Other(NamedTuple):
    """The summary of an object."""

    type: str
    facts: Facts
    values: Array | None = None
    """Numbers whose range is of interest, such as the weights of an example's frames."""
    transitions: TransitionModel | None = None
    """What a model file has before its network."""


class _Body(NamedTuple):
    """An object's bytes, in which values are found by the token before them."""

    data: bytes
    binary: bool

    def at(self, offset: int) -> Reader:
        reader = Reader(io.BytesIO(self.data[offset:]), size=len(self.data) - offset)
        reader.binary = self.binary
        return reader

    def after(self, token: bytes) -> Reader:
        if (found := self.data.find(token + b" ")) < 0:
            raise FormatError(f"{token.decode()} is missing. The file is cut short or damaged.")
        return self.at(found + len(token) + 1)

    def integers(self, **tokens: bytes) -> Facts:
        present = {name: token for name, token in tokens.items() if token + b" " in self.data}
        return {name: self.after(token).integer() for name, token in present.items()}


def _ubm(body: _Body) -> Facts:
    means = b"<MEANS_INVVARS>" if b"<MEANS_INVVARS>" in body.data else b"<MEANS_INVCOVARS>"
    return dict(zip(("gaussians", "dim"), read_matrix(body.after(means)).shape, strict=True))


def _extractor(body: _Body) -> Facts:
    if b"<M> " not in body.data:
        return {}
    reader = body.after(b"<M>")
    gaussians, (dim, ivector_dim) = reader.integer(), read_matrix(reader).shape
    return {"gaussians": gaussians, "dim": dim, "ivector_dim": ivector_dim}


def _accumulators(body: _Body) -> Facts:
    return body.integers(dim=b"<VECSIZE>", gaussians=b"<NUMCOMPONENTS>", classes=b"<NUMCLASSES>")


def _nnet3(body: _Body) -> Facts:
    config = body.data.partition(b"<NumComponents>")[0].decode(errors="replace")
    inputs = re.findall(r"^input-node name=(\S+) dim=(\d+)", config, re.M)
    return {
        "inputs": {name: int(dim) for name, dim in inputs},
        "outputs": re.findall(r"^output-node name=(\S+)", config, re.M),
    } | body.integers(components=b"<NumComponents>")


def _example(body: _Body) -> Facts:
    parts = re.findall(rb"<Nnet(?:Io|ChainSup|DiscriminativeSup)> (\S+) <I1V>", body.data)
    frames = {
        name.decode(errors="replace"): body.after(b"> " + name + b" <I1V>").integer()
        for name in parts
    }
    return {"frames": frames.get("output", 0), "rows_by_name": frames}


def _example_weights(body: _Body) -> Array | None:
    """Return chain's weights of the derivatives, or else the weights of the sparse targets."""
    if b"<DW2> " in body.data:
        return read_vector(body.after(b"<DW2>"))
    targets = body.data.partition(b"<NnetIo> output ")[2]
    if body.binary:
        rows = re.findall(rb"SV \x04.{4}\x04.{4}((?:\x04.{4}\x04.{4})*)", targets, re.S)
        return np.frombuffer(b"".join(rows), "V6,<f4")["f1"] if rows else None
    rows = re.findall(rb"dim=\d+ \[([^\]]*)\]", targets)
    return parse_numbers(b" ".join(rows), np.float32)[1::2] if rows else None


class _Type(NamedTuple):
    name: str
    facts: Callable[[_Body], Facts] = lambda body: {}
    is_closed: bool = True
    """Whether it always ends with the closing form of its first token."""


_TYPES = {
    b"<DiagGMM>": _Type("diagonal UBM", _ubm),
    b"<FullGMM>": _Type("full-covariance UBM", _ubm),
    b"<IvectorExtractor>": _Type("i-vector extractor", _extractor),
    b"<IvectorExtractorStats>": _Type("i-vector extractor statistics"),
    b"<Plda>": _Type("PLDA model", lambda body: {"dim": len(read_vector(body.at(0)))}),
    b"<GMMACCS>": _Type("UBM accumulators", _accumulators),
    b"<NUMPDFS>": _Type("GMM accumulators", lambda body: {"pdfs": body.at(0).integer()}, False),
    b"<LDAACCS>": _Type("LDA accumulators", _accumulators),
    b"<MlltAccs>": _Type("MLLT accumulators"),
    b"BTS": _Type("tree statistics", lambda body: {"contexts": body.at(0).integer()}, False),
    b"<Questions>": _Type("tree questions"),
    b"<Nnet3>": _Type("nnet3 network", _nnet3),
    b"<Nnet3Eg>": _Type("nnet3 example", _example),
    b"<Nnet3ChainEg>": _Type("nnet3 chain example", _example),
    b"<Nnet3DiscriminativeEg>": _Type("nnet3 discriminative example", _example),
    b"<Supervision>": _Type(
        "chain supervision", lambda body: body.integers(frames=b"<FramesPerSeq>")
    ),
    b"<Nnet>": _Type("nnet1 or nnet2 network", is_closed=False),
    b"<NnetExample>": _Type("nnet2 example"),
    b"<SGMM>": _Type("SGMM"),
    b"<ConstArpaLm>": _Type("constant ARPA language model"),
    b"<LinearVtln>": _Type("linear VTLN transforms"),
    b"<REGTREE>": _Type("regression tree"),
    b"<BASISFMLLRPARAM>": _Type("fMLLR basis"),
    **dict.fromkeys((b"FP", b"DP"), _Type("packed matrix", is_closed=False)),
    b"SM": _Type("sparse matrix", is_closed=False),
    b"SV": _Type("sparse vector", is_closed=False),
}


def next_type(reader: Reader) -> str | None:
    """Name the type of the next object, if it is one of these.

    >>> [next_type(Reader(io.BytesIO(text))) for text in (b"<DiagGMM> <GCONSTS>", b"<unk> yes")]
    ['diagonal UBM', None]
    """
    head = reader.peek(64)
    found = _BINARY_TAG(head[2:]) if head.startswith(BINARY_MARK) else _TEXT_TAG(head)
    return _TYPES[found[1]].name if found and found[1] in _TYPES else None


def skip_through(reader: Reader, closing: bytes) -> tuple[bytes, bool]:
    """Consume through a token, or all that is left. Return its start, and whether it was found."""
    kept = bytearray()
    while True:
        piece = reader.peek(_CHUNK)
        found = piece.find(closing)
        is_last = found >= 0 or len(piece) < _CHUNK
        size = found + len(closing) if found >= 0 else len(piece) - len(closing) * (not is_last)
        kept += piece[: size * (len(kept) < _KEPT)]
        reader.skip(size)
        if is_last:
            return bytes(kept), found >= 0


def read_other(reader: Reader, *, in_table: bool) -> Other:
    """Consume an object that starts with a token, after its binary mark."""
    kind = _TYPES[token := reader.expect(*_TYPES)]
    name = kind.name
    data, closed = skip_through(reader, b"</" + token[1:])
    if kind.is_closed and not closed:
        raise FormatError(f"the {name} has no end. The file is cut short: copy or make it again.")
    body = _Body(data, reader.binary)
    facts = kind.facts(body)
    if token == b"<Nnet3>" and not reader.at_end() and reader.peek(13) == b"<LeftContext>":
        for fact, tag in (("left_context", b"<LeftContext>"), ("right_context", b"<RightContext>")):
            reader.expect(tag)
            facts[fact] = reader.integer()
        reader.expect(b"<Priors>")
        facts["priors"] = len(read_vector(reader))
    elif not in_table and not reader.at_end():
        name = "fMMI transform" if token == b"<DiagGMM>" else name
        while piece := reader.peek(_CHUNK):
            reader.skip(len(piece))
    return Other(name, facts, _example_weights(body) if kind.facts is _example else None)
