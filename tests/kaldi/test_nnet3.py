"""Untrained nnet3 models, made and checked by Kaldi's own programs."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from conftest import call
from numpy.testing import assert_allclose
from table_learner import write_chain_tree
from tiny_corpus import DIM, LDA, SHORT, SIZES, table, write

from boostkit import BoostkitError, read_table, write_object, write_table
from boostkit.formats.own.ensemble import read_ensemble
from boostkit.jobs.executors import Jobs
from boostkit.lattices.paths import best_path
from boostkit.lattices.trellis import to_trellis
from boostkit.pipeline.boost.ivectors import ivectors_for
from boostkit.pipeline.store.dataset import Dataset
from boostkit.pipeline.store.learners.interface import Nnet3Options, SpeakerInputs
from boostkit.pipeline.store.model_dir import ModelDir

NETWORK = """input-node name=input dim={dim}
input-node name=ivector dim=2
component name=a type=AffineComponent input-dim={width} output-dim={pdfs} param-stddev=0.1
component-node name=a component=a input=Append(Offset(input,-2),input,ReplaceIndex(ivector,t,0))
output-node name=output input=a"""
CMVN = "apply-cmvn --norm-vars=true --utt2spk=ark:test/utt2spk scp:test/cmvn.scp"


@pytest.fixture(scope="module")
def kaldi(kaldi_programs):
    def run(*lines):
        command = ["bash", "-eo", "pipefail", "-c", "\n".join(lines)]
        done = subprocess.run(command, env=kaldi_programs, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


@pytest.fixture(scope="module")
def nnet3(kaldi, tiny_root, tmp_path_factory):
    """A chain model and a model with priors, with random weights and random i-vectors."""
    root, rng = tmp_path_factory.mktemp("nnet3"), np.random.default_rng(0)
    write_chain_tree(tiny_root / "lda", root / "chain")
    (root / "xent").mkdir()
    for name in ("tree", "final.mdl", "phones.txt"):
        shutil.copyfile(tiny_root / "lda" / name, root / "xent" / name)
    for model in (root / "chain", root / "xent"):
        pdfs = ModelDir(model).transitions.num_pdfs
        write(root / "config", [NETWORK.format(dim=DIM, width=2 * DIM + 2, pdfs=pdfs)])
        write(model / "cmvn_opts", ["--norm-vars=true"])
        write_object(root / "counts", rng.uniform(1, 9, pdfs))
        kaldi(
            f"nnet3-init {root}/config - | nnet3-am-init {model}/final.mdl - {root}/0.mdl",
            f"cp {root}/0.mdl {model}/final.mdl",
        )
    kaldi(f"nnet3-am-adjust-priors {root}/0.mdl {root}/counts {root}/xent/final.mdl")
    for name in ("train", "test"):
        write(root / name / "ivector_period", [10])
        features = read_table(tiny_root / name / "feats.scp")
        ivectors = {key: rng.normal(size=((len(rows) + 9) // 10, 2)) for key, rows in features}
        write_table(f"ark,scp:{root}/{name}/iv.ark,{root}/{name}/ivector_online.scp", ivectors)
    call("mkgraph", tiny_root / "lang_test", root / "chain", root / "graph")
    return root


def ivectors(nnet3, name="test"):
    return f"--online-ivectors=scp:{nnet3}/{name}/ivector_online.scp --online-ivector-period=10"


@pytest.mark.parametrize(
    ("name", "factor", "scale", "files", "normalise"),
    [
        ("chain", 3, 10, {}, CMVN),
        ("xent", 1, 1, {}, CMVN),
        ("xent", 1, 1, {"cmvn_opts": None}, "copy-feats"),
        (
            *("chain", 3, 10, {"online_cmvn": "", "cmvn_opts": "--cmn-window=600"}),
            "apply-cmvn-online --spk2utt=ark:test/spk2utt MODEL/global_cmvn.stats",
        ),
    ],
    ids=["chain", "priors", "no-cmvn", "online-cmvn"],
)
def test_scores_are_kaldis(tiny, nnet3, kaldi, tmp_path, name, factor, scale, files, normalise):
    model = shutil.copytree(nnet3 / name, tmp_path / "a model")
    for file, text in files.items():
        (model / file).unlink() if text is None else write(model / file, [text])
    normalise = normalise.replace("MODEL", f"'{model}'")
    kaldi(
        f"matrix-sum scp:test/cmvn.scp '{model}/global_cmvn.stats'",
        f"{normalise} scp:test/feats.scp ark:- | nnet3-compute --use-priors {ivectors(nnet3)} "
        f"--frames-per-chunk=21 --frame-subsampling-factor={factor} '{model}/final.mdl' "
        f"ark:- ark:{tmp_path}/out",
    )
    wanted, dataset = dict(read_table(tmp_path / "out")), Dataset(Path("test"), Jobs(1), pieces=3)
    inputs = SpeakerInputs(nnet3=Nnet3Options(nnet3 / "test", frames_per_chunk=21))
    learner = ModelDir(model).learner(dataset, inputs)
    assert any(shard.cut_speakers for shard in dataset.shards)
    for shard in dataset.shards:
        for key, scores in zip(shard.keys, learner.score(shard), strict=True):
            assert_allclose(scores.table(), scale * wanted.pop(key), atol=1e-3)
    assert not wanted


@pytest.mark.parametrize("is_online", [False, True])
def test_a_config_in_cmvn_opts_is_found_and_copied(tiny, nnet3, kaldi, tmp_path, is_online):
    def scores(model):
        dataset = Dataset(Path("test"), Jobs(1))
        learner = ModelDir(model).learner(
            dataset, SpeakerInputs(nnet3=Nnet3Options(nnet3 / "test"))
        )
        return next(learner.score(dataset.shards[0])).table()

    model = shutil.copytree(nnet3 / "chain", tmp_path / "s5/exp/tdnn")
    if is_online:
        kaldi(f"matrix-sum scp:test/cmvn.scp {model}/global_cmvn.stats; touch {model}/online_cmvn")
    wanted = scores(model)
    write(model / "cmvn_opts", ["--config=conf/online_cmvn.conf"])
    write(tmp_path / "s5/conf/online_cmvn.conf", ["# a comment", "--norm-vars=true"])
    assert_allclose(scores(model), wanted)
    given = "--online-ivector-dir", nnet3 / "test", "--beam", 200, "test", "lang"
    call("align_si", *given, model, tmp_path / "copy")
    shutil.rmtree(tmp_path / "s5/conf")
    assert_allclose(scores(tmp_path / "copy"), wanted)
    with pytest.raises(BoostkitError, match=r"names conf/online_cmvn\.conf, which is neither"):
        scores(model)


def test_a_chain_model_decodes_as_in_kaldi(tiny, nnet3, kaldi, tmp_path):
    model, graph = nnet3 / "chain", nnet3 / "graph"
    options = "--online-ivector-dir", nnet3 / "test", "--beam", 30, "--lattice-beam", 1
    call("decode", *options, "--skip-scoring", "true", graph, "test", model / "decode")
    kaldi(
        f"{CMVN} scp:test/feats.scp ark:- | nnet3-latgen-faster {ivectors(nnet3)} --beam=30 "
        f"--lattice-beam=3 --acoustic-scale=1 --frame-subsampling-factor=3 {model}/final.mdl "
        f"{graph}/HCLG.fst ark:- ark:- | lattice-scale --acoustic-scale=10 ark:- ark:{tmp_path}/lat"
    )

    def best_cost(lattice):
        costs = (trellis := to_trellis(lattice)).costs(1 / 11)
        return costs[best_path(trellis, costs)].sum()

    ours = table(model / "decode", "lat")
    for key, lattice in read_table(tmp_path / "lat", "lattice"):
        assert best_cost(ours.pop(key)) == pytest.approx(best_cost(lattice), abs=0.01)
    assert not ours


def test_subsampled_weights_reach_chain_examples(tiny, nnet3, kaldi, tmp_path, cli):
    given = "train", "lang", "lda", "ali", "denlats", tmp_path
    call("get_frame_weights", "--frame-subsampling-factor", 3, *given)
    kaldi(
        "gunzip -c ali/ali.*.gz | ali-to-phones --write-lengths lda/final.mdl ark:- ark:- |",
        f"chain-get-supervision --frame-subsampling-factor=3 {nnet3}/chain/{{tree,final.mdl}} "
        "ark:- ark:- | nnet3-chain-get-egs --frame-subsampling-factor=3 --num-frames=30 "
        f"--deriv-weights-rspecifier=scp:{tmp_path}/weights.scp "
        f"scp:train/feats.scp ark:- ark:{tmp_path}/egs",
    )
    weights, whole = dict(read_table(tmp_path / "weights.scp")), []
    for name, example in read_table(tmp_path / "egs"):
        key, _, start = name.rpartition("-")
        shares = example.values / weights[key][int(start) // 3 :][:10]
        assert np.isclose(shares[:, None], [0.5, 1]).any(1).all()  # chunks may share a frame
        whole += list(example.values[shares > 0.9])
    assert len(whole) > 200 and np.ptp(whole) > 0.1
    facts = json.loads(cli("inspect_ark", "--json", nnet3 / "chain/final.mdl").out)
    assert (facts["type"], facts["left_context"], facts["right_context"]) == ("nnet3 model", 2, 0)


def test_a_chain_model_is_round_one_before_mixtures(tiny, nnet3, tmp_path, cli):
    options = "--rounds", 2, "--first-model", nnet3 / "chain", "--mmi-iters", 0, *SHORT, *LDA
    options += "--online-ivector-dir", nnet3 / "train", "--denlats-opts", "--lattice-beam 1"
    call(
        "train_boost",
        *options,
        "--system-weights",
        "uniform",
        *SIZES,
        "train",
        "lang",
        "ali",
        tmp_path,
    )
    assert read_ensemble(tmp_path).kind == "mixed"
    assert (tmp_path / "1/final.mdl").read_bytes() == (nnet3 / "chain/final.mdl").read_bytes()
    given = "--lattice-beam", 1, tmp_path, "lang_test", "test", tmp_path / "out"
    status, _, err = cli("decode_boost", *given)
    assert status == 1 and "Give --online-ivector-dir" in err
    call("decode_boost", "--online-ivector-dir", nnet3 / "test", *given)
    assert len((tmp_path / "out/text").read_text().splitlines()) == 24


def test_an_ensemble_keeps_its_extractor_for_new_data(tiny, nnet3, kaldi, tmp_path):
    given, source = shutil.copytree(nnet3 / "train", tmp_path / "iv"), tmp_path / "extractor"
    write(source / "empty.conf", [])
    write(source / "splice.conf", ["--left-context=0", "--right-context=0"])
    write_object(source / "lda", np.eye(DIM - 1, dtype=np.float32))
    files = {"cmvn-config": "empty.conf", "splice-config": "splice.conf", "lda-matrix": "lda"}
    files |= {"global-cmvn-stats": "stats", "diag-ubm": "dubm", "ivector-extractor": "ie"}
    config = [f"--{option}={source / name}" for option, name in files.items()]
    write(given / "conf/ivector_extractor.conf", [*config, "--ivector-period=7"])
    feats = f"'ark:select-feats 0-{DIM - 2} scp:test/feats.scp ark:- |'"  # as if without pitch
    kaldi(
        f"compute-cmvn-stats {feats} {source}/stats",
        f"gmm-global-init-from-feats --num-gauss=6 --num-iters=2 {feats} {source}/dubm",
        f"gmm-global-to-fgmm {source}/dubm - |",
        f"ivector-extractor-init --ivector-dim=2 --use-weights=false - {source}/ie",
        f"ivector-extract-online2 --config={given}/conf/ivector_extractor.conf "
        f"ark:test/spk2utt {feats} ark:{tmp_path}/wanted",
    )
    options = "--rounds", 1, "--first-model", nnet3 / "chain", "--online-ivector-dir", given
    options += "--denlats-opts", "--lattice-beam 1", "--system-weights", "uniform"
    call("train_boost", *options, *SIZES, "train", "lang", "ali", tmp_path / "exp")
    shutil.rmtree(source)
    made = ivectors_for(tmp_path / "exp", Path("test"), tmp_path / "new")
    ours = dict(read_table(made / "ivector_online.scp"))
    for key, wanted in read_table(tmp_path / "wanted"):
        assert_allclose(ours.pop(key), wanted, atol=1e-5)
    assert not ours and (made / "ivector_period").read_text() == "7\n"


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("other data", "no i-vectors for eve-00"),
        ("other extractor", "another extractor"),
        ("other features", "needs features of dimension 5"),
        ("cut model", "cut short"),
        ("wrong period", "nnet3-compute failed"),
        ("no program", "nnet3-compute is needed"),
    ],
)
def test_faults_are_named(tiny, nnet3, tmp_path, cli, monkeypatch, fault, words):
    model, data = shutil.copytree(nnet3 / "chain", tmp_path / "model"), Path("test")
    given = shutil.copytree(nnet3 / ("train" if fault == "other data" else "test"), tmp_path / "iv")
    if fault == "other extractor":
        write(model / "final.ie.id", ["a"]), write(given / "final.ie.id", ["b"])
    if fault == "other features":
        data = shutil.copytree(data, tmp_path / "data")
        lines = (data / "feats.scp").read_text().splitlines()
        write(data / "feats.scp", [f"{line}[:,0:2]" for line in lines])
    if fault == "cut model":
        (model / "final.mdl").write_bytes((model / "final.mdl").read_bytes()[:-200])
    if fault == "wrong period":
        write(given / "ivector_period", [1])
    if fault == "no program":
        monkeypatch.setenv("PATH", "/nowhere"), monkeypatch.setenv("KALDI_ROOT", "/neither")
    options = "--nj", 1, "--online-ivector-dir", given
    status, _, err = cli("decode", *options, nnet3 / "graph", data, model / "decode")
    assert status == 1 and words in err
    assert fault != "no program" or ("/nowhere" in err and "/neither/src" in err)
