from pathlib import Path

import numpy as np
import pytest
from conftest import call

from boostkit.combine.calibration import calibrated, fit_calibration
from boostkit.formats.text import write_lines


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_set(name, seed, systems, utterances=60):
    """Write references and CTMs. A system is an error rate, and its confidence by rightness."""
    random = np.random.default_rng(seed)
    said = random.integers(50, size=1200).reshape(utterances, -1)
    write_lines(Path(name, "text"), (f"u{n} {' '.join(map(str, w))}" for n, w in enumerate(said)))
    for number, (rate, if_right, if_wrong) in enumerate(systems):
        lines = []
        for (utterance, place), word in np.ndenumerate(said):
            is_wrong = random.random() < rate
            sure = np.clip(random.normal(if_wrong if is_wrong else if_right, 0.02), 0, 1)
            lines.append(f"u{utterance} 1 {place}.0 0.9 {word + 50 * is_wrong} {sure:.4f}")
        write_lines(Path(name, f"{number}.ctm"), lines)
    return [f"{name}/{number}.ctm" for number in range(len(systems))]


def wer(cli, ref, hyp, *options):
    return float(cli("compute_wer", *options, ref, hyp).out.split()[1])


def test_calibration_recovers_a_known_distortion():
    random = np.random.default_rng(0)
    stated = random.uniform(0.02, 0.98, 20_000)
    is_right = random.random(len(stated)) < calibrated(stated, 0.5, 1.0)
    assert fit_calibration(stated, is_right) == pytest.approx((0.5, 1.0), abs=0.05)


@pytest.mark.parametrize("utterances", [60, 1])
def test_a_tuned_vote_beats_a_majority_that_loses_to_its_best_input(cli, utterances):
    # The two weak systems are sure of everything, and err alike. The good one knows when it errs.
    systems = (0.3, 0.95, 0.95), (0.3, 0.95, 0.95), (0.08, 0.6, 0.4)
    dev, test = (write_set(*part, systems, utterances) for part in (("dev", 0), ("test", 1)))
    lines = cli("tune_rover", "-o", "conf", "dev/text", *dev).out.splitlines()
    call("rover", "--config", "conf", "-o", "dev.txt", *dev)
    assert float(lines[-1].split()[1]) == wer(cli, "dev/text", "dev.txt")
    call("rover", "--config", "conf", "-o", "tuned", *test)
    call("rover", "-o", "plain", *test)
    tuned, best, plain = (wer(cli, "test/text", name) for name in ("tuned", test[2], "plain"))
    assert tuned < 0.7 * best and best < plain


def test_the_best_system_stays_alone_if_no_vote_beats_it(cli):
    dev = write_set("dev", 0, [(0.5, 0.9, 0.9), (0.02, 0.9, 0.9), (0.5, 0.9, 0.9)])
    assert "No vote beats dev/1.ctm" in cli("tune_rover", "-o", "conf", "dev/text", *dev).out
    assert cli("rover", "--config", "conf", *dev).out == cli("rover", dev[1]).out


def test_normalisation_is_saved_and_systems_need_no_confidences(cli):
    words = ["Red,", "fox", "runs."]
    write_lines(Path("ref"), (f"u{n} RED FOX RUNS" for n in range(10)))
    for place, name in enumerate("abc"):
        own = " ".join("no" if n == place else word for n, word in enumerate(words))
        write_lines(Path(name), (f'{{"id": "u{n}", "text": "{own}"}}' for n in range(10)))
    call("tune_rover", "--normalize", "upper,punctuation", "ref", *"abc")
    assert cli("rover", "--config", "rover.conf", *"abc").out == Path("ref").read_text()


def test_recordings_that_systems_cut_at_different_places_combine(cli):
    cuts = {"a": "u1 talk 0 2\nu2 talk 2 4\n", "b": "v1 talk 0 1\nv2 talk 1 4\n"}
    texts = {"a": "u1 one two\nu2 free four\n", "b": "v1 won\nv2 two three four\n"}
    for name in "ab":
        Path(f"{name}.segments").write_text(cuts[name])
        Path(name).write_text(texts[name])
    Path("talk.srt").write_text("1\n00:00:00,000 --> 00:00:04,000\none two three for\n")
    segments = "--segments", "a.segments:b.segments:a.segments"
    assert cli("rover", *segments, "a", "b", "talk.srt").out == "talk one two three four\n"
    assert "give --segments" in cli("rover", "a", "b", "talk.srt").err
    Path("ref").write_text("talk one two three four\n")
    assert "  0.00  with" in cli("tune_rover", *segments, "ref", "a", "b", "talk.srt").out


def test_a_bent_calibration_recovers_the_true_probabilities():
    rng = np.random.default_rng(0)
    posteriors = rng.beta(1, 0.5, 20000)
    truth = calibrated(posteriors, 0.25, -0.1, 1.3)
    fitted = fit_calibration(posteriors, rng.random(len(truth)) < truth, bent=True)
    assert np.abs(calibrated(posteriors, *fitted) - truth).max() < 0.02
