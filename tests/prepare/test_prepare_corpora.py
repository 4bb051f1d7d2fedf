import functools
import gzip
import http.server
import shutil
import socket
import subprocess
import sys
import tarfile
import threading

import numpy as np
import pytest
import soundfile
from conftest import call

from boostkit.formats.corpus.audio import read_audio
from boostkit.formats.corpus.data_dir import DataDir

SPEECH = (3000 * np.sin(np.arange(1600) / 9)).astype(np.int16)
ARPA = b"\\data\\\nngram 1=3\n\\1-grams:\n-99 <s>\n-1 </s>\n-1 YES\n\\end\\\n"
TINY_DEMO = "--train-sentences", "12", "--dev-sentences", "4", "--test-sentences", "4"


def put(path, data):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(data if isinstance(data, bytes) else data.encode())


def make_an4(root, form="wav"):
    put(root / "etc/an4.dic", "YES  Y EH S\nYES(2)  Y AE S\n")
    put(root / "etc/an4.ug.lm", ARPA)
    for part, name in (("train", "an251-fash-b"), ("test", "an406-fcaw-b")):
        put(root / f"etc/an4_{part}.fileids", f"{part}/{name}\n")
        put(root / f"etc/an4_{part}.transcription", f"<s> YES </s> ({name})\r\n")
        (root / "wav" / part).mkdir(parents=True)
        if form in ("<i2", ">i2"):
            SPEECH.astype(form).tofile(root / f"wav/{part}/{name}.raw")
        else:
            container = "NIST" if form == "sph" else form
            soundfile.write(root / f"wav/{part}/{name}.{form}", SPEECH, 16000, format=container)
    return root


def make_part(folder, readers):
    for reader in readers:
        for chapter in (10, 2):
            name, place = f"{reader}-{chapter}", folder / f"{reader}/{chapter}"
            put(place / f"{name}.trans.txt", f"{name}-0000 YES\n")
            soundfile.write(place / f"{name}-0000.flac", SPEECH, 16000)


def make_resources(folder):
    put(folder / "librispeech-lexicon.txt", "YES\tY EH1 S\nYES  Y EH0 S\nYES  Y EH0 S\n")
    put(folder / "3-gram.pruned.3e-7.arpa.gz", gzip.compress(ARPA))


def pack(folder, name, archive):
    archive.parent.mkdir(parents=True, exist_ok=True)
    with tarfile.open(archive, "w:gz") as tar:
        tar.add(folder, name)


def speakers(data):
    return sorted(set(DataDir(data).utt2spk.values()))


def contents(root):
    files = (path for path in root.rglob("[!.]*") if path.is_file() and path.suffix != ".log")
    return {path: path.read_bytes() for path in files}


def make_lang(root):
    call("prepare_lang", root / "local/dict", "<UNK>", root / "local/lang", root / "lang")
    call("format_lm", root / "lang", root / "local/lm.arpa.gz", "lexicon.txt", root / "lang_test")


@pytest.fixture
def site(tmp_path, monkeypatch):
    """Serve ``tmp_path/site`` on loopback, and give its address."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path / "site")
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_an4_equals_kaldis_preparation(shared, tmp_path):
    call("prepare_an4", shared / "corpora/an4", tmp_path)
    theirs = shared / "kaldi-an4/data"
    for pattern in ("t*/text", "t*/utt2spk", "t*/spk2utt", "local/dict/*"):
        for path in theirs.glob(pattern):
            assert (tmp_path / path.relative_to(theirs)).read_bytes() == path.read_bytes()


@pytest.mark.parametrize("form", ["wav", "flac", "sph", "<i2", ">i2"])
def test_an4_audio_is_found_in_every_form(tmp_path, form):
    make_an4(tmp_path / "my corpus/an4", form)
    call("prepare_an4", tmp_path / "my corpus", tmp_path / "data")
    data = DataDir(tmp_path / "data/train")
    assert data.text == {"fash-an251-b": ["YES"]}
    np.testing.assert_equal(
        read_audio(data.table("wav.scp")["fash-an251-b"], 16000).samples, SPEECH
    )


def test_preparing_again_gives_the_same_bytes(tmp_path):
    corpus, root = make_an4(tmp_path / "an4"), tmp_path / "data"
    call("prepare_an4", corpus, root)
    first = contents(root)
    shutil.rmtree(root / "train")
    call("prepare_an4", corpus, root)
    assert contents(root) == first
    make_lang(root)


def test_librispeech_parts_can_be_chosen_and_stress_marks_share_a_root(tmp_path):
    parts = {"train-clean-100": [1], "train-clean-360": [13], "dev-clean": [3], "test-clean": [4]}
    for name, readers in parts.items():
        make_part(tmp_path / "LibriSpeech" / name, readers)
    make_resources(tmp_path)
    root = tmp_path / "data"
    call("prepare_librispeech", tmp_path, root)
    assert (speakers(root / "train"), speakers(root / "test")) == (["1-10", "1-2"], ["4-10", "4-2"])
    chosen = "--train-parts", "train-clean-100,train-clean-360"
    call("prepare_librispeech", *chosen, tmp_path / "LibriSpeech", root)
    assert speakers(root / "train") == ["1-10", "1-2", "13-10", "13-2"]
    assert (root / "local/dict/nonsilence_phones.txt").read_text() == "EH0 EH1\nS\nY\n"
    assert (root / "local/dict/extra_questions.txt").read_text() == "SIL SPN\nS Y\nEH0\nEH1\n"
    make_lang(root)


@pytest.mark.parametrize("command", ["prepare_an4", "prepare_librispeech"])
def test_a_wrong_corpus_folder_is_refused(cli, tmp_path, command):
    outcome = cli(command, tmp_path / "absent", tmp_path / "data")
    assert outcome.status == 1
    assert "--download true" in outcome.err


def test_mini_librispeech_is_downloaded_once_and_its_dev_readers_are_split(tmp_path, site):
    for name, readers in (("train-clean-5", [1]), ("dev-clean-2", [5, 6])):
        make_part(tmp_path / name / name, readers)
        pack(tmp_path / name, "LibriSpeech", tmp_path / f"site/31/{name}.tar.gz")
    make_resources(tmp_path / "site/11")
    root = tmp_path / "data"
    arguments = "--download", "true", "--url", site, tmp_path / "corpus", root
    call("prepare_librispeech", *arguments)
    assert (speakers(root / "dev"), speakers(root / "test")) == (["5-10", "5-2"], ["6-10", "6-2"])
    shutil.rmtree(tmp_path / "site")
    call("prepare_librispeech", *arguments)


@pytest.mark.parametrize(
    ("fault", "message"),
    [("absent", "HTTP status 404"), ("cut", "damaged"), ("escapes", "outside the folder")],
)
def test_a_bad_download_leaves_nothing_and_can_be_repeated(cli, tmp_path, site, fault, message):
    source, archive = make_an4(tmp_path / "source"), tmp_path / "site/an4.tar.gz"
    if fault != "absent":
        pack(source, "an4/../../escaped" if fault == "escapes" else "an4", archive)
    if fault == "cut":
        archive.write_bytes(archive.read_bytes()[:-6])
    arguments = "--download", "--url", f"{site}/an4.tar.gz", tmp_path / "corpus", tmp_path / "data"
    outcome = cli("prepare_an4", *arguments)
    assert outcome.status == 1
    assert message in outcome.err
    assert [path.name for path in (tmp_path / "corpus").iterdir()] == [".lock"]
    assert not (tmp_path / "escaped").exists()
    pack(source, "an4-master", archive)
    call("prepare_an4", *arguments)
    assert speakers(tmp_path / "data/test") == ["fcaw"]


def test_without_a_connection_an_archive_can_be_supplied_by_hand(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    corpus = tmp_path / "corpus"
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{deaf.getsockname()[1]}/an4.tar.gz"
        arguments = "--download", "--url", url, corpus, tmp_path / "data"
        assert f"save it as {corpus}/an4.tar.gz" in cli("prepare_an4", *arguments).err
        pack(make_an4(tmp_path / "source"), "an4", corpus / "an4.tar.gz")
        call("prepare_an4", *arguments)
    assert (corpus / "an4.tar.gz").exists()


def test_the_demo_is_seeded_and_tests_on_unseen_voices(tmp_path):
    pytest.importorskip("espeakng_loader")
    root, runs = tmp_path / "data", []
    for _ in range(2):  # in new processes, as eSpeak NG keeps state between sentences
        shutil.rmtree(root, ignore_errors=True)
        command = [sys.executable, "-m", "boostkit", "prepare-demo", *TINY_DEMO, root]
        assert b"synthetic" in subprocess.run(command, capture_output=True, check=True).stderr
        runs.append(contents(root))
    assert runs[0] == runs[1]
    voices = [voice for part in ("train", "dev", "test") for voice in speakers(root / part)]
    assert len(set(voices)) == len(voices) == 20
    lexicon = dict(
        line.split(" ", 1) for line in (root / "local/dict/lexicon.txt").read_text().splitlines()
    )
    assert 100 < len(set(lexicon.values())) == len(lexicon) < 200
    assert all(word in lexicon for words in DataDir(root / "test").text.values() for word in words)
    make_lang(root)


def test_the_demo_names_its_missing_extra(cli, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "espeakng_loader", None)
    assert "pip install 'boostkit[demo]'" in cli("prepare_demo", tmp_path).err
