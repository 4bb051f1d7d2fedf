import math
import os
import random
import subprocess
from pathlib import Path

import numpy as np
import pytest
from conftest import call

from boostkit.arrays import owners
from boostkit.formats.corpus.lang_dir import LangDir
from boostkit.formats.corpus.symbols import read_names, read_symbols
from boostkit.formats.kaldi.objects import read_object
from boostkit.graphs.lexicon import disambiguation_marks

LEXICON = "<UNK> SPN\nA AH\nA EY\nAB AH B\nBE B IY\nBEE B IY\n"
FILES = {
    "lexicon.txt": LEXICON,
    "silence_phones.txt": "SIL\nSPN\n",
    "nonsilence_phones.txt": "AH EY\nB\nIY\n",
    "optional_silence.txt": "SIL\n",
    "extra_questions.txt": "SIL SPN\nAH\n",
}
WITH_PROBABILITIES = "<UNK> 1 SPN\nA 1 AH\nA 0.25 EY\nAB 1 AH B\nBE 1 B IY\nBEE 1 B IY\n"
WITH_SILENCE = {
    "lexiconp.txt": WITH_PROBABILITIES,
    "lexiconp_silprob.txt": "".join(
        " ".join([*line.split()[:2], f"0.{n} 1.5 0.8", *line.split()[2:]]) + "\n"
        for n, line in enumerate(WITH_PROBABILITIES.splitlines(), 1)
    ),
    "silprob.txt": "<s> 0.9\n</s>_s 2.0\n</s>_n 0.5\noverall 0.2\n",
}


def make_dict(folder, changes={}):  # noqa: B006
    folder.mkdir(parents=True)
    for name, text in (FILES | changes).items():
        if text is not None:
            (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return folder


def make_lang(folder, *options, changes={}):  # noqa: B006
    source = make_dict(folder / "dict", changes)
    call("prepare_lang", *options, source, "<UNK>", folder / "tmp", folder / "lang")
    return folder / "lang"


def arc_table(path):
    fst = read_object(path, "fst")
    rows = np.column_stack([owners(fst.offsets), fst.arcs[:, [0, 1, 3]], fst.weights])
    return fst, rows[np.lexsort(rows.T[::-1])]


def assert_same_lang(ours, theirs):
    def names(folder):
        found = [*folder.glob("[!.]*"), *folder.glob("phones/*")]
        return sorted(path.relative_to(folder) for path in found if path.is_file())

    assert names(ours) == names(theirs)
    for name in names(theirs):
        if name.suffix == ".fst":
            (a, a_arcs), (b, b_arcs) = arc_table(ours / name), arc_table(theirs / name)
            assert a.start == b.start
            np.testing.assert_allclose(a_arcs, b_arcs, atol=1e-5)
            np.testing.assert_allclose(a.final, b.final, atol=1e-5)
        else:
            a, b = ((folder / name).read_bytes().splitlines() for folder in (ours, theirs))
            assert [line.split() for line in a] == [line.split() for line in b], name


def readings(lang, phones, name="L.fst"):
    """Return the cost of each word sequence that the lexicon gives for these phones."""
    fst, words = read_object(lang / name, "fst"), read_names(lang / "words.txt")
    wanted = [read_symbols(lang / "phones.txt")[phone] for phone in phones.split()]
    found, paths = {}, [(fst.start, 0, (), 0.0)]
    for state, used, output, cost in paths:
        if used == len(wanted) and fst.final[state] < np.inf:
            found[" ".join(output)] = cost + fst.final[state]
        for arc in range(*fst.offsets[state : state + 2]):
            phone, word, _, target = fst.arcs[arc]
            if not phone or [phone] == wanted[used : used + 1]:
                spoken = (*output, words[word]) if word else output
                paths.append((target, used + bool(phone), spoken, cost + fst.weights[arc]))
    return found


def test_an4_lang_directories_equal_kaldis(shared, tmp_path):
    data, lm = shared / "kaldi-an4/data", shared / "corpora/an4/etc/an4.lm"
    call("prepare_lang", data / "local/dict", "<UNK>", tmp_path / "tmp", tmp_path / "lang")
    call("format_lm", tmp_path / "lang", lm, data / "local/dict/lexicon.txt", tmp_path / "test")
    assert_same_lang(tmp_path / "lang", data / "lang")
    assert_same_lang(tmp_path / "test", data / "lang_test")


@pytest.mark.parametrize(
    ("options", "changes"),
    [
        ("--position-dependent-phones false --sil-prob 0.2 --num-sil-states 4", {}),
        ("--share-silence-phones true --sil-prob 0 --num-sil-states 1 --num-nonsil-states 2", {}),
        (
            "--num-extra-phone-disambig-syms 3 --extra-word-disambig-syms dict/extra",
            {"lexiconp.txt": WITH_PROBABILITIES, "extra": "#one\n#two\n"},
        ),
        ("", WITH_SILENCE),
    ],
)
def test_options_give_what_kaldis_script_gives(kaldi_env, tmp_path, monkeypatch, options, changes):
    monkeypatch.chdir(tmp_path)
    ours = make_lang(Path(), *options.split(), changes=changes)
    os.symlink(Path(kaldi_env["KALDI_ROOT"], "egs/wsj/s5/utils"), "utils")
    Path("path.sh").touch()
    command = ["utils/prepare_lang.sh", *options.split(), "dict", "<UNK>", "tmp", "theirs"]
    subprocess.run(command, env=kaldi_env, check=True)
    assert_same_lang(ours, Path("theirs"))


def test_paths_cost_their_pronunciation_and_silence_probabilities(tmp_path):
    lang = make_lang(tmp_path, "--sil-prob", "0.2", changes={"lexiconp.txt": WITH_PROBABILITIES})
    cost = pytest.approx(-math.log(0.8 * 0.25 * 0.2 * 0.8))
    assert readings(lang, "EY_S SIL B_B IY_E") == {"A BE": cost, "A BEE": cost}


def test_silence_probabilities_of_words_are_used(tmp_path):
    lang = make_lang(tmp_path, changes=WITH_SILENCE)
    cost = -math.log(0.9 * 1.5 * 0.25 * (1 - 0.3) * 0.8 * 0.4 * 2.0)
    assert readings(lang, "SIL EY_S AH_B B_E SIL") == {"A AB": pytest.approx(cost)}


def test_disambiguation_symbols_leave_one_reading(tmp_path):
    lang = make_lang(tmp_path, "--position-dependent-phones", "false")
    found = readings(lang, "AH #1 SIL #3 #0 B IY #2", "L_disambig.fst")
    assert list(found) == ["A #0 BEE"]


def test_without_silence_probability_there_is_no_optional_silence(tmp_path):
    lang = make_lang(tmp_path, "--sil-prob", "0")
    assert (readings(lang, "AH_S"), readings(lang, "AH_S SIL")) == ({"A": 0}, {})


def test_marks_go_to_exactly_the_equal_and_prefix_pronunciations():
    draw = random.Random(0)
    for _ in range(200):
        words = [tuple(draw.choices([1, 2], k=draw.randint(1, 4))) for _ in range(8)]
        assert disambiguation_marks(words) == [
            words[: n + 1].count(word) * (sum(other[: len(word)] == word for other in words) > 1)
            for n, word in enumerate(words)
        ]


@pytest.mark.parametrize(
    "lexicon",
    [
        ";;; CMUdict\n" + LEXICON.replace("A EY", "A(2)  EY # stressed"),
        "\ufeff" + LEXICON.replace(" ", "\t").replace("\n", "\r\n\r\n").rstrip(),
        LEXICON.encode("utf-16"),
        LEXICON + "A AH\n",
    ],
)
def test_lexicons_as_users_save_them_give_the_same_lang(tmp_path, lexicon):
    messy = make_lang(tmp_path / "messy", changes={"lexicon.txt": lexicon})
    assert_same_lang(messy, make_lang(tmp_path / "clean"))
    assert sorted(os.listdir(tmp_path / "messy/dict")) == sorted(FILES)


def test_words_in_legacy_encodings_keep_their_bytes_and_byte_order(tmp_path):
    words = [b"\xc3\xa0", b"\xc4\xe3\xba\xc3", b"\xe9\xa0", b"\xef\xbd\x81"]
    lexicon = b"<UNK> SPN\n" + b"".join(word + b" B\n" for word in reversed(words))
    lang = make_lang(tmp_path, changes={"lexicon.txt": lexicon})
    assert (lang / "words.txt").read_bytes().split()[4:12:2] == words


def test_a_new_lexicon_can_keep_the_phone_ids_of_a_model(tmp_path):
    first = make_lang(tmp_path / "first")
    changes = {"nonsilence_phones.txt": "IY\nB\nEY AH\n"}
    second = make_lang(tmp_path, "--phone-symbol-table", first / "phones.txt", changes=changes)
    assert (second / "phones.txt").read_text() == (first / "phones.txt").read_text()


def test_other_options_leave_no_files_of_the_earlier_run(tmp_path):
    lang = make_lang(tmp_path)
    options = "--position-dependent-phones=false", "--share-silence-phones=true"
    call("prepare_lang", *options, tmp_path / "dict", "<UNK>", tmp_path / "tmp", lang)
    assert not (lang / "phones/word_boundary.int").exists()
    assert LangDir(lang).roots()[:2] == [([1, 2], False, False), ([3, 4], True, True)]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"lexicon.txt": LEXICON + "SEE S IY\n"}, "line 7 has the phone 'S'"),
        ({"lexicon.txt": LEXICON + "SEE\n"}, "line 7 gives no phones for 'SEE'"),
        ({"lexicon.txt": LEXICON + "<s> SIL\n"}, "line 7 has the reserved word <s>"),
        ({"lexicon.txt": "A AH\n"}, "the lexicon lacks '<UNK>'"),
        ({"lexicon.txt": None}, "lexicon.txt: no such file"),
        ({"lexiconp.txt": "<UNK> 1.5 SPN\n"}, "line 1 has '1.5' where a probability"),
        ({"lexiconp.txt": "<UNK> 1 SPN\n"}, "differ in the word A"),
        ({"silence_phones.txt": "SIL\nSPN\nB\n"}, "line 2 lists B again"),
        ({"silence_phones.txt": "SIL\nSPN\nX_B\n"}, "X_B already end in a position mark"),
        ({"optional_silence.txt": "B\n"}, "optional_silence.txt: should hold one phone"),
        ({"extra_questions.txt": "ZH\n"}, "line 1 has the phone 'ZH'"),
        (WITH_SILENCE | {"silprob.txt": "<s> 1\n"}, "silprob.txt: needs a line"),
    ],
)
def test_a_faulty_dict_directory_is_refused_with_the_place(cli, tmp_path, changes, message):
    source = make_dict(tmp_path / "dict", changes)
    outcome = cli("prepare_lang", source, "<UNK>", tmp_path / "tmp", tmp_path / "lang")
    assert outcome.status == 1
    assert message in outcome.err
    assert not (tmp_path / "lang/words.txt").exists()


def test_more_phones_than_a_model_can_have_are_refused(cli, tmp_path):
    phones = FILES["nonsilence_phones.txt"] + "".join(f"p{n}\n" for n in range(8000))
    source = make_dict(tmp_path / "dict", {"nonsilence_phones.txt": phones})
    outcome = cli("prepare_lang", source, "<UNK>", tmp_path / "tmp", tmp_path / "lang")
    assert outcome.status == 1 and "at most 31999" in outcome.err
    assert not (tmp_path / "lang/L.fst").exists()
