import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from boostkit.scoring.wer import compute_wer


@pytest.fixture
def rover(cli, tmp_path, monkeypatch):
    """Run on files with the given contents."""
    monkeypatch.chdir(tmp_path)

    def run(contents, *options):
        for number, text in enumerate(contents):
            Path(f"hyp{number}").write_text(text)
        return cli("rover", *options, *(f"hyp{number}" for number in range(len(contents))))

    return run


def words_as_written(path):
    """SCTK's averaged times can be out of order, so this does not sort by them."""
    words = {}
    for fields in map(str.split, path.read_text().splitlines()):
        words.setdefault(fields[0], []).append(fields[4])
    return words


@pytest.mark.parametrize("method", ["meth1", "avgconf", "maxconf", "vote"])
def test_output_equals_sctks(cli, expected, tmp_path, method):
    inputs = [expected / f"decode/{name}.ctm" for name in ("tri1", "tri2b", "tri3b")]
    options = ["-m", "meth1"] if method == "vote" else ["-m", method, "-a", "0.5", "-c", "0.7"]
    line = [word for path in inputs for word in ("-h", path, "ctm")]
    assert cli("rover", *line, *options, "-s", "-f", 0, "-o", tmp_path / "out").status == 0
    paths = tmp_path / "out", expected / f"decode/rover.{method}.ctm"
    assert words_as_written(paths[0]) == words_as_written(paths[1])
    np.testing.assert_allclose(*(np.loadtxt(path, usecols=(2, 3, 5)) for path in paths), atol=0.02)


def write_noisy_ctms(folder, seed):
    random, paths = np.random.default_rng(seed), []
    said = random.integers(30, size=(20, 25))
    starts = np.cumsum(0.4 + 1.5 * (random.random(said.shape) < 0.1), axis=1)
    for system in range(4):
        paths.append(folder / f"{system}.ctm")
        with open(paths[-1], "w") as file:
            for (utterance, place), word in np.ndenumerate(said):
                word = random.integers(30) if random.random() < 0.2 else word
                start, length = random.uniform(0, 0.1, 2) + np.array(
                    [starts[utterance, place], 0.2]
                )
                if random.random() > 0.1:
                    numbers = f"{start:.3f} {length:.3f} w{word} {random.random():.4f}"
                    print(f"u{utterance:02d} 1 {numbers}", file=file)
    return paths


@pytest.mark.skipif(not shutil.which("sctk"), reason="SCTK is not installed")
@pytest.mark.parametrize("options", ["-m meth1", "-m avgconf", "-m maxconf -T"])
def test_words_agree_with_the_installed_sctk(cli, tmp_path, options):
    line = [word for path in write_noisy_ctms(tmp_path, 0) for word in ("-h", path, "ctm")]
    line += [*options.split(), "-a", "0.4", "-c", "0.5", "-o"]
    subprocess.run(["sctk", "rover", *line, tmp_path / "a.ctm"], check=True, capture_output=True)
    cli("rover", *line, tmp_path / "b.ctm")
    differing = compute_wer(*(words_as_written(tmp_path / name) for name in ("a.ctm", "b.ctm")))
    assert differing.wer < 1.5  # ties, and where recordings are cut


def test_order_of_lines_does_not_matter(rover, tmp_path):
    texts = [path.read_text() for path in write_noisy_ctms(tmp_path, 1)]
    shuffled = ["\n".join(np.random.default_rng(0).permutation(t.splitlines())) for t in texts]
    assert rover(shuffled).out == rover(texts).out != ""


def test_a_missing_or_empty_hypothesis_votes_for_no_word(rover):
    outcome = rover(["u1 a b\nu2 c\nu3\n", "u3\nu1 b\n", "u1\n"])
    assert outcome.out == "u1 b\nu2\nu3\n"
    assert "hyp1 lacks 1 of 3 utterances (u2)" in outcome.err
    assert rover(["u1 1 0.1 0.2 a\n", "", ""]).out == "u1\n"
    assert rover(["", ""], "-o", "out.ctm").status == 0


def test_weights_outvote_numbers_and_zero_drops_a_system(rover):
    texts = ["u1 a\nu2 z\n", "u1 b\n", "u1 b\n"]
    assert rover(texts).out == "u1 b\nu2\n"
    assert rover(texts, "--weights", "3:1:1").out == "u1 a\nu2 z\n"
    assert rover(texts, "--weights", "0:1:1").out == "u1 b\n"


@pytest.mark.parametrize(("method", "winner"), [("meth1", "c"), ("avgconf", "a"), ("maxconf", "b")])
def test_each_method_reads_confidence_its_own_way(rover, method, winner):
    votes = ["a 0.5", "a 0.5", "a 0.5", "b 0.9", "b 0.1", "c 0.7"]
    texts = [f"u 1 0.0 0.5 {vote}\n" for vote in votes]
    assert rover(texts, "--method", method, "--alpha", 0).out == f"u {winner}\n"


def test_alignment_by_time_keeps_distant_words_apart(rover):
    texts = ["u 1 0.0 0.3 a\n", "u 1 0.5 0.3 a\n", "u 1 0.9 0.3 b\n"]
    assert rover(texts).out == "u a\n"
    assert rover(texts, "--align", "time").out == "u\n"
    assert "hyp0 has no times" in rover(["u a\n", *texts], "-T").err


def test_text_and_ctm_mix_and_lone_channels_match(rover):
    texts = ["u a b c\n", "u x b c\n", "u A 1.0 0.5 a\nu A 3.0 0.5 c\n", "u 1 3.0 0.7 c\n"]
    rover(texts, "-o", "out.ctm")
    assert Path("out.ctm").read_text().splitlines() == [
        "u A 1.000 0.500 a 0.500000",
        "u A 1.500 1.500 b 0.500000",
        "u A 3.000 0.600 c 1.000000",
    ]


def test_two_channels_are_combined_separately(rover):
    both = "r A 0.0 0.5 a\nr B 0.0 0.5 b\n"
    assert rover([both, "r B 0.0 0.5 c\n", "r-A a\nr-B c\n"]).out == "r-A a\nr-B c\n"


def test_case_is_ignored_as_in_sctk_and_punctuation_on_request(rover):
    texts = ["u x\n", "u Yes.\n", "u YES.\n", "u no\n"]
    assert rover(texts).out == "u Yes.\n"
    assert rover(texts, "-s").out == "u x\n"
    assert rover(texts, "--normalize", "lower,punctuation").out == "u yes\n"


@pytest.mark.parametrize(
    "line", ["u 1 0.5 b", "u 1 0,5 0,2 b", "u 1 0.5 -1 b", "u 1 nan 1 b", "u 1 0.5 0.2 b c"]
)
def test_a_malformed_line_is_named_and_nothing_is_written(rover, line):
    good = "u 1 0.0 0.2 a\nu 1 0.2 0.2 a\n"
    outcome = rover([good, f"{good}{line}\n"], "-o", "out.ctm")
    assert outcome.status == 1 and "hyp1: line 3" in outcome.err
    assert not Path("out.ctm").exists()


def test_log_confidences_are_refused_when_they_would_count(rover):
    texts = ["u 1 0.0 0.2 a -3.5\n"] * 2
    assert rover(texts).out == "u a\n"
    assert "probabilities" in rover(texts, "--alpha", 0.5).err
