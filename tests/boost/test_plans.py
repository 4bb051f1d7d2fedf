"""Presets, the plan that an ensemble keeps, and the two kinds of frame weight."""

import json
import shutil

import numpy as np
import pytest
import soundfile
from conftest import ROOT, call, release_work
from spoken_corpus import RATE, speak
from tiny_corpus import LEXICON, SHORT, SIZES, write

import boostkit
from boostkit.formats.own.ensemble import read_ensemble
from boostkit.formats.own.plan import read_plan
from boostkit.pipeline.boost.planning import plans, releases
from boostkit.pipeline.boost.planning.choice import choose_as_second_release
from boostkit.pipeline.boost.planning.facts import Facts
from boostkit.pipeline.boost.planning.presets import MIXED
from boostkit.pipeline.ensemble.ensemble_decoding import EnsembleOptions
from boostkit.pipeline.prepare.unrecorded_settings import recipe_settings

QUICK = *SHORT, "--mmi-iters", 0, "--nj", 1
WIDE = {"acwt": "0.0625", "lattice_beam": "7"}


def models(exp):
    files = (
        path for name in ("final.mdl", "network.safetensors") for path in exp.glob(f"*/{name}")
    )
    return {path.relative_to(exp): (path.read_bytes(), path.stat().st_mtime_ns) for path in files}


def searched(out):
    """The settings that a decode directory was made with."""
    stamp = json.loads((out / ".decode.done").read_text())
    return {name.rpartition(".")[2]: spelt[0] for name, spelt in stamp["settings"].items()}


@pytest.fixture
def given(tiny, sat):
    return *SIZES, "train", "lang", sat / "ali"


@pytest.fixture(scope="module")
def mixed(tiny_root, sat, tmp_path_factory):
    """Two rounds of the preset mixed, with a dev set and a model for rescoring."""
    exp = tmp_path_factory.mktemp("mixed") / "exp"
    options = "--dev", tiny_root / "test", "--rescore", tiny_root / "dict/lm.arpa", "--patience", 0
    given = *SIZES, tiny_root / "train", tiny_root / "lang", sat / "ali", exp
    call("train_boost", "--preset", "mixed", "--rounds", 2, "--seed", 7, *QUICK, *options, *given)
    return exp


@pytest.fixture
def copy(mixed):
    """A copy beside the ensemble, where its relative paths still hold."""
    shutil.rmtree(exp := mixed.with_name("copy"), ignore_errors=True)
    return shutil.copytree(mixed, exp, symlinks=True)


@pytest.mark.parametrize(
    ("facts", "name", "mmi_iters"),
    [
        (Facts(2.0, 28, True), "mixed", None),
        (Facts(1.999, 28, True), "mixtures", None),
        (Facts(5.0, 28, False), "mixtures", None),
        (Facts(5.0, 28, True, front_end="paper"), "paper", None),
        (Facts(5.0, 28, True, front_end="encoder"), "encoder", 1),
        (Facts(0.2, 4, False, is_word_list=True), "word-list", 0),
        (Facts(0.2, 4, False, is_word_list=True, front_end="encoder"), "encoder", 0),
    ],
)
def test_the_second_releases_choices(facts, name, mmi_iters):
    preset, reason = choose_as_second_release(facts)
    assert (preset.name, preset.training.get("mmi_iters")) == (name, mmi_iters) and reason


def test_auto_gives_a_large_adapted_corpus_the_network_and_options_win(given, tmp_path):
    data = shutil.copytree("train", tmp_path / "train")
    keys = [line.split()[0] for line in (data / "utt2spk").read_text().splitlines()]
    write(data / "utt2dur", [f"{key} {5.3 * 3600 / len(keys)}" for key in keys])
    exp = tmp_path / "exp"
    call("train_boost", "--preset=auto", "--rounds=1", *QUICK, *SIZES, data, *given[3:], exp)
    settings, plan = read_ensemble(exp).settings, read_plan(exp)
    assert plan.preset == MIXED and "5.3 hours" in plan.reason
    assert settings["learners"].startswith("sat; sat --leaves-factor 0.35; tdnn --unweighted;")
    assert (settings["rounds"], settings["num_iters"]) == (1, 6) and plan.search == {}


def test_more_rounds_need_no_option_repeated(copy, given, cli):
    before = models(copy)
    outcome = cli("train_boost", "--rounds", 3, *given, copy)
    assert outcome.status == 0 and "--seed=7" in outcome.err
    assert before.items() < models(copy).items() and (copy / "3/network.safetensors").is_file()
    assert len(read_ensemble(copy).settings["dev_wers"]) == 3 and (copy / "rescoring").is_dir()


def test_a_control_follows_the_plan_of_the_ensemble_that_it_shares(mixed, given, tmp_path):
    call("train_boost", "--method=uniform", "--share-with", mixed, *given, tmp_path)
    ours, theirs = read_ensemble(tmp_path).settings, read_ensemble(mixed).settings
    assert all(ours[name] == theirs[name] for name in ("learners", "seed", "rounds", "dev_opts"))
    assert (tmp_path / "1/final.mdl").samefile(mixed / "1/final.mdl") and ours[
        "method"
    ] == "uniform"


def test_decoding_searches_and_rescores_as_tuning_did_unless_told(mixed, tiny, tmp_path):
    assert read_plan(mixed).search == WIDE
    call("decode_boost", "--skip-scoring", mixed, "lang_test", "test", tmp_path / "a")
    for out in (tmp_path / "a/2", mixed / "2/dev/0"):
        assert (searched(out)["acwt"], searched(out)["lattice_beam"]) == ("0.0625", "7.0")
        assert (out / "rescored/lat.1.gz").is_file()

    options = "--skip-scoring", "--lattice-beam", 6, "--rescore", "none"  # 6 is the default
    call("decode_boost", *options, mixed, "lang_test", "test", tmp_path / "b")
    out = tmp_path / "b/2"
    assert (searched(out)["acwt"], searched(out)["lattice_beam"]) == ("0.0625", "6.0")
    assert not (out / "rescored").exists()


@pytest.mark.parametrize("in_python", [False, True])
def test_transcribe_gets_the_search_too(mixed, tmp_path, monkeypatch, in_python):
    def note(_exp, _options, search, _jobs):
        raise LookupError(search.acwt, search.lattice_beam)

    monkeypatch.setattr("boostkit.pipeline.ensemble.transcription.recogniser", note)
    (audio := tmp_path / "a.wav").touch()
    with pytest.raises(LookupError, match=r"0\.0625, 5"):
        if in_python:
            boostkit.transcribe(mixed, audio, lattice_beam=5)
        call("transcribe", "--lattice-beam", 5, mixed, audio)


def test_without_a_preset_only_a_line_without_options_goes_on_from_the_plan(given, tmp_path):
    call("train_boost", *QUICK, "--rounds", 1, "--seed", 7, *given, tmp_path)
    call("train_boost", "--nj", 1, "--rounds", 2, *given, tmp_path)
    assert read_ensemble(tmp_path).settings["seed"] == 7
    call("train_boost", *QUICK, "--rounds", 1, *given, tmp_path)
    assert read_ensemble(tmp_path).settings["seed"] == 0


def test_the_plan_is_stored_before_round_1(given, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("boostkit.pipeline.boost.trainers.mixtures.MixtureTrainer.train", interrupt)
    with pytest.raises(KeyboardInterrupt):
        call("train_boost", "--preset", "paper", "--seed", 7, *given, tmp_path)
    plan = read_plan(tmp_path)
    assert (plan.preset.name, plan.given) == ("paper", {"seed": "7"})


def test_a_refused_option_is_not_kept(copy, given, cli):
    before = read_plan(copy)
    assert "none.scp" in cli("train_boost", "--frame-weights", "scp:none.scp", *given, copy).err
    assert "must be one of auto, plain" in cli("train_boost", "--preset", "mixd", *given, copy).err
    assert read_plan(copy) == before


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"format_version": 99}, "Upgrade"),
        ({"preset": []}, "damaged"),
        ({"given": 3}, "damaged"),
        ({"search": {"beam": "wide"}}, "--beam must be a number"),
    ],
)
def test_a_damaged_plan_is_named(mixed, tmp_path, change, words):
    content = json.loads((mixed / "plan.json").read_text())
    (tmp_path / "plan.json").write_text(json.dumps(content | change))
    with pytest.raises(boostkit.BoostkitError, match=f"plan.json.*{words}"):
        plans.with_search_of(tmp_path, EnsembleOptions(), ())


@pytest.mark.parametrize(
    ("release", "name", "known_as"),
    [("0.1.0", "adapted", releases.FIRST), ("7d7f66d", "mixed", releases.SECOND)],
)
def test_a_released_ensemble_keeps_its_learners_under_auto(
    release, name, known_as, tmp_path, monkeypatch
):
    monkeypatch.chdir(release_work(tmp_path, release))
    exp = tmp_path / "exp" / name
    settings, before = read_ensemble(exp).settings, models(exp)
    lines = json.loads((ROOT / f"tests/release/{release}.json").read_text())["training"]
    given = next(line for line in lines if line.endswith(f" exp/{name}")).split()[-6:]
    call("train_boost", "--nj", 1, "--preset", "auto", "--rounds", settings["rounds"] + 1, *given)
    assert before.items() < models(exp).items() and read_plan(exp).release == known_as


def test_an_ensemble_without_a_dev_set_has_a_language_until_it_is_given_another(given, tmp_path):
    exp, other = tmp_path / "exp", tmp_path / "other"
    call("train_boost", *QUICK, "--rounds", 1, *given, exp)
    assert [path.parent.name for path in exp.glob("language/*/G.fst")] == ["lang_test"]
    unigrams = ["-99 <s>", *(f"-0.7 {word}" for word in ["</s>", *LEXICON])]
    write(lm := tmp_path / "lm", ["\\data\\", "ngram 1=8", "\\1-grams:", *unigrams, "\\end\\"])
    call("format_lm", "lang", lm, "dict/lexicon.txt", other)
    for lang in (other, "lang_test"):
        call("decode_boost", "--skip-scoring", exp, lang, "test", tmp_path / "out")
    call("train_boost", "--nj", 1, *given, exp)
    assert [path.parent.name for path in exp.glob("language/*/G.fst")] == ["other"]


def test_an_ensemble_from_a_kaldi_recipe_transcribes_at_once(an4, tmp_path):
    given = 100, 500, "data/train", "data/lang", "exp/tri2b_ali", tmp_path / "exp"
    call("train_boost", "--rounds", 1, "--first-model", "exp/tri2b", *given)
    audio = "../corpora/an4/wav/an4_clstk/fash/an251-fash-b.flac"
    assert boostkit.transcribe(tmp_path / "exp", audio).text == "YES"


@pytest.mark.parametrize(
    ("conf", "fits"), [("--use-energy=false", True), ("", False), ("--num-ceps=12", False)]
)
def test_a_recipes_conf_counts_only_if_it_gives_the_features(conf, fits, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    soundfile.write("a.wav", speak(["BAD", "KID"], np.random.default_rng(0))[0], RATE)
    write(tmp_path / "data/wav.scp", ["a a.wav"])
    write(tmp_path / "data/utt2spk", ["a a"])
    write(tmp_path / "conf/mfcc.conf", ["--use-energy=false"])
    call("make_mfcc", "data")
    write(tmp_path / "conf/mfcc.conf", [conf])
    assert bool(recipe_settings(tmp_path / "data")) == fits


@pytest.mark.parametrize(
    "entry",
    [
        "tdnn --units 8 --epochs 1 --unweighted",
        "tdnn --frame-weights= --units 8 --epochs 1",
        "sat --unweighted true",
        "fixed-tree --unweighted",
    ],
)
def test_an_unweighted_learner_obeys_the_users_weights_and_not_the_methods(entry, given, tmp_path):
    lengths = {key: len(rows) for key, rows in boostkit.read_table("scp:train/feats.scp")}
    own = {
        key: np.full(count, 2.0 * (n % 2), "f4") for n, (key, count) in enumerate(lengths.items())
    }
    boostkit.write_table(weights := f"ark:{tmp_path}/own.ark", own)

    def second(entry, *options):
        learners = "--learners", f"sat; {entry}", "--rounds", 2
        call("train_boost", *QUICK, *learners, *options, *given, exp := tmp_path / "exp")
        return {path: v[0] for path, v in models(exp).items() if path.parent.name == "2"}

    declined = second(entry, "--frame-weights", weights)
    assert declined == second(entry, "--frame-weights", weights, "--effective-share", 0.3)
    weighted = (
        entry.replace(" true", "").replace("--unweighted", "").replace("--frame-weights=", "")
    )
    assert declined != second(weighted, "--frame-weights", weights, "--effective-share", 0.3)
    if entry.startswith("tdnn"):  # the same alignments, but all frames
        assert declined != second(
            f"{weighted} --frame-weights ark:{ones(lengths, tmp_path)}", "--frame-weights", weights
        )


def ones(lengths, folder):
    boostkit.write_table(folder / "ones.ark", {key: np.ones(n, "f4") for key, n in lengths.items()})
    return folder / "ones.ark"
