import gzip
import os
import struct

import numpy as np
import pytest
import soundfile

from boostkit.errors import BoostkitError
from boostkit.formats.corpus.audio import read_audio, write_wav


def tone(rate=16000, seconds=1):
    return 0.25 * np.sin(2 * np.pi * 440 * np.arange(rate * seconds) / rate)


def assert_is_tone(samples, tolerance=1.1, seconds=1):
    assert len(samples) == 16000 * seconds
    assert np.abs(samples - 32768 * tone(16000, seconds))[1000:-1000].max() < tolerance


@pytest.mark.parametrize(
    ("container", "subtype", "tolerance"),
    [
        ("WAV", "PCM_16", 1.1),
        ("WAV", "PCM_24", 0.1),
        ("WAV", "FLOAT", 0.1),
        ("WAV", "PCM_U8", 257),
        ("WAV", "ULAW", 257),
        ("WAVEX", "PCM_32", 0.1),
        ("RF64", "PCM_16", 1.1),
        ("FLAC", "PCM_24", 0.1),
        ("NIST", "PCM_16", 1.1),
        ("OGG", "OPUS", 600),
        ("MP3", "MPEG_LAYER_III", 600),
    ],
)
@pytest.mark.parametrize("entry", ["{}", "cat '{}' |"])
def test_every_format_comes_on_the_16_bit_scale(tmp_path, entry, container, subtype, tolerance):
    path = tmp_path / "a name with spaces"
    soundfile.write(path, tone(), 16000, subtype, format=container)
    assert_is_tone(read_audio(entry.format(path), 16000).samples, tolerance)


@pytest.mark.parametrize("size", [0, 0x7FFFF000, 0x7FFFFFFF, 0xFFFFFFFF])
@pytest.mark.parametrize("entry", ["{}", "cat {} |"])
def test_a_wav_of_unknown_size_is_read_to_its_end(tmp_path, entry, size):
    path = tmp_path / "a.wav"
    write_wav(path, 32768 * tone(), 16000)
    data = bytearray(path.read_bytes())
    data[4:8] = data[40:44] = struct.pack("<I", size)
    path.write_bytes(data[:36] + b"LIST\3\0\0\0abc\0" + data[36:])
    assert_is_tone(read_audio(entry.format(path), 16000).samples)


def test_a_flac_stream_of_unknown_length_is_read_to_its_end(tmp_path):
    path = tmp_path / "a.flac"
    soundfile.write(path, tone(), 16000)
    data = bytearray(path.read_bytes())
    data[22:26] = bytes(4)
    path.write_bytes(data)
    assert_is_tone(read_audio(f"cat {path} |", 16000).samples)


@pytest.mark.parametrize(("rate", "seconds"), [(8000, 1), (44100, 1), (48000, 12)])
def test_the_chosen_channel_is_resampled(tmp_path, rate, seconds):
    soundfile.write(tmp_path / "a.wav", tone(rate, seconds)[:, None] * [0, 1], rate)
    audio = read_audio(str(tmp_path / "a.wav"), 16000, channel=1)
    assert audio[1:] == (rate, 2)
    assert_is_tone(audio.samples, 3, seconds)


def test_gzipped_files_and_members_of_archives_are_read(tmp_path):
    write_wav(tmp_path / "a.wav", 32768 * tone(), 16000)
    data = (tmp_path / "a.wav").read_bytes()
    (tmp_path / "a.gz").write_bytes(gzip.compress(data))
    (tmp_path / "a.ark").write_bytes(b"u1 " + data + b"u2 " + data)
    for entry in ("a.gz", "a.ark:3"):
        assert_is_tone(read_audio(f"{tmp_path}/{entry}", 16000).samples)


def test_a_wav_that_is_cut_short_gets_a_warning(tmp_path, caplog):
    write_wav(tmp_path / "a.wav", tone(), 16000)
    os.truncate(tmp_path / "a.wav", 44 + 2000)
    assert len(read_audio(str(tmp_path / "a.wav"), 16000).samples) == 1000
    assert "2000 of 32000 bytes" in caplog.text


@pytest.mark.parametrize(
    ("entry", "channel", "message"),
    [
        ("missing.wav", 0, "missing.wav: no such file"),
        ("empty", 0, "is empty"),
        ("prose", 0, "cannot be read as audio"),
        ("cut.flac", 0, "cannot be read as audio"),
        ("shorten.sph", 0, "sph2pipe"),
        ("nan.wav", 0, "NaN"),
        ("good.wav", 1, "has no channel 1"),
        ("cat good.wav missing.wav |", 0, "failed with status 1: cat: missing.wav"),
    ],
)
def test_unreadable_audio_is_an_error_with_its_key(tmp_path, monkeypatch, entry, channel, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "empty").touch()
    (tmp_path / "prose").write_text("no audio here")
    (tmp_path / "shorten.sph").write_bytes(
        b"NIST_1A\n   1024\nsample_coding -s26 pcm,embedded-shorten-v2.00\nend_head\n".ljust(2000)
    )
    soundfile.write("nan.wav", [0.0, np.nan], 16000, "FLOAT")
    soundfile.write("good.wav", tone(), 16000)
    soundfile.write("cut.flac", tone(), 16000)
    os.truncate("cut.flac", os.path.getsize("cut.flac") // 2)
    with pytest.raises(BoostkitError, match=f"^wav.scp: key u1: .*{message}"):
        read_audio(entry, 16000, channel=channel, where="wav.scp: key u1")
