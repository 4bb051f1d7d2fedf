"""Kaldi's types that boostkit only summarises, and alignments shown as phones."""

import json
import struct
from pathlib import Path

import numpy as np
import pytest
from format_samples import sample
from tiny_corpus import LEXICON

from boostkit import read_table, write_table
from boostkit.errors import BoostkitError
from boostkit.formats.kaldi.objects import value_bytes
from boostkit.formats.kaldi.values.alignment import Posterior
from boostkit.formats.kaldi.values.matrix import write_array
from boostkit.formats.kaldi.wire import Writer

CONFIG = (
    b"\ninput-node name=ivector dim=4\ninput-node name=input dim=5\noutput-node name=output\n\n"
)
ROW, GRID = np.ones(3, np.float32), np.ones((3, 2), np.float32)
UBM = "<DiagGMM>", "<WEIGHTS>", ROW, "<MEANS_INVVARS>", GRID, "<INV_VARS>", GRID, "</DiagGMM>"
OBJECTS = {
    "diagonal UBM": (UBM, {"gaussians": 3, "dim": 2}),
    "fMMI transform": ((*UBM, "0:1.0", GRID), {"gaussians": 3}),
    "i-vector extractor": (
        ("<IvectorExtractor>", "<w_vec>", ROW, "<M>", 1, GRID, "</IvectorExtractor>"),
        {"gaussians": 1, "dim": 3, "ivector_dim": 2},
    ),
    "GMM accumulators": ((ROW, "<NUMPDFS>", 7, "<GMMACCS>", "</GMMACCS>"), {"pdfs": 7}),
    "LDA accumulators": (("<LDAACCS>", "<VECSIZE>", 9, "</LDAACCS>"), {"dim": 9}),
    "tree statistics": (("BTS", 12, "EV", 4), {"contexts": 12}),
    "nnet3 network": (
        ("<Nnet3>", CONFIG, "<NumComponents>", 2, GRID, "</Nnet3>"),
        {"inputs": {"ivector": 4, "input": 5}, "outputs": ["output"], "components": 2},
    ),
}


def stored(parts, binary, mark=True):
    writer = Writer(binary)
    writer.raw(b"\0B" * (binary and mark))
    for part in parts:
        ways = {str: lambda word: writer.token(word.encode()), bytes: writer.raw}
        ways |= {int: writer.integer, float: writer.real}
        ways.get(type(part), lambda values: write_array(writer, values))(part)
    return writer.value()


def items(*values):
    return b"".join(struct.pack("<Bf" if isinstance(v, float) else "<Bi", 4, v) for v in values)


@pytest.fixture
def inspect(cli, tmp_path):
    def run(content, *options):
        (tmp_path / "file").write_bytes(content)
        status, out, err = cli("inspect_ark", "--json", *options, tmp_path / "file")
        return json.loads(out) if status == 0 else err

    return run


@pytest.mark.parametrize("binary", [True, False])
@pytest.mark.parametrize("name", OBJECTS)
def test_objects_are_summarised_and_otherwise_refused_by_name(inspect, cli, tmp_path, name, binary):
    parts, wanted = OBJECTS[name]
    assert (wanted | {"type": name}).items() <= inspect(stored(parts, binary)).items()
    status, _, err = cli("copy_table", tmp_path / "file", tmp_path / "copy")
    assert status == 1 and name in err and "damaged" not in err
    assert not (tmp_path / "copy").exists()


@pytest.mark.parametrize("binary", [True, False])
def test_an_nnet3_model_shows_its_inputs_outputs_and_context(inspect, binary):
    rest = *OBJECTS["nnet3 network"][0], "<LeftContext>", 11, "<RightContext>", 8, "<Priors>", ROW
    whole = value_bytes(sample("model").transitions, binary=binary) + stored(rest, binary, False)
    wanted = {"type": "nnet3 model", "left_context": 11, "right_context": 8, "priors": 3, "pdfs": 3}
    assert (wanted | OBJECTS["nnet3 network"][1]).items() <= inspect(whole).items()
    assert "cut short" in inspect(whole[: whole.index(b"</Nnet3>")])


def test_an_unknown_binary_object_is_named_by_its_token(inspect):
    assert "of the type <Novelty>" in inspect(stored(("<Novelty>", 3), True))
    assert "Gaussian-level posteriors" in inspect(b"u \0B" + items(1, 1, 0) + b"FV " + items(0))


@pytest.mark.parametrize("binary", [True, False])
def test_examples_show_the_weights_of_their_frames(inspect, tmp_path, binary):
    output = "<NnetChainSup>", "output", "<I1V>", 3, "<DW2>", np.float32([0.5, 1, 3])
    example = stored(("<Nnet3ChainEg>", *output, "</NnetChainSup>", "</Nnet3ChainEg>"), binary)
    facts = inspect(b"a " + example + b"b " + example)
    assert (facts["type"], facts["frames"]["total"]) == ("nnet3 chain example", 6)
    assert (facts["values"]["min"], facts["values"]["max"]) == (0.5, 3)
    with pytest.raises(BoostkitError, match="'nnet3 chain example', but a matrix is needed"):
        list(read_table(tmp_path / "file", "matrix"))


@pytest.mark.parametrize(
    ("entry", "kind", "start"),
    [
        (b"\0B" + items(2, 1, 12, 7, 30), "pairs", "1 12; 7 30"),
        (b"\0B" + items(1, 1, 98), "pairs", "1 98"),
        (b"\0B" + items(2, 0.0, 12.0, 12.0, 30.5), "pairs", "0 12; 12 30.5"),
        (b"\0B" + items(2, 2, 5, 6, 2, 7, 8), "int-lists", "5 6; 7 8"),
        (b"1 12 ; 7 30 \n", "pairs", "1 12; 7 30"),
        (b"5 6 ; 7 ; \n", "int-lists", "5 6; 7"),
    ],
)
def test_pairs_and_nested_lists_are_told_from_posteriors(inspect, tmp_path, entry, kind, start):
    facts = inspect(b"a " + entry + b"b " + entry)
    assert (facts["type"], facts["count"], facts["entries"][1]["start"]) == (kind, 2, start)
    for wanted in ("int-vector", "posterior"):
        with pytest.raises(BoostkitError, match="it holds a list of"):
            list(read_table(tmp_path / "file", wanted))


def test_a_posterior_with_two_items_a_frame_is_no_table_of_pairs(inspect, tmp_path):
    posterior = Posterior(np.array([0, 1, 1]), np.int32([4]), np.float32([0.5]))
    write_table(tmp_path / "post", {"a": posterior})
    assert inspect((tmp_path / "post").read_bytes())["type"] == "posterior"


def test_alignments_show_as_phones_with_times(tiny, cli):
    status, out, _ = cli("inspect_ark", "--json", "--phones", "--key", "ann-00", "ali/ali.1.gz")
    (entry,) = json.loads(out)["entries"]
    phones = entry["phones"]
    assert [one["begin"] for one in phones] == [0, *(one["end"] for one in phones[:-1])]
    assert status == 0 and phones[-1]["end"] == pytest.approx(entry["length"] / 100)
    said = " ".join(one["phone"].split("_")[0] for one in phones if one["phone"] != "SIL")
    words = Path("train/text").read_text().splitlines()[0].split()[1:]
    assert said.replace("d i o", "d o") == " ".join(LEXICON[word][0] for word in words)
    assert "SIL" in cli("inspect_ark", "--phones", "true", "ali/ali.1.gz").out
    status, _, err = cli("inspect_ark", "--model", "mono/final.mdl", "ali/ali.1.gz")
    assert status == 1 and "no alignment of mono/final.mdl" in err
