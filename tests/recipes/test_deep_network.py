"""The recipe's deep network, the ensemble of all the speech, and the user's dev and test sets."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile
from conftest import call
from spoken_corpus import RATE, run_recipe, write_folder
from tiny_corpus import write

import boostkit
from boostkit.formats.corpus.data_dir import DataDir
from boostkit.formats.own.ensemble import read_ensemble, write_ensemble
from boostkit.formats.own.network import NAME, read_network
from boostkit.formats.text import read_transcripts
from boostkit.pipeline.boost.dev_choices import DevChoices
from boostkit.recipe import measuring

FINAL, HELD = Path("my work/exp/frame-anyboost"), Path("my work/exp/held-out")
DATA, ALI = Path("my work/data"), Path("my work/exp/tri3b_ali")
DEEP = "deep-tdnn@filterbank --units 32 --layers 2 --batch-size 4 --distortion 0.05"
BRIEF = "--nj", 1, "--preset", "plain", "--num-iters", 4, "--realign-iters", ""


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    """In "my work", what the recipe made of "corpus". Half of "other/corpus" is noisy."""
    write_folder(root := tmp_path_factory.mktemp("deep"), each=8)
    rng = np.random.default_rng(0)
    for number, path in enumerate(write_folder(root / "other", each=4, seed=1)):
        samples = soundfile.read(path)[0]
        soundfile.write(path, samples + rng.normal(0, 0.03 * (number % 2), len(samples)), RATE)
    (root / "printed").write_text(run_recipe(root, "--adapt", "true"))
    return root


@pytest.fixture
def work(trained, monkeypatch):
    monkeypatch.chdir(trained)


@pytest.fixture
def noisy(work):
    """A dev set on which there are errors."""
    call("prepare_custom", "--nj", 1, "--dev", "other/corpus", "corpus", "noisy")
    call(
        "make_mfcc", "--nj", 1, "--mfcc-config", DATA / "local/mfcc.conf", dev := Path("noisy/dev")
    )
    call("compute_cmvn_stats", dev)
    call("make_feats", "--nj", 1, "--feature-set", "filterbank", "filterbank", dev)
    return "--dev", dev, "--dev-lang", DATA / "lang_test"


def boost(exp, learners, *options, data=DATA / "train", ali=ALI, mmi=0):
    count = "--rounds", learners.count(";") + 1, "--mmi-iters", mmi
    given = 40, 100, data, DATA / "lang", ali, exp
    call("train_boost", *BRIEF, *count, "--learners", learners, *options, *given)
    return read_ensemble(exp)


def test_the_final_ensemble_has_learnt_all_the_speech_and_keeps_the_dev_figure(work):
    final, held = read_ensemble(FINAL), read_ensemble(HELD)
    assert [one.feature_set for one in final.learners] == ["", "filterbank"]
    assert len(DataDir(FINAL / final.settings["data"]).text) == 40
    assert final.settings["dev_wer"] == held.settings["dev_wer"]
    assert (FINAL / "decode_dev/wer").read_text() == (HELD / "decode_dev/wer").read_text()
    printed = Path("printed").read_text()
    assert f"Dev set: WER {held.settings['dev_wer']:.2f}%, CER " in printed
    assert printed.index("Expect about") < printed.index("Stage 2")


def test_an_encoder_is_suggested_for_a_small_corpus_if_pytorch_is_there(work, monkeypatch, capfd):
    def is_suggested(has_torch):
        with monkeypatch.context() as patch:
            patch.setattr(measuring, "find_spec", lambda name: has_torch or None)
            boostkit.train("corpus", "my work", stage=5, nj=1)
        return "--front-end openai/whisper" in capfd.readouterr().out

    assert is_suggested(True) and not is_suggested(False)
    monkeypatch.setattr(measuring, "_SMALL_HOURS", 0.001)
    assert not is_suggested(True)


def test_all_the_speech_shares_the_features_of_its_parts(work, cli):
    for folder in ("", "features/filterbank"):
        train, dev, whole = (
            dict(boostkit.read_table(DATA / part / folder / "feats.scp"))
            for part in ("train", "dev", "all")
        )
        np.testing.assert_equal(whole, train | dev)
    assert not list((DATA / "all").rglob("raw*.ark"))
    refused = cli("imitate_recordings", "--keep-features", "true", "--copies", 1, DATA / "dev", "x")
    assert refused.status == 1 and "drop --keep-features" in refused.err


@pytest.mark.parametrize("weights", [(0.0, 1.0), (1.0, 0.0)])
def test_the_final_ensemble_serves_every_command_though_a_learner_has_no_vote(
    work, tmp_path, cli, weights
):
    held, final = (
        Path(shutil.copytree(p, p.with_name(f"{p.name}{weights}"))) for p in (HELD, FINAL)
    )
    tuned = read_ensemble(held)
    write_ensemble(held, tuned.of(tuned.learners, weights))
    call("copy_tuning", held, final)
    assert tuple(one.system_weight for one in read_ensemble(final).learners) == weights
    said = Path("corpus/ann/take 0.txt").read_text().strip(".\n").lower()
    assert boostkit.transcribe(final, "corpus/ann/take 0.wav").text == said
    assert cli("align", "--nj", 1, final, "corpus/ann", tmp_path).status == 0
    assert len(list(tmp_path.glob("*.TextGrid"))) == 8
    assert len(boostkit.find_bad_transcripts(final).transcripts) == 40
    page = boostkit.report(final, audio=False).read_text()
    assert f"decode_dev (by {held.name}, which had not learnt it)" in page


def test_a_test_set_is_added_without_training_and_scored_as_transcribe_would_be(work, tmp_path):
    def models():
        files = [*FINAL.parent.rglob("final.mdl"), *FINAL.parent.rglob(NAME)]
        return {
            path: path.stat().st_mtime_ns
            for path in files
            if not re.search("decode_|/dev/", str(path))
        }

    before = models()
    write(Path("other/corpus/ann/take 0.txt"), ["Zap zap zap."])
    result = boostkit.train("corpus", "my work", test="other/corpus", nj=1)
    assert models() == before and result.dev_wer == pytest.approx(
        read_ensemble(HELD).settings["dev_wer"], abs=0.01
    )
    assert not [path for path in DATA.glob("lang*/words.txt") if "zap" in path.read_text()]

    files = sorted(Path("other/corpus").glob("*/*.wav"))
    heard = zip(files, boostkit.transcribe(FINAL, files), strict=True)
    write(tmp_path / "heard", [f"{path}\t{one.text}" for path, one in heard])
    rates = [
        boostkit.compute_wer("other/corpus", tmp_path / "heard", cer=c).wer for c in (False, True)
    ]
    assert rates[0] >= 5 and [result.test_wer, result.test_cer] == pytest.approx(rates, abs=4)
    assert "decode_test" in Path("my work/report.html").read_text()

    boostkit.train("corpus", "my work", test="other/corpus/bob", stage=5, nj=1)
    assert len(read_transcripts(FINAL / "decode_test/text")) == 4


def test_a_dev_corpus_is_learnt_only_on_request_and_pitch_can_be_asked_for(work, tmp_path):
    def learnt(**options):
        exp = boostkit.train("corpus", tmp_path, stop_stage=4, nj=1, **options).directory
        return len(DataDir(exp / read_ensemble(exp).settings["data"]).text)

    assert learnt(dev="other/corpus/bob", front_end="mfcc_pitch", rounds=1) == 40
    assert not (tmp_path / "exp/held-out").exists()
    for folder, dim in (("", 16), ("features/filterbank", 43)):
        table = boostkit.read_table(tmp_path / "data/train" / folder / "feats.scp")
        assert next(iter(table))[1].shape[1] == dim
    assert learnt(train_on_dev=True) == 44
    assert (
        len(boostkit.transcribe(tmp_path / "exp/frame-anyboost", "corpus/ann/take 0.wav").words)
        == 3
    )


def test_a_deep_network_takes_frame_weights_and_gives_the_next_round_its_own(noisy, tmp_path):
    hard = {"data": noisy[1], "ali": tmp_path / "ali"}
    text = hard["data"] / "text"
    write(text, text.read_text().replace("bad", "kid", 2).splitlines())  # so that there are errors
    call(
        "align_fmllr",
        "--beam",
        1e6,
        "--retry-beam",
        0,
        hard["data"],
        DATA / "lang",
        ALI.with_name("tri3b"),
        hard["ali"],
    )
    learners = f"sat; {DEEP} --epochs 30; sat"
    ensemble = boost(exp := tmp_path / "exp", learners, "--score-learners", "first", **hard)
    assert [one.adapted for one in ensemble.learners] == [True, False, True]
    assert len(read_network(exp / "2").mean) == 40
    given = exp, DATA / "lang_test", DATA / "dev_files", tmp_path / "out"
    assert boostkit.decode_boost(*given, weights="0:1:0", nj=1).wer < 20
    first, second = (
        np.concatenate([row for _, row in boostkit.read_table(exp / f"{n}/weights/weights.ark")])
        for n in (1, 2)
    )
    assert second.mean() == pytest.approx(1, abs=1e-3) and not np.allclose(first, second)
    assert not (exp / "3/weights").exists()  # nothing reads the last learner's
    assert ensemble.learners[2].system_weight == pytest.approx(ensemble.learners[0].system_weight)

    weighted = (exp / "2" / NAME).read_bytes()
    boost(exp, f"sat; {DEEP} --epochs 30 --unweighted", "--score-learners", "first", **hard)
    assert (exp / "2" / NAME).read_bytes() != weighted


def test_a_network_goes_on_from_an_earlier_one_of_the_same_tree(work, tmp_path, capfd):
    learners = "sat; deep-tdnn@filterbank --epochs 1 --learning-rate 1e-6 --unweighted"
    options = "--start-from", HELD, "--score-learners", "first"
    boost(exp := tmp_path / "exp", learners, *options)
    before, after = (read_network(one / "2").layers for one in (HELD, exp))
    assert all(np.allclose(after[name], before[name], atol=1e-3) for name in before)
    assert not np.array_equal(after["input.weight"], before["input.weight"])
    with pytest.raises(AssertionError):  # its status is not 0
        boost(exp, f"deltas;{learners.partition(';')[2]}", *options, ali=ALI.with_name("mono_ali"))
    assert "another tree" in capfd.readouterr().err


def test_a_weak_learner_loses_its_vote(work, tmp_path):
    dev = "--dev", DATA / "dev_files", "--dev-lang", DATA / "lang_test"
    untrained = f"{DEEP} --epochs 1 --learning-rate 1e-6 --unweighted"
    ensemble = boost(
        tmp_path, f"sat; {untrained}", *dev, "--patience", 0, "--score-learners", "first"
    )
    assert [one.system_weight for one in ensemble.learners] == [1, 0]


@pytest.mark.parametrize("mmi", [0, 2])
def test_the_recorded_dev_wer_is_what_decoding_gives(noisy, tmp_path, monkeypatch, mmi):
    monkeypatch.setattr(DevChoices, "_settled", lambda *_: mmi)  # MMI gains nothing on chords
    ensemble = boost(
        exp := tmp_path / "exp", "lda-mllt; deltas", *noisy, mmi=mmi, ali=ALI.with_name("tri1_ali")
    )
    assert any(ensemble.settings["chosen_iterations"]) == bool(mmi)
    found = boostkit.decode_boost(exp, noisy[3], noisy[1], tmp_path / "out", nj=1).wer
    assert 0 < ensemble.settings["dev_wer"] == round(found, 2)
