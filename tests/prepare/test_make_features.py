import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import soundfile
from conftest import call

from boostkit.features.mfcc import MfccOptions, compute_mfcc
from boostkit.features.plp import PlpOptions, compute_plp
from boostkit.formats.config import parse_options
from boostkit.formats.corpus.audio import write_wav
from boostkit.formats.kaldi.tables import read_table
from boostkit.formats.text import read_keyed, write_keyed, write_lines

KINDS = {"mfcc": (compute_mfcc, MfccOptions), "plp": (compute_plp, PlpOptions)}
SETTINGS = [
    "",
    "--snip-edges=false --raw-energy=false --window-type=hamming --htk-compat=true",
    "--use-energy=false --htk-compat=true --window-type=rectangular --cepstral-lifter=0",
    "--sample-frequency=8000 --num-mel-bins=15 --low-freq=100 --high-freq=-300 --num-ceps=9",
    "--remove-dc-offset=false --preemphasis-coefficient=0 --window-type=blackman",
    "--frame-length=32 --frame-shift=7.5 --window-type=sine --energy-floor=1e9",
    "--round-to-power-of-two=false --window-type=hanning --vtln-warp=1.1 --subtract-mean=true",
]


def noise(count, seed=0):
    random = np.random.default_rng(seed)
    return np.rint(300 + random.normal(size=count) * 2000 * np.linspace(0.1, 1, count))


@pytest.fixture
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for n in range(6):
        write_wav(Path(f"u{n}.wav"), noise(8000 + 160 * n, n), 16000)
    write_keyed(Path("data/wav.scp"), {f"u{n}": f"u{n}.wav" for n in range(6)})
    write_keyed(Path("data/utt2spk"), {f"u{n}": f"s{n // 3}" for n in range(6)})
    return Path("data")


def features(data):
    return dict(read_table(data / "feats.scp"))


def frame_by_frame(samples, options):
    """Return each frame's mel energies from the definitions, for the default framing."""
    mel = 1127 * np.log(1 + np.arange(257) * 16000 / 512 / 700)
    edges = np.linspace(1127 * np.log(1 + 20 / 700), mel[-1], options.num_mel_bins + 2)
    filters = [np.interp(mel, edges[n : n + 3], [0, 1, 0]) for n in range(options.num_mel_bins)]
    rows = []
    for start in range(0, len(samples) - 399, 160):
        frame = samples[start : start + 400] - samples[start : start + 400].mean()
        frame = (frame - 0.97 * np.append(frame[0], frame[:-1])) * np.hanning(400) ** 0.85
        rows.append(filters @ np.abs(np.fft.rfft(frame, 512)) ** 2)
    return np.array(rows), 700 * (np.exp(edges[1:-1] / 1127) - 1)


def test_mfcc_follows_its_definition_across_blocks():
    from scipy.fft import dct

    samples, options = noise(50000), MfccOptions(dither=0, use_energy=False, cepstral_lifter=0)
    wanted = dct(np.log(frame_by_frame(samples, options)[0]), norm="ortho")[:, :13]
    np.testing.assert_allclose(compute_mfcc(samples, options), wanted, atol=1e-3)


def test_plp_is_the_cepstrum_of_the_all_pole_model():
    from scipy.linalg import solve_toeplitz

    samples, options = noise(2000), PlpOptions(dither=0, use_energy=False, cepstral_lifter=0)
    mels, hertz = frame_by_frame(samples, options)
    mels *= hertz**4 / (hertz**2 + 1.6e5) ** 2 * (hertz**2 + 1.44e6) / (hertz**2 + 9.61e6)
    for found, row in zip(compute_plp(samples, options), mels**0.33333, strict=True):
        lags = np.fft.irfft(np.pad(row, 1, "edge"))[:13]
        predictor = solve_toeplitz(lags[:-1], lags[1:])
        spectrum = (lags[0] - predictor @ lags[1:]) / abs(np.fft.rfft([1, *-predictor], 4096)) ** 2
        np.testing.assert_allclose(found, np.fft.irfft(np.log(spectrum))[:13], atol=1e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_features_match_kaldis_on_an4(shared, expected, data, kind):
    wanted = dict(read_table(expected / f"features/{kind}.ark"))
    audio = read_keyed(shared / "kaldi-an4/data/test/wav.scp")
    write_keyed(data / "wav.scp", {k: shared / "kaldi-an4" / audio[k].split()[2] for k in wanted})
    (data / "utt2spk").unlink()
    write_lines(Path(f"conf/{kind}.conf"), ["--dither=0  # none", "--use-energy=false"])
    call(f"make_{kind}", "--compress", "false", data)
    for key, found in features(data).items():
        np.testing.assert_allclose(found, wanted.pop(key), atol=2e-3)
    assert not wanted
    assert (data / f"conf/{kind}.conf").read_text() == "--dither=0\n--use-energy=false\n"


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("settings", SETTINGS)
def test_options_mean_what_they_mean_to_kaldi(kaldi_programs, data, kind, settings):
    compute, defaults = KINDS[kind]
    options, samples = parse_options(defaults(dither=0), settings, "test"), noise(45000)
    write_wav(Path("a.wav"), samples, int(options.sample_frequency))
    command = [f"compute-{kind}-feats", "--dither=0", *settings.split(), "scp:-", "ark:a.ark"]
    subprocess.run(command, input=b"a a.wav\n", env=kaldi_programs, check=True)
    np.testing.assert_allclose(compute(samples, options), dict(read_table("a.ark"))["a"], atol=5e-3)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("dither", [0, 1])
@pytest.mark.parametrize("wave", [np.zeros(800), np.full(800, 32767.0), np.tile([9e3, -9e3], 400)])
def test_silence_and_other_degenerate_audio_give_finite_features(kind, dither, wave):
    compute, options = KINDS[kind]
    assert np.isfinite(compute(wave, options(dither=dither))).all()
    assert compute(wave[:399], options(dither=dither)).shape == (0, 13)


def test_dither_has_the_stated_deviation():
    energy = compute_mfcc(np.zeros(16000), MfccOptions(dither=3))[:, 0]
    assert np.exp(energy).mean() / 400 == pytest.approx(9, rel=0.03)


def test_results_do_not_depend_on_the_jobs(data):
    shutil.copytree(data, "other")
    call("make_mfcc", "--nj", "1", data)
    call("make_mfcc", "--nj", "9", "other", "logs", "mfcc")
    np.testing.assert_equal(features(data), features(Path("other")))
    assert read_keyed(data / "utt2num_frames") == {f"u{n}": str(48 + n) for n in range(6)}
    assert read_keyed(data / "utt2dur")["u1"] == "0.51"
    assert (data / "frame_shift").read_text() == "0.01\n"
    assert Path("logs/make_mfcc_other.log").exists()


def test_each_recording_is_read_once_and_cut(data):
    write_lines(data / "wav.scp", ["r echo >> reads; cat u0.wav |", "unused missing.wav"])
    write_lines(data / "segments", ["b r 0.2 -1", "a r 0 0.1", "c r 0.3 0.6"])
    write_lines(Path("conf/mfcc.conf"), ["--dither=0"])
    (data / "utt2spk").unlink()
    call("make_mfcc", "--compress=false", "--nj=3", data)
    cuts = {"a": slice(1600), "b": slice(3200, None), "c": slice(4800, None)}
    wanted = {
        key: compute_mfcc(noise(8000)[cut], MfccOptions(dither=0)) for key, cut in cuts.items()
    }
    assert list(features(data)) == list(wanted)
    for key, found in features(data).items():
        np.testing.assert_allclose(found, wanted[key], atol=1e-3)
    assert Path("reads").read_text() == "\n"


def test_short_audio_is_skipped_and_listed(cli, data):
    write_wav(Path("u2.wav"), noise(399), 16000)
    outcome = cli("make_mfcc", data)
    assert (outcome.status, "1 of 6 utterances were skipped" in outcome.err) == (0, True)
    assert list(read_keyed(data / "log/make_mfcc_data.skipped")) == ["u2"]
    assert list(features(data)) == ["u0", "u1", "u3", "u4", "u5"]


def test_stereo_at_another_rate_gets_notices_and_a_channel_option(cli, data):
    soundfile.write("u0.wav", noise(22050)[:, None] * [0, 1 / 32768], 44100)
    for n in range(1, 6):
        shutil.copy("u0.wav", f"u{n}.wav")
    notices = cli("make_mfcc", data).err
    assert "resampled from 44100 Hz to 16000 Hz" in notices
    assert "--channel" in notices
    assert features(data)["u0"][:, 0].max() < 7
    assert "several channels" not in cli("make_mfcc", "--channel", "1", data).err
    assert features(data)["u0"][:, 0].min() > 14


def test_warp_factors_of_speakers_are_used(data):
    write_lines(Path("conf/mfcc.conf"), ["--dither=0"])
    write_keyed(data / "spk2warp", {"s0": 0.9, "s1": 1})
    call("make_mfcc", "--compress=false", data)
    wanted = compute_mfcc(noise(8000), MfccOptions(dither=0, vtln_warp=0.9))
    np.testing.assert_allclose(features(data)["u0"], wanted, atol=1e-3)


def test_work_is_redone_only_when_audio_or_archives_change(cli, data):
    call("make_mfcc", data)
    assert "up to date" in cli("make_mfcc", data).err
    write_wav(Path("u0.wav"), noise(400), 16000)
    call("make_mfcc", data)
    assert len(features(data)["u0"]) == 1
    shutil.rmtree(data / "data")
    call("make_mfcc", data)
    assert len(features(data)) == 6


def test_a_failed_run_keeps_the_earlier_features(cli, data):
    call("make_mfcc", data)
    before, archives = features(data), sorted((data / "data").iterdir())
    Path("u5.wav").unlink()
    outcome = cli("make_mfcc", data)
    assert outcome[:2] == (1, "") and "because u5.wav is missing" in outcome.err
    assert outcome.err.endswith("make_mfcc: data/wav.scp: key u5: u5.wav: no such file.\n")
    np.testing.assert_equal(features(data), before)
    assert sorted((data / "data").iterdir()) == archives


@pytest.mark.parametrize(
    ("file", "line", "option", "message"),
    [
        ("conf/mfcc.conf", "--use-enrgy=false", "--nj=1", "Did you mean --use-energy?"),
        ("conf/mfcc.conf", "--num-ceps=40", "--nj=1", "at most --num-mel-bins"),
        ("conf/mfcc.conf", "--num-mel-bins=200", "--nj=1", "no frequency in it"),
        ("conf/mfcc.conf", "--high-freq=9000", "--nj=1", "below 8000 Hz"),
        ("conf/mfcc.conf", "--frame-shift=0.01", "--nj=1", "give milliseconds"),
        ("conf/mfcc.conf", "--output-format=htk", "--nj=1", "only with the value 'kaldi'"),
        ("c", "--sample-frequency=8000 --allow-downsample=false", "--mfcc-config=c", "at 16000"),
        ("c", "", "--mfcc-config=absent", "absent: no such file"),
        ("data/segments", "u0 r9 0 1", "--nj=1", "recording r9, which wav.scp lacks"),
        ("data/segments", "u0 u0 0 9", "--nj=1", "its recording ends at 0.5 s"),
        ("data/wav.scp", "u0 cat u0.wav |", "--no-pipes", "key u0 is the command"),
    ],
)
def test_faulty_settings_and_lists_are_refused(cli, data, file, line, option, message):
    write_lines(Path(file), [line])
    outcome = cli("make_mfcc", option, data)
    assert outcome.status == 1
    assert message in outcome.err
    assert not (data / "feats.scp").exists()
