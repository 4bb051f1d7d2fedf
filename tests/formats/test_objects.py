"""Every kind of object survives writing and reading, and nothing else gets past the parsers."""

import dataclasses
import gzip
import struct
import tracemalloc

import numpy as np
import pytest
from format_samples import (
    MAKERS,
    SINGLE_KINDS,
    TABLE_KINDS,
    check_any_bytes,
    plain,
    sample,
    stored_forms,
)

from boostkit import BoostkitError, Posterior, read_object, read_table, write_object, write_table
from boostkit.formats import limits
from boostkit.formats.kaldi import objects
from boostkit.formats.text import read_lines

FORMS = pytest.mark.parametrize("binary", [True, False], ids=["binary", "text"])


def test_every_kind_has_a_generator():
    assert set(MAKERS) == set(objects.KINDS)


@FORMS
@pytest.mark.parametrize("kind", TABLE_KINDS)
def test_tables_round_trip_by_archive_and_script(tmp_path, kind, binary):
    items = [(f"u{seed}", sample(kind, seed)) for seed in range(30)]
    write_table(f"ark,scp{'' if binary else ',t'}:{tmp_path}/a.ark,{tmp_path}/a.scp", items)
    for name in ("a.ark", "a.scp"):
        for given in (kind, None):
            assert plain(list(read_table(tmp_path / name, given))) == plain(items)


@FORMS
@pytest.mark.parametrize("kind", [*SINGLE_KINDS, "matrix", "vector", "fst", "lattice"])
def test_single_objects_round_trip(tmp_path, kind, binary):
    for seed in range(15):
        write_object(tmp_path / "x", value := sample(kind, seed), binary=binary)
        assert plain(read_object(tmp_path / "x", kind)) == plain(value)
        assert plain(read_object(tmp_path / "x")) == plain(value)


@FORMS
@pytest.mark.parametrize(
    ("kind", "value"),
    [
        ("matrix", np.zeros((0, 0), np.float32)),
        ("matrix", np.array([[np.inf, -np.inf, 0.5]], np.float32)),
        ("vector", np.zeros(0, np.float32)),
        ("int-vector", np.zeros(0, np.int32)),
        ("int-vector", np.array([0, -(2**31), 2**31 - 1])),
        ("posterior", Posterior(np.array([0]), np.zeros(0, int), np.zeros(0))),
        ("posterior", Posterior(np.array([0, 0, 0]), np.zeros(0, int), np.zeros(0))),
        ("posterior", Posterior(np.array([0, 1]), np.array([4]), np.array([0.5]))),
        ("number", 0),
        ("number", -7),
        ("words", []),
        ("words", ["["]),
    ],
)
def test_empty_and_extreme_objects_round_trip(tmp_path, kind, value, binary):
    items = [("a", value), ("b", sample(kind)), ("c", value)]
    write_table(f"ark{'' if binary else ',t'}:{tmp_path}/a", items)
    assert plain(list(read_table(tmp_path / "a", kind))) == plain(items)


def test_a_text_lattice_keeps_a_start_that_has_no_arcs(tmp_path):
    lattice = dataclasses.replace(sample("lattice"), start=9, num_states=10)
    write_table(f"ark,t:{tmp_path}/a", {"u": lattice})
    assert plain(dict(read_table(tmp_path / "a", "lattice"))["u"]) == plain(lattice)


def test_doubles_stay_doubles(tmp_path):
    write_object(tmp_path / "x", np.array([[1 / 3]], ">f8"))
    assert read_object(tmp_path / "x").tolist() == [[1 / 3]]


def edited(kind, **changes):
    value = sample(kind, 1)
    changes = {name: change(getattr(value, name)) for name, change in changes.items()}
    return (
        value._replace(**changes)
        if isinstance(value, tuple)
        else dataclasses.replace(value, **changes)
    )


def test_lists_and_wide_types_are_converted(tmp_path):
    wide = edited("lattice", word=list, graph_cost=np.float64, target=np.int64, offsets=np.int32)
    write_object(tmp_path / "x", wide)
    assert plain(read_object(tmp_path / "x")) == plain(sample("lattice", 1))


@FORMS
@pytest.mark.parametrize(
    ("value", "message"),
    [
        (np.zeros((2, 2, 2)), "one or two dimensions"),
        (np.array(["a"]), "floats or integers"),
        (np.array([2**31]), "32 bits"),
        (2**31, "integer from"),
        ([1.0, 2.0], "numpy array"),
        (["a b"], "white space"),
        (["\ud800"], "UTF-16"),
        ("hello", "list of words"),
        (edited("posterior", weights=lambda w: w[1:]), "Posterior.weights"),
        (edited("posterior", offsets=lambda o: o[::-1]), "Posterior.offsets"),
        (edited("posterior", ids=lambda i: i + 0.5), "must hold integers"),
        (edited("lattice", start=lambda _: 99), "Lattice.start"),
        (edited("lattice", word=lambda w: w[1:]), "Lattice.word"),
        (edited("lattice", word=lambda w: w + 1), "word 0"),
        (edited("lattice", source=lambda s: s[::-1]), "order of source"),
        (edited("lattice", target=lambda t: t + 99), "state outside"),
        (edited("lattice", graph_cost=lambda c: c * np.nan), "NaN"),
        (edited("lattice", transition_ids=lambda i: -i), "below 1"),
        (edited("lattice", compact=lambda _: False), "one frame per arc"),
        (edited("fst", arcs=lambda a: a[:, :3]), "Fst.arcs"),
        (edited("fst", final=lambda f: f[1:]), "Fst.offsets"),
        (edited("fst", start=lambda _: 1.5), "Fst.start"),
        (edited("model", mixtures=lambda m: m._replace(inv_vars=-m.inv_vars)), "variance"),
        (edited("model", mixtures=lambda m: m._replace(weights=m.weights[1:])), "Mixtures.weights"),
        (edited("transition-model", log_probs=lambda p: p[1:]), "do not match"),
        (edited("transition-model", states=lambda s: s[::-1]), "sorted"),
        (edited("topology", phones=lambda p: p[:1]), "each HMM"),
        (edited("tree", children=lambda c: c * 0), "do not form a tree"),
        (edited("tree", central_position=lambda _: 3), "central_position"),
        (edited("tree", value=lambda v: v - 9), "in the tree"),
    ],
)
def test_inconsistent_objects_are_refused_before_writing(tmp_path, value, message, binary):
    with pytest.raises(BoostkitError, match=f"out: .*{message}"):
        write_object(tmp_path / "out", value, binary=binary)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e300, 3e38])
def test_values_that_compression_cannot_hold_are_refused(tmp_path, value):
    with pytest.raises(BoostkitError, match=r"key u: .*cannot be compressed"):
        write_table(tmp_path / "a", {"u": np.full((2, 2), value)}, compress="auto")


def mutated(rng, data):
    at, size = int(rng.integers(len(data))), int(rng.integers(1, 9))
    numbers = [struct.pack("<i", n) for n in (0, -1, 2**30, 2**31 - 1, -(2**31), 0x7F800001)]
    tokens = [b" nan ", b"-", b" 1e999 ", b"99999999999", b"\n", b"\n\n", b"]", b" [ ", b",", b"_"]
    edits = [
        data[:at],
        data[:at] + data[at + size :],
        data[:at] + data[max(0, at - size) :],
        data[:at] + rng.bytes(1) + data[at + 1 :],
        data[:at] + numbers[rng.integers(len(numbers))] + data[at + 4 :],
        data[:at] + tokens[rng.integers(len(tokens))] + data[at + size // 2 :],
    ]
    return edits[rng.integers(len(edits))]


@pytest.mark.parametrize("kind", MAKERS)
def test_mutated_files_give_usable_values_or_our_error(kind):
    rng, files = np.random.default_rng(0), list(stored_forms(kind, range(2)))
    assert all(check_any_bytes(data, kind) for data in files)
    outcomes = {
        bool(check_any_bytes(mutated(rng, files[n % len(files)]), kind)) for n in range(500)
    }
    assert outcomes == {True, False}


def sized(*numbers):
    return b"".join(struct.pack("<Bi", 4, number) for number in numbers)


def fst_header(container, arc_type, states, arcs=0):
    names = b"".join(struct.pack("<i", len(name)) + name for name in (container, arc_type))
    return struct.pack("<i", 2125659606) + names + struct.pack("<iiQqqq", 2, 0, 3, 0, states, arcs)


@pytest.mark.parametrize("packed", [False, True], ids=["file", "gzip"])
@pytest.mark.parametrize(
    ("kind", "header"),
    [
        ("matrix", b"\0BFM " + sized(2**30, 13)),
        ("matrix", b"\0BFM " + sized(2**20, 100)),
        ("matrix", b"\0BFM " + sized(0, 2**30)),
        ("matrix", b"\0BDM " + sized(-1, 13)),
        ("matrix", b"\0BCM " + struct.pack("<ffii", 0, 1, 2**30, 13)),
        ("matrix", b"\0BCM2 " + struct.pack("<ffii", 0, 1, 0, 2**30)),
        ("vector", b"\0BFV " + sized(2**29)),
        ("int-vector", b"\0B" + sized(2**29, 1)),
        ("posterior", b"\0B" + sized(2**29, 1)),
        ("posterior", b"\0B" + sized(1, 2**28)),
        ("lattice", fst_header(b"vector", b"compactlattice44", 2**27)),
        ("lattice", b"\n0\t2000000000\t1\t0,0,\n\n"),
        ("fst", fst_header(b"vector", b"standard", 2**30)),
        ("fst", fst_header(b"const", b"standard", 1, 2**30)),
    ],
)
def test_a_huge_claim_is_refused_without_allocating(tmp_path, kind, header, packed):
    check_any_bytes(next(stored_forms(kind, [0])), kind)  # loading kernels takes memory too
    data = b"big " + header + bytes(64)
    (tmp_path / "a").write_bytes(gzip.compress(data) if packed else data)
    tracemalloc.start()
    try:
        with pytest.raises(BoostkitError, match="key big at byte 4"):
            list(read_table(tmp_path / "a", kind))
        assert tracemalloc.get_traced_memory()[1] < 20 << 20
    finally:
        tracemalloc.stop()


def chain_of_splits(depth):
    tree = "SE 0 [ 1 ] { CE 0 " * depth + "CE 1 " + "} " * depth
    return f"ContextDependency 3 1 ToPdf {tree}EndContextDependency "


def one_hmm(phone=1, states=1):
    emitting = "".join(
        f"<State> {s} <PdfClass> 0 <Transition> {s + 1} 1 </State> " for s in range(states)
    )
    entry = f"<ForPhones> {phone} </ForPhones> {emitting}<State> {states} </State>"
    return f"<Topology> <TopologyEntry> {entry} </TopologyEntry> </Topology> "


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        (lambda n: chain_of_splits(n - 1), limits.TREE_DEPTH),
        (
            lambda n: f"ContextDependency {n} 0 ToPdf CE 0 EndContextDependency",
            limits.CONTEXT_WIDTH,
        ),
        (lambda n: f"ContextDependency 1 0 ToPdf CE {n} EndContextDependency", limits.PDFS - 1),
        (lambda n: one_hmm(phone=n), limits.PHONES - 1),
        (lambda n: one_hmm(states=n - 1), limits.HMM_STATES),
    ],
)
def test_objects_read_up_to_a_limit_and_name_it_beyond(tmp_path, text, limit):
    (tmp_path / "x").write_text(text(limit))
    write_object(tmp_path / "copy", read_object(tmp_path / "x"))
    (tmp_path / "x").write_text(text(limit + 1))
    with pytest.raises(BoostkitError, match=str(limit)):
        read_object(tmp_path / "x")


def test_long_keys_and_lines_are_refused(tmp_path):
    path = tmp_path / "a"
    write_table(path, {"k" * limits.KEY_BYTES: np.ones(1)})
    assert len(list(read_table(path))) == 1
    path.write_bytes(b"k" + path.read_bytes())
    with pytest.raises(BoostkitError, match=f"longer than {limits.KEY_BYTES} bytes"):
        list(read_table(path))
    path.write_bytes(b"u " + b"a" * (limits.LINE_BYTES + 1) + b"\n")
    for read in (read_lines, read_table):
        with pytest.raises(BoostkitError, match="64 MB"):
            list(read(path))


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_lines_keep_their_numbers_across_the_pieces_of_a_long_file(tmp_path, end):
    lines = ["é" * (n % 7) for n in range(60_000)]
    (path := tmp_path / "a").write_bytes(end.join(lines).encode())
    assert list(read_lines(path)) == [(n, line) for n, line in enumerate(lines, 1) if line]
    path.write_bytes(end.join([*lines, "a\0", "b"]).encode())
    with pytest.raises(BoostkitError, match="line 60001 holds a NUL"):
        list(read_lines(path))
