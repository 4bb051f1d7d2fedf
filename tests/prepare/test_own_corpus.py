"""A user's own recordings: the three forms, the checks, and what is made for training."""

import gzip
import itertools
import shutil

import numpy as np
import pytest
import soundfile
import spoken_corpus
from elan_files import write_textgrid
from tiny_corpus import arpa_lines, write

from boostkit import BoostkitError
from boostkit.formats.annotations.tiers import Interval, Tier
from boostkit.formats.corpus.data_dir import DataDir
from boostkit.formats.corpus.manifest import Row, read_manifest


@pytest.fixture
def said(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return spoken_corpus.write_folder(tmp_path)


def prepare(cli, *args, corpus="corpus", out="data"):
    return cli("prepare_custom", "--nj", 1, *args, corpus, "lexicon.txt", out)


def prepared(root):
    """The speaker and the words of each recording, over both parts."""
    found = {}
    for data in (DataDir(root / "train"), DataDir(root / "dev")):
        for key, audio in data.table("wav.scp").items():
            found[audio] = data.utt2spk[key], data.text[key]
    return found


def test_a_folder_becomes_valid_data(cli, said, tmp_path):
    outcome = prepare(cli)
    assert outcome.status == 0
    assert prepared(tmp_path / "data") == {str(p): (p.parent.name, w) for p, w in said.items()}
    assert len(DataDir(tmp_path / "data/dev").text) in (3, 4)  # a tenth of 30
    assert cli("validate_data_dir", "--no-feats", "data/train").status == 0
    assert "up to date" in prepare(cli).err


def test_a_manifest_and_a_data_directory_give_the_same_as_a_folder(cli, said, tmp_path):
    rows = [f'{p.parent.name};{p.parent.name}\\{p.name};"{"; ".join(w)}"' for p, w in said.items()]
    text = "\r\n".join(["My corpus;;", "Speaker ID;File name;Transcript", *rows[::-1], ";;"])
    (tmp_path / "corpus/list.csv").write_text(text, "utf-16")
    keys = {f"u{n}": path for n, path in enumerate(said)}
    write(tmp_path / "k/wav.scp", [f"{k} {p.relative_to(tmp_path)}" for k, p in keys.items()])
    write(tmp_path / "k/text", [f"{k} {' '.join(said[p])}" for k, p in keys.items()])
    write(tmp_path / "k/utt2spk", [f"{k} {p.parent.name}" for k, p in keys.items()])
    for corpus, out in (("corpus", "a"), ("corpus/list.csv", "b"), ("k", "c")):
        assert prepare(cli, corpus=corpus, out=out).status == 0
    assert prepared(tmp_path / "a") == prepared(tmp_path / "b") == prepared(tmp_path / "c")


def test_start_and_end_columns_become_segments(cli, said, tmp_path):
    soundfile.write("long.flac", np.random.default_rng(0).normal(0, 0.1, 8000 * 70), 8000)
    rows = [f"long\t{5 * n},5\t{(5 * n + 4) // 60}:{(5 * n + 4) % 60:02}\tdo" for n in range(14)]
    write(tmp_path / "list.tsv", ["audio\tStart (s)\tend\ttext", *rows])
    assert "a tenth of their speech is held out" in prepare(cli, corpus="list.tsv").err
    parts = [DataDir(tmp_path / "data" / part).segments for part in ("train", "dev")]
    spans = sorted(segment[1:] for part in parts for segment in part.values())
    assert spans == [(5 * n + 0.5, 5 * n + 4) for n in range(14)]
    assert "--sample-frequency=8000" in (tmp_path / "data/local/mfcc.conf").read_text()
    assert prepare(cli).status == 0 and not (tmp_path / "data/train/segments").exists()


def test_all_problems_are_reported_at_once_and_can_be_skipped(cli, said, tmp_path):
    paths = list(said)
    paths[0].with_suffix(".txt").unlink()
    paths[1].write_bytes(b"not audio")
    paths[2].with_suffix(".txt").write_text(" ... \n")
    paths[3].with_suffix(".txt").write_text("bad " * 100)
    soundfile.write(paths[4], np.zeros(16000), 16000)
    paths[5].with_suffix(".txt").write_bytes("café".encode("cp1252"))
    outcome = prepare(cli)
    assert outcome.status == 1 and not (tmp_path / "data/train").exists()
    assert all(f"ann/take {n}.wav" in outcome.err for n in range(6))
    for cause in ("no transcript", "cannot be read", "Empty", "too short", "silence", "not UTF-8"):
        assert cause in outcome.err
    assert prepare(cli, "--skip-bad", "true").status == 0
    assert prepared(tmp_path / "data").keys() == set(map(str, paths[6:]))


def test_a_bad_language_model_and_unknown_words_are_reported_together(cli, said, tmp_path):
    write(tmp_path / "lexicon.txt", ["BAD b a d", "BID b i d"])
    write(tmp_path / "lm.bin", ["mmap lm"])
    outcome = prepare(cli, "--lm", "lm.bin", "--skip-bad", "true")
    assert outcome.status == 1 and "not an ARPA" in outcome.err
    assert "are not in the lexicon" in outcome.err and "oak (" in outcome.err


def test_the_language_model_never_sees_held_out_words(cli, said, tmp_path):
    prepare(cli)
    audio = next(iter(DataDir(tmp_path / "data/dev").table("wav.scp").values()))
    write((tmp_path / audio).with_suffix(".txt"), ["o"])
    prepare(cli)
    assert ["O"] in DataDir(tmp_path / "data/dev").text.values()
    words = gzip.decompress((tmp_path / "data/local/lm.arpa.gz").read_bytes()).split()
    assert b"OAK" in words and b"O" not in words


def test_a_corpus_is_not_overwritten_by_its_own_preparation(cli, said, tmp_path):
    prepare(cli)
    before = (tmp_path / "data/train/text").read_bytes()
    assert "would be overwritten" in prepare(cli, corpus="data/train").err
    assert (tmp_path / "data/train/text").read_bytes() == before


def test_a_file_name_never_becomes_a_command(cli, said, tmp_path):
    shutil.copyfile(next(iter(said)), "; touch ran |")
    write(tmp_path / "list.csv", ["audio,text", "; touch ran |,do"])
    assert "Rename them" in prepare(cli, corpus="list.csv").err
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    "content",
    [
        b'audio,text\na.wav,"caf\xc3\xa9, ""x"""',
        b'\xef\xbb\xbfsep=;\r\nPath;Sentence;\r\n;;\r\na.wav;"caf\xc3\xa9, ""x""";\r\n',
        b'text\tnote\tfile_name\rcaf\xe9, "x"\t\ta.wav\r',
        'AUDIO | TEXT\na.wav | café, "x"\n'.encode("utf-16-le"),
    ],
)
def test_manifests_are_read_as_spreadsheets_save_them(tmp_path, content):
    (tmp_path / "m").write_bytes(content)
    rows = read_manifest(tmp_path / "m", "cp1252")
    assert [row._replace(line=0) for row in rows] == [Row(0, "a.wav", 'café, "x"')]


def test_stray_commas_and_quotation_marks_lose_no_words_in_silence(tmp_path):
    write(tmp_path / "a.csv", ["audio,text", "a.wav,yes, no", 'b.wav,"yes', "c.wav,no"])
    first, second = read_manifest(tmp_path / "a.csv")
    assert "more cells" in first.fault and "not closed" in second.fault and second.line == 3
    write(tmp_path / "a.tsv", ["path\tsentence", 'b.mp3\t"yes', "c.mp3\tno"])
    assert [row.text for row in read_manifest(tmp_path / "a.tsv")] == ['"yes', "no"]
    write(tmp_path / "bare.csv", ["a.wav,yes"])
    with pytest.raises(BoostkitError, match="no row names the columns"):
        read_manifest(tmp_path / "bare.csv")


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_estimated_probabilities_sum_to_one_after_every_history(order):
    rng = np.random.default_rng(order)
    sentences = [rng.choice(list("abcd"), rng.integers(1, 5)).tolist() for _ in range(25)]
    rows = [line.split("\t") for line in arpa_lines(sentences, order) if "\t" in line]
    model = {tuple(row[1].split()): (float(row[0]), float([*row, 0][2])) for row in rows}

    def log_p(ngram):
        if ngram in model:
            return model[ngram][0]
        return model.get(ngram[:-1], (0, 0))[1] + log_p(ngram[1:])

    for past in itertools.product(["<s>", *"abcd"], repeat=order - 1):
        total = sum(10 ** log_p((*past, word)) for word in [*"abcd", "</s>"])
        assert total == pytest.approx(1, abs=1e-4)


def test_a_word_of_one_phrase_is_unlikely_elsewhere_however_frequent():
    sentences = [["san", "francisco"]] * 9 + [[word, "town"] for word in "abc"]
    rows = [line.split("\t") for line in arpa_lines(sentences, 2) if "\t" in line]
    unigrams = {row[1]: float(row[0]) for row in rows}
    assert unigrams["town"] - unigrams["francisco"] == pytest.approx(np.log10(3), abs=1e-5)


def lexicon_in(root):
    lines = (root / "local/dict/lexicon.txt").read_text().splitlines()
    return dict(line.split(" ", 1) for line in lines)


def test_without_a_lexicon_letters_are_the_phones(cli, said, tmp_path):
    assert cli("prepare_custom", "--nj", 1, "corpus", "", "data").status == 0
    assert lexicon_in(tmp_path / "data")["oak"] == "o a k"
    assert "unit word" in (tmp_path / "data/local/sizes").read_text()


def test_a_script_without_spaces_gets_characters_as_units(cli, said, tmp_path):
    for path in said:
        write(path.with_suffix(".txt"), ["你好。"])
    assert cli("prepare_custom", "--nj", 1, "corpus", "", "data").status == 0
    assert {tuple(words) for _, words in prepared(tmp_path / "data").values()} == {("你", "好")}
    assert "unit character" in (tmp_path / "data/local/sizes").read_text()


def test_missing_words_are_pronounced_or_listed_and_marks_are_noise(cli, said, tmp_path):
    write((path := next(iter(said))).with_suffix(".txt"), ["Dab & [kid]"])
    outcome = prepare(cli)
    assert prepared(tmp_path / "data")[str(path)][1] == ["DAB", "&", "<UNK>"]
    assert lexicon_in(tmp_path / "data")["DAB"] == "d a b" and "& (1)" in outcome.err
    assert (tmp_path / "data/log/guessed_words.txt").read_text() == "DAB d a b\n"
    assert (tmp_path / "data/log/unknown_words.txt").read_text() == "Dab 1\n& 1\n"
    assert prepare(cli, "--guess-words", "false").status == 0
    assert "DAB" not in lexicon_in(tmp_path / "data")


def test_plain_text_adds_to_the_language_model(cli, said, tmp_path):
    write(tmp_path / "more.txt", ["A bad, bad dab."])
    assert prepare(cli, "--lm", "more.txt").status == 0
    model = gzip.decompress((tmp_path / "data/local/lm.arpa.gz").read_bytes()).decode()
    assert "BAD BAD DAB" in model and "OAK" in model and "DAB" in lexicon_in(tmp_path / "data")


def test_a_long_recording_is_set_apart_to_be_cut(cli, said, tmp_path):
    soundfile.write("corpus/ann/talk.flac", np.tile([0.1, -0.1], 4000 * 121), 8000)
    write(tmp_path / "corpus/ann/talk.txt", ["Bad kid."])
    assert prepare(cli).status == 0 and len(prepared(tmp_path / "data")) == len(said)
    assert DataDir(tmp_path / "data/long").text == {"ann-talk": ["BAD", "KID"]}


@pytest.mark.parametrize("name", ["train/text", "dev/segments", "local/dict/lexicon.txt"])
def test_a_folder_with_the_users_own_kaldi_data_is_refused(cli, said, tmp_path, name):
    write(tmp_path / "data" / name, ["mine"])
    outcome = prepare(cli)
    assert outcome.status == 1 and "prepare-custom did not write" in outcome.err
    assert [p for p in (tmp_path / "data").rglob("*") if p.is_file()] == [tmp_path / "data" / name]
    assert (tmp_path / "data" / name).read_text() == "mine\n"


def test_an_edit_to_the_prepared_files_is_kept_when_they_are_made_again(cli, said, tmp_path):
    prepare(cli)
    write(tmp_path / "data/train/text", ["mine"])
    outcome = prepare(cli)
    (copy,) = tmp_path.glob("data/.backup/*/train/text")
    assert copy.read_text() == "mine\n" and copy.parts[-3] in outcome.err


def test_a_recognisers_briefest_phrases_are_left_out_and_are_no_problem(cli, said):
    for path, words in said.items():
        path.with_suffix(".txt").unlink()
        phrases = [Interval(0.0, 0.03, "DO"), Interval(0.1, 1.2, " ".join(words))]
        write_textgrid(path.with_suffix(".TextGrid"), [Tier("phrases", phrases)], 1.2)
    outcome = prepare(cli)
    assert outcome.status == 0 and f"{len(said)} segments are too brief" in outcome.err
