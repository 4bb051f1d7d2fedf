"""Lexicons of other tools, whose columns must never be taken for phones."""

import pytest

from boostkit import BoostkitError
from boostkit.formats.corpus.lexicon_layouts import read_any_lexicon


def read(tmp_path, text):
    (tmp_path / "lexicon").write_text(text)
    return [" ".join([e.word, *e.phones]) for e in read_any_lexicon(tmp_path / "lexicon")]


@pytest.mark.parametrize(
    "text",
    [
        "sun s a n\nheure 9 R\nun 1",
        "sun 1 s a n\nheure 1 9 R\nun 1 1",
        "sun 1.0 s a n\nheure 0.25 9 R\nun 1e-2 1",
        "sun 1 0.2 1.5 0.8 s a n\nheure 0.5 0.1 2 1 9 R\nun 1 0.1 1 1 1",
        "sun\t1\t0.2\t1.5\t0.8\ts a n\nheure\t9 R\nun\t0.99\t1",
        "sun\t1\ts a n\nheure\t9 R\nun\t1",
        "sun [sun] s a n sp\nheure [] 0.5 9 R sp\nun 1 sp",
        "sun sun s a n\nheure heure 9 R\nun un 1",
        ";;; words\nsun  s a n # a star\nheure(2) 9 R\nun 1",
        "# Saved by Ann\nsun;1,0;s a n\nheure;0,5;9 R\nun;1;1\n;;",
        '"sun"\t"s a n"\n"heure"\t"9 R"\n"un"\t"1"',
        'My words,,\nWord,SAMPA,Gloss\nsun,s a n,"star, ours"\nheure,9 R,hour\nun,1',
    ],
    ids=range(12),
)
def test_only_phones_are_read_and_sampas_digits_are_among_them(tmp_path, text):
    assert read(tmp_path, text) == ["sun s a n", "heure 9 R", "un 1"]


def test_a_line_with_only_a_probability_is_named(tmp_path):
    with pytest.raises(BoostkitError, match="line 2 gives only numbers for 'moon'"):
        read(tmp_path, "sun 1.0 s a n\nmoon 0.5\n")


@pytest.mark.parametrize("line", ["sun\tNOUN\ts a n", "sun\ts a n\tstar", "sun,n/a,s a n"])
def test_a_column_of_another_kind_is_not_guessed_at(tmp_path, line):
    with pytest.raises(BoostkitError, match="line 1 has the columns"):
        read(tmp_path, line)
