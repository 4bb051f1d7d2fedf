"""What makes a step run again, what it then says, and what a move of its directory changes."""

import os
import shutil
from pathlib import Path

import pytest
import spoken_corpus
from conftest import call
from tiny_corpus import write

from boostkit import BoostkitError, read_table
from boostkit.jobs.stage import Stage
from boostkit.pipeline.decode.graph import graph_for

STEPS = """
prepare-custom --nj 1 corpus lexicon.txt data
prepare-lang data/local/dict <UNK> data/tmp data/lang
format-lm data/lang data/local/lm.arpa.gz data/local/dict/lexicon.txt data/lang_test
make-mfcc --nj 1 data/train log mfcc
compute-cmvn-stats --nj 1 data/train log mfcc
subset-data-dir data/train 8 data/few
train-mono --nj 1 --num-iters 4 --max-iter-inc 2 --totgauss 40 data/few data/lang exp/mono
train-boost --nj 1 --rounds 2 --num-iters 2 --dim 9 30 40 data/few data/lang exp/mono b
decode-boost --nj 1 b data/lang_test data/few b/decode
"""
STEPS = {line.split()[0]: line.split() for line in STEPS.strip().splitlines()}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    root, before = tmp_path_factory.mktemp("stamps") / "work", os.getcwd()
    spoken_corpus.write_folder(root, each=5)
    os.chdir(root)
    for step in STEPS.values():
        call(*step)
    os.chdir(before)
    return root


@pytest.fixture
def copy(finished, tmp_path, monkeypatch):
    """A copy under another name, with new times and no attributes, as from ``cp -r``."""
    work = shutil.copytree(finished, tmp_path / "deeper/copy", copy_function=shutil.copyfile)
    monkeypatch.chdir(work)
    return work


def logs():
    return {path: path.read_text() for path in Path().rglob("*.log")}


@pytest.mark.parametrize("is_moved", [False, True])
def test_a_moved_or_copied_directory_redoes_nothing(finished, copy, cli, request, is_moved):
    if is_moved:
        away = finished.rename(finished.with_name("away"))
        request.addfinalizer(lambda: away.rename(finished))
    before = logs()
    for step in [*STEPS.values()] * 2:
        status, _, err = cli(*step)
        assert status == 0 and "Redoing" not in err and ".backup" not in err, err
    assert logs() == before  # every stage that works writes its log
    for script in ("train/wav.scp", "train/feats.scp", "few/cmvn.scp"):
        assert str(finished) not in Path("data", script).read_text()


def test_a_copy_reads_its_own_features_and_leaves_the_original_alone(finished, copy):
    theirs = {path: path.read_bytes() for path in (finished / "mfcc").glob("*.ark")}
    write(Path("conf/mfcc.conf"), ["--num-ceps=7"])
    call(*STEPS["make-mfcc"])
    assert next(iter(read_table("data/train/feats.scp")))[1].shape[1] == 7
    assert {path: path.read_bytes() for path in theirs} == theirs


def test_a_redone_step_names_what_changed(copy, cli):
    step = STEPS["train-mono"]
    assert "because --totgauss has changed from 40 to 41" in cli(*step, "--totgauss", 41).err
    assert "--nj has changed from 1 to 2" in cli(*step, "--totgauss", 41, "--nj", 2).err
    call(*step)
    text = Path("data/few/text")
    text.write_text(text.read_text().replace("\n", " OAK\n", 1))
    assert "because data/few/text has changed." in cli(*step).err
    Path("exp/mono/tree").unlink()
    assert "because exp/mono/tree is missing." in cli(*step).err

    call(*STEPS["make-mfcc"])
    recording = Path(Path("data/train/wav.scp").read_text().splitlines()[0].split(maxsplit=1)[1])
    recording = copy / "corpus" / recording.parent.name / recording.name
    recording.write_bytes(recording.read_bytes()[:-2] + b"\1\1")
    assert f"because {recording} has changed." in cli(*STEPS["make-mfcc"]).err


def test_lang_directories_of_one_name_never_share_a_graph(tiny, tmp_path):
    """A job that waits in a queue must find the graph that its own run made."""
    model, other = shutil.copytree(tiny / "lda", tmp_path / "model"), tmp_path / "other/lang_test"
    arpa = tmp_path / "other.arpa"
    arpa.write_text((tiny / "dict/lm.arpa").read_text().replace("-0.85 BAD", "-3 BAD"))
    call("format_lm", "lang", arpa, "dict/lexicon.txt", other)

    first = graph_for(tiny / "lang_test", model, tmp_path / "spare")
    graph = (first / "HCLG.fst").read_bytes()
    second = graph_for(other, model, tmp_path / "spare")
    assert (first / "HCLG.fst").read_bytes() == graph != (second / "HCLG.fst").read_bytes()
    assert graph_for(tiny / "lang_test", model, tmp_path / "spare") == first
    assert graph_for(other, model, tmp_path / "spare") == second


def test_a_result_whose_input_changed_meanwhile_is_not_kept(tmp_path):
    write(source := tmp_path / "graph", ["ours"])
    refused = pytest.raises(BoostkitError, match="graph changed while")
    with refused, Stage(tmp_path / "out", "decode", [source]) as stage:
        write(source, ["another run's"])
        write(stage.output / "text", ["words"])
    assert [path.name for path in (tmp_path / "out").glob("[!.]*")] == ["log"]
