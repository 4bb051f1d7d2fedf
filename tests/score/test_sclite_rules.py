"""STM and TRN references are scored as sclite scores them."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

STM = """\
r A ann 0.0 2.0 <O> (uh) Red { fox / big dog / @ } runs
r A gap 2.0 3.0 IGNORE_TIME_SEGMENT_IN_SCORING
r A bob 3.0 5.0 blue ow-
r B cy 0.0 1.0 yes
"""
GLM = """\
;; spellings
* name "test"
[ ] => [ ] / [ ] __ [ ]
colour => color / [ ] __ [ ]
;; INPUT_DEPENDENT_APPLICATION = "hyp"
it's => { it is / it has } / [ ] __ [ ]
"""


@pytest.fixture
def score(cli, tmp_path, monkeypatch):
    """Return the words, insertions, deletions and substitutions."""
    monkeypatch.chdir(tmp_path)

    def run(ref, hyp, *options):
        Path("ref").write_text(ref)
        Path("hyp").write_text(hyp)
        outcome = cli("compute_wer", *options, "ref", "hyp")
        assert outcome.status == 0, outcome.err
        found = re.search(r"/ (\d+), (\d+) ins, (\d+) del, (\d+) sub", outcome.out)
        return tuple(map(int, found.groups()))

    return run


def ctm(text):
    """Expand words such as ``A:0.5:red``."""
    return "".join("r {} {} 0.2 {}\n".format(*word.split(":")) for word in text.split())


RIGHT = "A:0.5:red A:1.0:big A:1.2:dog A:1.5:runs A:2.5:noise A:3.2:blue A:4.0:owl B:0.1:yes"


def test_alternatives_optional_words_fragments_and_ignored_time(score):
    assert score(STM, ctm(RIGHT), "--fragments") == (8, 0, 0, 0)
    assert score(STM, ctm(RIGHT)) == (8, 0, 0, 1)
    assert score(STM, ctm(RIGHT), "--optional-words=false", "--case-sensitive") == (8, 0, 1, 2)
    assert score(STM, ctm(RIGHT.replace("A:1.0:big A:1.2:dog", "")), "--fragments") == (6, 0, 0, 0)


def test_a_right_word_in_the_wrong_segment_is_two_errors(score):
    assert score(STM, ctm(RIGHT.replace("1.5:runs", "3.0:runs")), "--fragments") == (8, 1, 1, 0)


def test_channels_1_and_2_are_a_and_b(score):
    numbered = ctm(RIGHT.replace("A:", "1:").replace("B:", "2:"))
    assert score(STM, numbered, "--fragments") == (8, 0, 0, 0)


def test_a_glm_rewrites_both_sides_each_by_its_own_rules(score):
    Path("glm").write_text(GLM)
    ref, hyp = "r A s 0.0 2.0 it has colour\n", ctm("A:0.1:it's A:1.0:color")
    assert score(ref, hyp) == (3, 0, 1, 2)
    assert score(ref, hyp, "--glm", "glm") == (3, 0, 0, 0)
    assert score("r A s 0.0 2.0 it's\n", ctm("A:0.1:it A:1.0:is"), "--glm", "glm") == (1, 1, 0, 1)


def test_the_best_alternative_of_a_ctm_counts_and_the_first_votes(score, cli):
    hyp = (
        "r A * * <ALT_BEGIN>\nr A 0.5 0.3 box\nr A * * <ALT>\nr A 0.5 0.3 fox\nr A * * <ALT_END>\n"
    )
    assert score("r fox\n", hyp) == (1, 0, 0, 0)
    assert cli("rover", "hyp", "hyp").out == "r box\n"


def test_the_table_by_speaker_needs_no_other_file(score, cli):
    score(STM, ctm(RIGHT))
    rows = [
        line.split() for line in cli("compute_wer", "--by-speaker", "ref", "hyp").out.split("\n")
    ]
    assert ["bob", "1", "2", "0", "0", "1", "50.00"] in rows


def random_pair(seed):
    random, stm, lines = np.random.default_rng(seed), [], []

    def word():
        return str(random.choice(["a", "b", "B", "ab", "abc", "c"]))

    def token():
        marked = [
            f"({word()})",
            "ab-",
            f"{{ {word()} / {word()} {word()} }}",
            f"{{ {word()} / @ }}",
        ]
        return str(random.choice(marked)) if random.random() < 0.3 else word()

    for n in range(150):
        said = " ".join(token() for _ in range(random.integers(7)))
        said = "IGNORE_TIME_SEGMENT_IN_SCORING" if random.random() < 0.1 else said
        stm.append(f"r A s{n % 3} {3 * n:.2f} {3 * n + 2.5:.2f} {said}\n")
    for start in np.flatnonzero(random.random(1500) < 0.35) * 0.3:
        lines.append(f"r A {start:.2f} 0.13 {word()}\n")
    return "".join(stm), "".join(lines)


@pytest.mark.skipif(not shutil.which("sctk"), reason="SCTK is not installed")
@pytest.mark.parametrize("flags", ["", "-D", "-D -F", "-F -s"])
def test_counts_equal_the_installed_sclites(score, flags):
    names = {"-D": "optional-words", "-F": "fragments", "-s": "case-sensitive"}
    ours = score(*random_pair(0), *(f"--{name}={f in flags}" for f, name in names.items()))
    line = f"sctk sclite -r ref stm -h hyp ctm {flags} -o pra stdout"
    printed = subprocess.run(line.split(), check=True, capture_output=True, text=True).stdout
    counts = re.findall(r"#I\) (\d+) (\d+) (\d+) (\d+)", printed)
    right, substituted, deleted, inserted = np.array(counts, int).sum(axis=0)
    assert ours == (right + substituted + deleted, inserted, deleted, substituted)
