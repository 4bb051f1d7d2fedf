"""Audio whose header misleads: all of it is read, and at the right times."""

import io
import shutil
import struct
import subprocess

import numpy as np
import pytest
import soundfile

from boostkit.errors import BoostkitError
from boostkit.formats.corpus.audio import open_audio, read_audio

RATE = 16000
needs_ffmpeg = pytest.mark.skipif(not shutil.which("ffmpeg"), reason="ffmpeg is not installed")


def signal(rate=RATE):
    """Two seconds: noise, which takes many bits, and then a chirp, which takes few."""
    noise, time = (
        np.random.default_rng(0).normal(0, 0.1, rate // 2),
        np.arange(3 * rate // 2) / rate,
    )
    return np.append(noise, 0.3 * np.sin(2 * np.pi * (200 + 100 * time) * time))


def coded(container, subtype=None, rate=RATE, channels=1):
    file = io.BytesIO()
    soundfile.write(file, np.tile(signal(rate)[:, None], channels), rate, subtype, format=container)
    return file.getvalue()


def by_ffmpeg(data, *options):
    command = ["ffmpeg", "-v", "error", "-i", "-", *options, "-"]
    return subprocess.run(command, input=data, capture_output=True, check=True).stdout


@pytest.fixture
def read(tmp_path):
    def samples(data):
        (tmp_path / "audio").write_bytes(data)
        return read_audio(str(tmp_path / "audio"), RATE).samples

    return samples


def assert_ends_with_the_chirp(samples):
    assert np.corrcoef(samples[-RATE:-500], signal()[-RATE:-500])[0, 1] > 0.95


@needs_ffmpeg
@pytest.mark.parametrize(
    "options",
    [
        "-q:a 4 -f mp3",
        "-q:a 2 -ar 44100 -ac 2 -id3v2_version 0 -f mp3",
        "-q:a 6 -ar 8000 -write_id3v1 1 -f mp3",
        "-c:a mp3 -q:a 4 -f wav",
        "-f mp2",
    ],
)
def test_mpeg_audio_without_a_length_gives_the_samples_that_ffmpeg_does(tmp_path, options):
    data = by_ffmpeg(coded("WAV"), *options.split())
    (tmp_path / "a").write_bytes(data)
    with open_audio(tmp_path / "a", None) as audio:
        ours = np.concatenate(list(audio.blocks))
    theirs = np.frombuffer(by_ffmpeg(data, "-ac", "1", "-f", "s16le"), "<i2")
    assert len(ours) == len(theirs) and np.abs(ours - theirs).max() < 20


@pytest.mark.parametrize("frames", [0, 10, 10_000])
def test_a_wrong_number_of_mp3_frames_is_not_believed(read, caplog, frames):
    data = coded("MP3")
    at = max(data.find(b"Xing"), data.find(b"Info")) + 8
    assert np.array_equal(read(data[:at] + struct.pack(">I", frames) + data[at + 4 :]), read(data))
    assert ("cut short" in caplog.text) == (frames == 10_000)


@pytest.mark.parametrize("samples", [0, 5000, 10**7])
@pytest.mark.parametrize("tag", [b"", b"TAG".ljust(128)])
def test_a_wrong_number_of_flac_samples_is_not_believed(read, samples, tag):
    data = coded("FLAC")
    wrong = data[:22] + struct.pack(">I", samples) + data[26:] + tag * (samples < 10**7)
    assert np.array_equal(read(wrong), read(data))


@pytest.mark.parametrize("second", [(RATE, 1), (48000, 2)])
@pytest.mark.parametrize(
    "kind", [("MP3", None), ("OGG", "VORBIS"), ("OGG", "OPUS"), ("FLAC", None), ("WAV", None)]
)
def test_files_joined_end_to_end_are_read_whole_without_ffmpeg(read, monkeypatch, kind, second):
    monkeypatch.setenv("PATH", "")
    samples = read(coded(*kind) + coded(*kind, *second))
    assert len(samples) == 4 * RATE
    assert_ends_with_the_chirp(samples[: 2 * RATE])
    assert_ends_with_the_chirp(samples)


def test_tags_and_other_bytes_between_mp3_frames_are_passed_over(read):
    picture = coded("MP3")[-1500:]  # a tag can hold anything, even what looks like frames
    tag = b"ID3\3\0\0\0\0" + bytes(divmod(len(picture), 128)) + picture
    junk = np.random.default_rng(1).bytes(5000)
    assert len(read(tag + coded("MP3") + junk + tag + coded("MP3") + junk)) == 4 * RATE


@needs_ffmpeg
@pytest.mark.parametrize(
    "options", ["-c:a flac -f ogg", "-c:a g722 -f wav", "-write_id3v2 1 -f adts", "-f wv"]
)
def test_what_libsndfile_cannot_decode_goes_through_ffmpeg(read, monkeypatch, options):
    data = by_ffmpeg(coded("WAV"), *options.split())
    assert len(read(data)) / RATE == pytest.approx(2, abs=0.15)
    monkeypatch.setenv("PATH", "")
    with pytest.raises(BoostkitError, match="install ffmpeg"):
        read(data)


@needs_ffmpeg
def test_mp4_starts_no_program_unless_it_is_damaged(read, tmp_path, monkeypatch, caplog):
    path, options = tmp_path / "a.m4a", ["-v", "error", "-movflags", "faststart"]
    subprocess.run(
        ["ffmpeg", "-i", "-", *options, path], input=coded("WAV", channels=2), check=True
    )
    data = path.read_bytes()
    assert len(read(data[: len(data) // 2])) < 1.5 * RATE and "may be damaged" in caplog.text
    monkeypatch.setenv("PATH", "")
    assert np.corrcoef(read(data)[RATE : 2 * RATE - 500], signal()[RATE:-500])[0, 1] > 0.95


@needs_ffmpeg
def test_a_playlist_is_not_audio(read, tmp_path):
    (tmp_path / "a.wav").write_bytes(coded("WAV"))
    with pytest.raises(BoostkitError, match="cannot be read as audio"):
        read(b"ffconcat version 1.0\nfile a.wav\n")


@pytest.mark.parametrize(
    ("gains", "gain", "notice"),
    [((1, -1), 1, True), ((-0.8, 1), 1, True), ((1, 1), 1, False), ((1, 0), 0.5, False)],
)
def test_channels_are_mixed_unless_they_cancel(tmp_path, caplog, gains, gain, notice):
    soundfile.write(tmp_path / "a.wav", signal()[:, None] * gains, RATE, "FLOAT")
    with open_audio(tmp_path / "a.wav", RATE, channel=None) as audio:
        assert np.concatenate(list(audio.blocks)) == pytest.approx(32768 * gain * signal(), abs=1)
    assert ("cancel when mixed" in caplog.text) == notice
