"""Decoding with pieces of words, or letters, and getting only words back."""

import shutil

import numpy as np
import pytest
from conftest import call
from tiny_corpus import wer, write
from word_graphs import lattice_of

from boostkit import read_object, write_table
from boostkit.formats.corpus.symbols import read_names, read_symbols
from boostkit.formats.kaldi.lattice import FINAL
from boostkit.formats.text import read_keyed


@pytest.fixture(scope="module")
def decoded(tiny_root, tmp_path_factory):
    """Decodes with each kind of unit. No language model has seen KID, but KAB and DID."""
    root = tmp_path_factory.mktemp("units")
    lexicon = (tiny_root / "dict/lexicon.txt").read_text().replace("KID k i d", "KAB k a b")
    shutil.copytree(tiny_root / "dict", root / "dict")
    write(root / "dict/lexicon.txt", [*lexicon.splitlines(), "DID d i d"])
    call("prepare_lang", root / "dict", "<UNK>", root / "tmp", root / "lang")
    said = read_keyed(tiny_root / "train/text").values()
    write(root / "text", [s.replace("KID", "DID" if n % 2 else "KAB") for n, s in enumerate(said)])
    shutil.copytree(tiny_root / "lda", root / "lda")
    for units in ("words", "pieces", "letters"):
        lang, graph = root / units, root / f"graph_{units}"
        call("format_lm", "--units", units, "--order", 2, root / "lang", root / "text", "-", lang)
        call("mkgraph", lang, root / "lda", graph)
        call("decode", "--nj", 1, graph, tiny_root / "test", root / "lda" / units)
    return root


def ctm_rows(folder):
    return [line.split() for line in (folder / "ctm").read_text().splitlines()]


@pytest.mark.parametrize("units", ["pieces", "letters"])
def test_a_word_outside_the_lexicon_is_recognised(decoded, tiny_root, units):
    found = (decoded / "lda" / units / "scoring_kaldi/penalty_0.0/7.txt").read_text()
    assert found.split().count("KID") > (tiny_root / "test/text").read_text().count("KID") / 2
    assert "@" not in found


def test_phones_keep_their_ids_and_places_and_silence_stays_between_words(decoded, tiny_root):
    ours, theirs = (read_symbols(decoded / name / "phones.txt") for name in ("letters", "lang"))
    assert theirs.items() <= ours.items()
    lexicon, names = read_object(decoded / "letters/L.fst"), read_names(decoded / "lang/phones.txt")
    inside, pending = {lexicon.start: False}, [lexicon.start]
    while pending:
        state = pending.pop()
        assert not (inside[state] and np.isfinite(lexicon.final[state]))
        for phone, _, _, target in lexicon.arcs[
            slice(*lexicon.offsets[state : state + 2])
        ].tolist():
            assert names[phone].endswith(("_I", "_E")) == inside[state]
            pending += [target] * (target not in inside)
            after = names[phone].endswith(("_B", "_I"))
            assert inside.setdefault(target, after) == after
    assert any(inside.values())


@pytest.mark.parametrize("command", ["nbest_rover", "combine_lattices"])
@pytest.mark.parametrize("timed_by", ["word_boundary", "align_lexicon"])
def test_joined_words_have_the_times_of_whole_words(decoded, tmp_path, command, timed_by):
    lang = shutil.copytree(decoded / "letters", tmp_path / "lang")
    if timed_by == "align_lexicon":
        (lang / "phones/word_boundary.int").unlink()
    call(command, "--nj", 1, lang, decoded / "lda/letters", tmp_path / "letters")
    call(command, "--nj", 1, decoded / "words", decoded / "lda/words", tmp_path / "words")
    same = set(read_keyed(tmp_path / "letters/text").items())
    same = dict(same.intersection(read_keyed(tmp_path / "words/text").items()))
    ours, theirs = (
        np.array([row[2:4] for row in ctm_rows(tmp_path / name) if row[0] in same], float)
        for name in ("letters", "words")
    )
    assert len(same) > 4
    assert (np.abs(ours - theirs) < 0.025).mean() > 0.9  # a vote averages over its rivals


def rivals(folder, paths):
    """Write a lattice of token sequences with their probabilities, as Kaldi's subwords."""
    ids = {token: n for n, token in enumerate(["<eps>", *{t: 0 for p in paths for t in p.split()}])}
    write(folder / "words.txt", [f"{token} {n}" for token, n in ids.items()])
    write(folder / "subword_separator.txt", ["++"])
    write(folder / "num_jobs", [1])
    arcs, state = [], 0
    for path, probability in paths.items():
        for n, token in enumerate(path.split()):
            state += 1
            arcs.append(
                (state - 1 if n else 0, state, ids[token], -np.log(probability) * (not n), 0, [])
            )
        arcs.append((state, FINAL, 0, 0, 0, []))
    write_table(folder / "lat.1.gz", {"u": lattice_of(arcs)})
    return folder


@pytest.mark.parametrize("command", ["nbest_rover", "combine_lattices"])
def test_all_splits_of_a_word_vote_together(tmp_path, command):
    system = rivals(tmp_path / "in", {"a++ bc": 0.3, "ab++ c": 0.3, "x": 0.4})
    call(command, "--nj", 1, system, system, tmp_path / "out")
    assert read_keyed(tmp_path / "out/text") == {"u": "abc"}


@pytest.mark.parametrize("mbr", ["false", "true"])
def test_the_penalty_counts_words_and_split_references_are_joined(tmp_path, mbr):
    system = rivals(tmp_path / "in", {"a++ b++ c": 0.4, "x y": 0.6})
    write(tmp_path / "data/text", ["u ab++ c"])
    call("score", "--nj", 1, "--decode-mbr", mbr, tmp_path / "data", system, system)
    found = [read_keyed(system / f"scoring_kaldi/penalty_{p}/7.txt")["u"] for p in ("0.0", "1.0")]
    assert found == ["x y", "abc"] and wer(system) == 0
