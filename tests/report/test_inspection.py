"""inspect_ark and copy_table."""

import json
import os
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from format_samples import MAKERS, SINGLE_KINDS, TABLE_KINDS, plain, sample

from boostkit import read_object, read_table, write_object, write_table
from boostkit.formats.corpus.audio import write_wav
from boostkit.inspection.statistics import Histogram, Spread

LATTICE = "u\n0 1 1 1,0,1_1\n0 1 2 0,20,1_1\n1 2 3 0,0,1\n2\n\n"
WORDS = "<eps> 0\nyes 1\nno 2\n$\\end$ 3\n"


@pytest.fixture(autouse=True)
def inside(tmp_path, monkeypatch):
    (tmp_path / "a/b/c/d/e").mkdir(parents=True)  # so that nothing else is nearby
    monkeypatch.chdir(tmp_path / "a/b/c/d/e")


@pytest.fixture
def inspect(cli):
    def run(*arguments):
        status, out, err = cli("inspect_ark", "--json", *arguments)
        assert status == 0, err
        return json.loads(out, parse_constant=pytest.fail)

    return run


@pytest.mark.parametrize("flags", ["ark", "ark,t"])
@pytest.mark.parametrize("kind", TABLE_KINDS)
def test_the_type_of_any_table_is_found(inspect, cli, kind, flags):
    write_table(f"{flags},scp:a.gz,a.scp", {f"u{n}": sample(kind, n) for n in range(3)})
    os.link("a.scp", "list")
    for source in ("a.gz", "a.scp", "scp:list", "list", "ark:gunzip -c a.gz |"):
        facts = inspect(source)
        assert (facts["type"], facts["count"]) == (kind, 3)
    assert [entry["key"] for entry in inspect("--key", "u1", "a.gz")["entries"]] == ["u1"]
    assert "u2" in cli("inspect_ark", "a.gz").out


@pytest.mark.parametrize("binary", [True, False])
@pytest.mark.parametrize("kind", [*SINGLE_KINDS, "matrix", "vector", "fst"])
def test_the_type_of_any_single_object_is_found(inspect, kind, binary):
    write_object("cmvn.ark", sample(kind), binary=binary)
    assert inspect("cmvn.ark")["type"] == inspect("cat cmvn.ark |")["type"] == kind


def test_matrices_show_shapes_ranges_and_where_nans_are(inspect):
    items = {"b": np.array([[1.0, 3.0]]), "a": np.array([[np.nan, np.inf]] * 2)}
    offsets = write_table("a.ark", items)
    facts = inspect("a.ark")
    assert facts["rows"] == {"total": 3, "min": 1, "max": 2} and not facts["sorted"]
    assert facts["values"] == {"min": 1, "max": 3, "mean": 2, "std": 1, "nan": 2, "inf": 2}
    assert facts["faulty_keys"] == ["a"] and facts["entries"][1]["mean"] is None
    assert inspect(f"a.ark:{offsets['a']}")["rows"] == 2


def test_weights_show_a_histogram_and_their_effective_frames(inspect):
    write_table("w.ark", {"a": np.array([0.0, 1.0]), "b": np.array([1.0, 2.0])})
    facts = inspect("w.ark")
    assert facts["effective_frames"] == pytest.approx(16 / 6)
    assert [(row["from"], row["count"]) for row in facts["histogram"]] == [(0, 1), (1, 2), (2, 1)]


def test_streamed_statistics_equal_those_of_all_values():
    rng = np.random.default_rng(0)
    values, spread, histogram = (
        rng.normal(size=900) * 10 ** rng.normal(0, 4, 900),
        Spread(),
        Histogram(),
    )
    for piece in np.split(values, [0, 1, 500]):
        spread.add(piece)
        histogram.add(piece)
    assert (spread.facts()["mean"], spread.facts()["std"]) == pytest.approx(
        (values.mean(), values.std())
    )
    assert sum(row["count"] for row in histogram.bins()) == len(values)
    for row in histogram.bins():
        assert row["count"] == ((row["from"] <= values) & (values < row["to"])).sum()


def test_lattices_show_frames_depth_and_the_best_path_in_nearby_words(inspect):
    for name, content in (("exp/decode/lat", LATTICE), ("exp/graph/words.txt", WORDS)):
        Path(name).parent.mkdir(parents=True)
        Path(name).write_text(content)
    for source in ("exp/decode/lat", "ark:cat exp/decode/lat |"):
        (entry,) = inspect(source)["entries"]
        assert (entry["frames"], entry["depth"], entry["best_path"]) == (3, 5 / 3, "yes $\\end$")
    Path("other.txt").write_text("nein 2\n")
    facts = inspect("--words", "other.txt", "--acoustic-scale", 0.01, "exp/decode/lat")
    assert facts["entries"][0]["best_path"] == "nein 3"


def test_faulty_lattices_are_listed(inspect):
    Path("lat").write_text(LATTICE + "loop\n0 0 1 0,0,\n0\n\nempty\n\n")
    assert inspect("lat")["faulty_keys"] == ["loop", "empty"]


def test_models_and_trees_show_their_sizes(inspect):
    write_object("final.mdl", model := sample("model"))
    facts = inspect("final.mdl")
    assert (facts["phones"], facts["pdfs"], facts["gaussians"]) == (
        3,
        3,
        len(model.mixtures.weights),
    )
    Path("tree").write_text(
        "ContextDependency 3 1 ToPdf SE 0 [ 1 ] { CE 0 TE -1 2 ( CE 4 NULL ) } EndContextDependency"
    )
    assert [inspect("tree")[name] for name in ("pdfs", "leaves", "questions", "depth")] == [
        5,
        2,
        2,
        2,
    ]


def test_commands_inside_files_run_only_when_asked(cli, inspect):
    write_object("m", np.ones((2, 3)))
    write_wav(Path("a.wav"), np.zeros(4000), 8000)
    Path("feats.scp").write_text("u touch ran; cat m |\n")
    Path("wav.scp").write_text("u touch ran; cat a.wav |\n")
    for source in ("feats.scp", "wav.scp", "scp:cat feats.scp |"):
        status, _, err = cli("inspect_ark", source)
        assert status == 1 and "--run-commands true" in err
    assert inspect("ark:feats.scp")["type"] == "words" and not Path("ran").exists()
    assert inspect("--run-commands", "true", "feats.scp")["rows"]["total"] == 2
    assert inspect("--run-commands", "true", "wav.scp")["seconds"]["total"] == 0.5


def test_text_in_a_file_cannot_steer_the_terminal(cli):
    Path("text").write_text("u \x1b[2Jhello\n")
    assert "\\x1b[2Jhello" in cli("inspect_ark", "text").out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--key z a.ark", "has no key z"),
        ("missing.ark", "missing.ark: no such file"),
        ("--plot a.doc a.ark", ".png"),
        ("--plot a.png --key empty a.ark", "nothing to plot"),
        ("--plot a.png tree", "not the type tree"),
        ("--key u tree", "single object"),
        ("noise", "noise: "),
        ("cut.ark", "key u at byte 2"),
    ],
)
def test_faults_get_one_paragraph(cli, arguments, message):
    write_table("a.ark", {"u": np.ones((9, 9)), "empty": np.ones((0, 0))})
    write_object("tree", sample("tree"))
    Path("noise").write_bytes(np.random.default_rng(0).bytes(500))
    Path("cut.ark").write_bytes(Path("a.ark").read_bytes()[:99])
    status, out, err = cli("inspect_ark", *arguments.split())
    assert (status, out, err.count("\n")) == (1, "", 1) and message in err


def test_memory_does_not_grow_with_the_table(inspect):
    write_table("a.ark", ((f"u{n}", np.ones((200, 40), np.float32)) for n in range(500)))
    inspect("--key", "u0", "a.ark")
    tracemalloc.start()
    count, peak = inspect("a.ark")["count"], tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 500 and peak < os.path.getsize("a.ark") / 20


def test_matrices_from_standard_input_need_no_slow_import():
    script = Path(__file__).parents[2] / "utils/inspect_ark.py"
    command = [sys.executable, "-X", "importtime", script, "ark:-"]
    done = subprocess.run(
        command, input="u [\n 1 2 ]\n", capture_output=True, text=True, check=True
    )
    assert "matrix" in done.stdout
    assert not any(name in done.stderr for name in ("numba", "matplotlib", "scipy", "soundfile"))


@pytest.mark.parametrize("kind", ["matrix", "vector", "int-vector", "posterior", "lattice"])
def test_plots_are_written(inspect, kind):
    value = sample(kind, 1)
    if kind in ("matrix", "vector"):
        value.flat[:2] = np.nan, np.inf
    write_table("a.ark", {"$\\中\udce9$": value})
    inspect("--plot", "a.png", "a.ark")
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")


def test_weights_are_plotted_over_their_words(inspect, cli):
    Path("ali").mkdir()
    Path("ali/lat.1.gz").write_text(LATTICE)
    Path("words.txt").write_text(WORDS)
    write_table("w.ark", {"u": np.ones(3), "v": np.ones(3)})
    inspect("--plot", "a.svg", "--ali", "ali", "w.ark")
    assert "<!-- yes -->" in Path("a.svg").read_text()
    assert (
        "no alignment for v"
        in cli("inspect_ark", "--plot=a.svg", "--ali=ali", "--key=v", "w.ark").err
    )


def test_kaldis_alignments_and_transcripts_give_the_words(inspect, expected):
    weights, alignments = expected / "train/weights.ark", expected.parent / "exp/tri2b_ali"
    inspect("--plot", "a.svg", "--key", "fash-an251-b", "--ali", alignments, weights)
    assert "<!-- YES -->" in Path("a.svg").read_text()


@pytest.mark.parametrize("kind", MAKERS)
def test_copying_to_text_and_back_restores_the_data(cli, kind):
    if kind in TABLE_KINDS:
        write_table("a", items := [(f"u{n}", sample(kind, n)) for n in range(3)])
        assert cli("copy_table", "ark:a", "ark,t:b").status == 0
        assert cli("copy_table", "ark:cat b |", "ark,scp:c,c.scp").status == 0
        assert plain(list(read_table("c.scp"))) == plain(items)
    else:
        write_object("a", sample(kind))
        cli("copy_table", "--binary=false", "a", "b")
        cli("copy_table", "b", "c")
        assert Path("c").read_bytes() == Path("a").read_bytes()
    assert b"\0" not in Path("b").read_bytes()


def test_copying_compresses_and_expands(cli):
    write_object("m", matrix := np.arange(40.0).reshape(10, 4))
    cli("copy_table", "--compress", "true", "m", "packed")
    cli("copy_table", "--compression-method", 5, "m", "bytes")
    assert (
        Path("packed").read_bytes()[:5] == b"\0BCM " and Path("bytes").read_bytes()[:5] == b"\0BCM3"
    )
    cli("copy_table", "packed", "packed")
    assert Path("packed").read_bytes()[:5] == b"\0BFM "
    np.testing.assert_allclose(read_object("packed"), matrix, atol=0.1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--compress", "ark:v", "ark:out"], "only matrices"),
        (["--compress", "ark:v", "ark,t:out"], "text has no compressed form"),
        (["ark:cat v; head -c 9 v |", "ark,scp:out,out.scp"], "key u"),
        (["cat m; false |", "out"], "status 1"),
        (["m", "ark,scp:out,out.scp"], "single object"),
    ],
)
def test_a_failed_copy_leaves_nothing(cli, arguments, message):
    write_table("v", {"u": np.ones(3)})
    write_object("m", np.ones((1, 1)))
    status, _, err = cli("copy_table", *arguments)
    assert status == 1 and message in err and sorted(os.listdir()) == ["m", "v"]


@pytest.mark.parametrize("kind", ["vector", "matrix", "integers", "number"])
def test_totals_do_not_depend_on_how_many_entries_are_listed(cli, tmp_path, kind):
    random = np.random.default_rng(0)
    rows = [random.normal(size=(random.integers(1, 300), 2)).astype("f4") for _ in range(600)]
    rows[550][0, 0] = 0 if kind == "integers" else np.nan
    shape = {
        "vector": np.ravel,
        "matrix": np.asarray,
        "integers": lambda values: (9 * values[:, 0]).astype("i4"),
        "number": lambda values: float(values[0, 0]),
    }[kind]
    write_table(tmp_path / "a.ark", {f"u{n:03d}": shape(values) for n, values in enumerate(rows)})
    few, every = (
        json.loads(cli("inspect_ark", "--json", "--entries", count, tmp_path / "a.ark").out)
        for count in (2, 600)
    )
    assert few.pop("entries") == every.pop("entries")[:2]
    assert few.pop("values") == pytest.approx(every.pop("values")) and few == every
    assert few.get("faulty_keys") == (None if kind == "integers" else ["u550"])
