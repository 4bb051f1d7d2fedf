import subprocess
from pathlib import Path

import numpy as np
import pytest
from conftest import call

from boostkit.features import pitch_tracking
from boostkit.features.mfcc import MfccOptions
from boostkit.features.mfcc_pitch import MfccPitchOptions
from boostkit.features.pitch import PitchProcessing, pitch_features
from boostkit.features.pitch_tracking import PitchOptions, track_pitch
from boostkit.features.plp_pitch import PlpPitchOptions
from boostkit.formats.config import parse_options
from boostkit.formats.corpus.audio import write_wav
from boostkit.formats.kaldi.tables import read_table
from boostkit.formats.text import write_keyed, write_lines
from boostkit.pipeline.boost.portable import keep_features, kept_extractors


def glide(rate, seconds=1.5):
    """A voice that rises from 110 Hz by an octave a second."""
    time = np.arange(int(rate * seconds)) / rate
    phase = 2 * np.pi * np.cumsum(110 * 2**time) / rate
    noise = np.random.default_rng(0).normal(0, 200, len(time))
    return np.rint(sum(3000 / n * np.sin(n * phase) for n in range(1, 6)) + noise).astype("f")


@pytest.mark.parametrize("rate", [8000, 16000, 22050])
def test_the_track_follows_a_known_pitch(rate):
    pitch, correlation = track_pitch(glide(rate), PitchOptions(sample_frequency=rate), 146)
    np.testing.assert_allclose(pitch, 110 * 2 ** (0.015 + np.arange(146) / 100), rtol=0.015)
    assert correlation.min() > 0.9
    slope = pitch_features(pitch, correlation, PitchProcessing())[:, 2]
    assert slope.mean() == pytest.approx(10 * np.log(2) / 100, abs=0.01)


@pytest.mark.parametrize("stiffness", [1e-5, 1e-2, 10.0])
def test_the_search_equals_one_that_tries_every_jump(stiffness):
    costs, places = np.random.default_rng(0).random((20, 30)), np.arange(30)
    totals, sources, wanted = np.zeros(30), np.zeros((20, 30), np.int16), np.zeros(30)
    pitch_tracking._extend_paths(costs, stiffness, totals, sources)
    for row, found in zip(costs, sources, strict=True):
        jumps = wanted + stiffness * (places[:, None] - places) ** 2
        assert found.tolist() == jumps.argmin(axis=1).tolist()
        wanted = jumps.min(axis=1) + row
    np.testing.assert_allclose(totals, wanted)


@pytest.mark.parametrize(
    ("tracking", "processing"),
    [
        ("", ""),
        ("--sample-frequency=8000 --snip-edges=false --min-f0=60", "--add-raw-log-pitch=true"),
        ("--penalty-factor=0.3 --frame-shift=5", "--normalization-right-context=10 --pov-scale=1"),
    ],
)
def test_options_mean_what_they_mean_to_kaldi(kaldi_programs, tmp_path, tracking, processing):
    options = parse_options(PitchOptions(), tracking, "test")
    samples, processing = (
        glide(options.sample_frequency),
        f"{processing} --delta-pitch-noise-stddev=0",
    )
    write_wav(tmp_path / "a.wav", samples, int(options.sample_frequency))
    command = f"compute-kaldi-pitch-feats {tracking} scp:- ark:- | "
    command += f"process-kaldi-pitch-feats {processing} ark:- ark:a.ark"
    subprocess.run(
        command, input=b"a a.wav\n", shell=True, env=kaldi_programs, cwd=tmp_path, check=True
    )
    wanted = dict(read_table(tmp_path / "a.ark"))["a"]
    track = track_pitch(samples, options, len(wanted))
    found = pitch_features(*track, parse_options(PitchProcessing(), processing, "test"))
    # Rounding decides between neighbouring candidates on a few frames.
    assert np.abs(found - wanted).max() < 0.1 and np.abs(found - wanted).mean() < 1e-3


@pytest.mark.parametrize("kind", [MfccPitchOptions, PlpPitchOptions])
@pytest.mark.parametrize(("size", "frames"), [(0, 0), (400, 1), (4000, 23)])
def test_silence_of_any_length_gives_finite_features(kind, size, frames):
    found = kind().compute(np.zeros(size, np.float32))
    assert found.shape == (frames, 16) and np.isfinite(found).all()


@pytest.fixture
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_wav(Path("a.wav"), glide(8000), 8000)
    write_keyed(Path("data/wav.scp"), {"a": "a.wav"})
    write_lines(Path("conf/mfcc.conf"), ["--sample-frequency=8000", "--dither=0"])
    return Path("data")


@pytest.mark.parametrize(
    ("cepstra", "tracking"),
    [
        ("--snip-edges=false", ""),
        ("--frame-length=20", ""),
        ("--frame-length=40", ""),
        ("--snip-edges=false", "--snip-edges=false"),
    ],
)
def test_pitch_takes_no_framing_from_the_cepstra(data, kaldi_programs, cepstra, tracking):
    write_lines(Path("conf/mfcc.conf"), ["--sample-frequency=8000", "--dither=0", cepstra])
    write_lines(Path("conf/pitch.conf"), ["--sample-frequency=8000", tracking])
    write_lines(Path("post.conf"), ["--delta-pitch-noise-stddev=0"])
    call("make_mfcc_pitch", "--compress=false", "--pitch-postprocess-config=post.conf", data)
    mfcc = "compute-mfcc-feats --config=conf/mfcc.conf scp:data/wav.scp ark:- |"
    pitch = "compute-kaldi-pitch-feats --config=conf/pitch.conf scp:data/wav.scp ark:- |"
    pitch += "process-kaldi-pitch-feats --config=post.conf ark:- ark:- |"
    command = ["paste-feats", "--length-tolerance=2", f"ark:{mfcc}", f"ark:{pitch}", "ark:a.ark"]
    subprocess.run(command, env=kaldi_programs, check=True)
    found, wanted = (dict(read_table(Path(name)))["a"] for name in ("data/feats.scp", "a.ark"))
    assert found.shape == wanted.shape and np.abs(found - wanted).mean(0).max() < 2e-3
    assert MfccPitchOptions.read(data / "conf").count_frames(12000) == len(wanted)


def test_an_ensemble_computes_the_features_of_its_data_again(data):
    write_lines(Path("conf/pitch.conf"), ["--sample-frequency=8000", "--max-f0=350"])
    write_lines(Path("post.conf"), ["--add-raw-log-pitch=true", "--delta-pitch-noise-stddev=0"])
    call("make_mfcc_pitch", "--compress=false", "--pitch-postprocess-config=post.conf", data)
    keep_features(data, Path("exp"))
    stored = dict(read_table(data / "feats.scp"))["a"]
    assert stored.shape == (148, 17)
    again = kept_extractors(Path("exp"))[""].compute(glide(8000))
    np.testing.assert_allclose(again, stored, atol=1e-3)  # BLAS rounds by its number of threads

    call("make_mfcc", data)  # leaves pitch.conf behind
    keep_features(data, Path("exp"))
    assert type(kept_extractors(Path("exp"))[""]) is MfccOptions


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--sample-frequency=16000", "--sample-frequency must be the cepstra's, 8000"),
        ("--min-f0=500", "--max-f0 must lie between"),
        ("--simulate-first-pass-online=true", "supported only with the value 'false'"),
    ],
)
def test_settings_that_cannot_be_honoured_are_refused(data, cli, line, message):
    write_lines(Path("conf/pitch.conf"), [line])
    status, _, err = cli("make_mfcc_pitch", data)
    assert status == 1 and "pitch.conf" in err and message in err
