import unicodedata

import jiwer
import numpy as np
import pytest

from boostkit.formats.text import read_transcripts
from boostkit.scoring import edit_counts
from boostkit.scoring.alignment import align
from boostkit.scoring.bootstrap import compare, wer_interval
from boostkit.scoring.wer import compute_wer


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(**contents):
        for name, text in contents.items():
            (tmp_path / name.replace("_", ".")).write_text(text)

    return write


@pytest.mark.parametrize("name", ["tri1.best", "tri2b.best", "tri3b.best", "combine.mbr"])
def test_three_lines_equal_kaldis(cli, expected, name):
    ref, hyp = expected.parent / "data/test/text", expected / f"decode/{name}.text"
    outcome = cli("compute_wer", "--text", "--mode=present", f"ark:{ref}", f"ark,p:{hyp}")
    assert outcome.out == (expected / f"decode/{name}.wer").read_text()


def test_empty_reference_counts_insertions(cli, files):
    files(ref="u1\nu2 a b\n", hyp="u2 a b\nu1 x\n")
    assert cli("compute_wer", "ref", "hyp").out.startswith("%WER 50.00 [ 1 / 2, 1 ins, 0 del")


def test_modes_differ_on_a_missing_hypothesis(cli, files):
    files(ref="u1 a\nu2 a b\n", hyp="u1 a\n")
    strict = cli("compute_wer", "ref", "hyp")
    assert strict.status == 1 and "hyp: there is no hypothesis for u2" in strict.err
    assert cli("compute_wer", "--mode", "present", "ref", "hyp").out.splitlines()[::2] == [
        "%WER 0.00 [ 0 / 1, 0 ins, 0 del, 0 sub ] [PARTIAL]",
        "Scored 1 sentences, 1 not present in hyp.",
    ]
    assert "[ 2 / 3, 0 ins, 2 del" in cli("compute_wer", "--mode", "all", "ref", "hyp").out


def test_unrelated_files_are_refused_in_every_mode(cli, files):
    files(ref="u1 a\n", hyp="v1 a\n")
    assert "same data" in cli("compute_wer", "--mode", "all", "ref", "hyp").err


def test_ctm_is_recognised_sorted_and_silent_where_it_has_no_lines(cli, files):
    files(ref="u1 a b\nu2 c\n", hyp=";; made by x\nu1 1 0.5 0.2 b 0.9\nu1 1 0.1 0.2 a 0.8\n")
    assert cli("compute_wer", "ref", "hyp").out.startswith("%WER 33.33 [ 1 / 3, 0 ins, 1 del")


def test_text_of_numbers_is_not_taken_for_a_ctm(cli, files):
    files(ref="u1 1 2 3 4 5\n")
    assert "[ 0 / 5," in cli("compute_wer", "ref", "ref").out


def test_ctm_of_a_recording_is_cut_by_segments(cli, files):
    files(
        ref="u1 a b\nu2 c\n",
        segments="u2 r 2 -1\nu1 r 0 1\n",
        hyp_ctm="r A 0.1 0.2 a\nr A 1.0 0.2 b\nr A 1.8 0.2 c\n",
    )
    assert "--segments" in cli("compute_wer", "ref", "hyp.ctm").err
    assert "[ 0 / 3," in cli("compute_wer", "--segments", "segments", "ref", "hyp.ctm").out


@pytest.mark.parametrize("hyp", ["r.srt", "plain"])
def test_a_recording_without_times_of_words_is_cut_by_its_text(cli, files, tmp_path, hyp):
    files(ref="u1 a b c\nu2 d\n", segments="u1 r 0 1\nu2 r 1 9\n")
    files(r_srt="1\n00:00:00,000 --> 00:00:09,000\na x c d\n")
    (tmp_path / "plain").mkdir()
    (tmp_path / "plain/r.txt").write_text("a x c d\n")
    out = cli("compute_wer", "--segments", "segments", "ref", hyp).out
    assert "[ 1 / 4, 0 ins, 0 del, 1 sub ]" in out and "[ 1 / 2 ]" in out


def test_cer_counts_characters_without_spaces(cli, files):
    files(ref="u1 你好 世界\n", hyp="u1 你 好世介\n")
    assert cli("compute_wer", "--cer", "ref", "hyp").out.startswith("%CER 25.00 [ 1 / 4,")


def test_normalisation_is_explicit(cli, files):
    files(ref="u1 DON'T GO WELL KNOWN\n", hyp="u1 Don\u2019t go, <unk> well-known.\n")
    assert "[ 4 / 4," in cli("compute_wer", "ref", "hyp").out
    assert "[ 0 / 4," in cli("compute_wer", "--normalize=upper,punctuation,tags", "ref", "hyp").out


@pytest.mark.parametrize("option", ["--cer=false", "--cer", "--rules=sclite", "--normalize=lower"])
def test_words_and_keys_are_equal_in_any_normal_form(cli, files, option):
    text = "zo\u00eb-1 caf\u00e9 \ud55c\uae00 vi\u1ec7t\nzoe-1 x\n"
    files(ref=text, hyp=unicodedata.normalize("NFD", text), other="zo\u00eb-1 a b c\nzoe-1 x\n")
    for pair in (("ref", "hyp"), ("hyp", "ref")):
        assert " 0.00 [ 0 / " in cli("compute_wer", option, *pair).out
    assert cli("rover", "other", "ref", "hyp").out.splitlines() == text.splitlines()[::-1]


def test_english_settles_numbers_contractions_and_spellings(cli, files):
    files(
        ref="u1 MISTER BROWN DID NOT PAY TWENTY ONE DOLLARS FOR THE COLOUR\n",
        hyp="u1 Mr. Brown didn\u2019t pay $21 for a color.\n",
    )
    out = cli("compute_wer", "--normalize", "english", "--confusions", "ref", "hyp").out
    assert "[ 1 / 9, 0 ins, 0 del, 1 sub ]" in out and "substitution the a 1" in " ".join(
        out.split()
    )


def test_english_refuses_a_number_that_it_cannot_read(cli, files):
    files(ref="u1 ONE\n", hyp=f"u1 {'7' * 5000}\n")
    status, _, err = cli("compute_wer", "--normalize", "english", "ref", "hyp")
    assert status == 1 and "very long number" in err


def random_sentences(random, count, longest):
    words = ["a", "b", "ab", "\u00e9t\u00e9", "\u4f60"]
    return [random.choice(words, random.integers(1, longest)).tolist() for _ in range(count)]


@pytest.mark.parametrize("seed", range(3))
def test_wer_and_cer_equal_jiwers_on_random_cases(cli, files, seed):
    random = np.random.default_rng(seed)
    ref, hyp = random_sentences(random, 100, 12), [[], *random_sentences(random, 99, 12)]
    texts = ["".join(f"u{n} {' '.join(w)}\n" for n, w in enumerate(side)) for side in (ref, hyp)]
    files(ref=texts[0], hyp=texts[1])
    for option, joint, rate in (("--cer=false", " ", jiwer.wer), ("--cer", "", jiwer.cer)):
        errors, _, total = cli("compute_wer", option, "ref", "hyp").out.split()[3:6]
        theirs = rate(*([joint.join(words) for words in side] for side in (ref, hyp)))
        assert int(errors) / int(total.rstrip(",")) == pytest.approx(theirs)


def test_the_kernel_for_large_sets_splits_errors_as_kaldi_does(monkeypatch):
    random = np.random.default_rng(0)
    ref, hyp = ([[], *random_sentences(random, 499, 9)][::step] for step in (1, -1))
    one_by_one = edit_counts.count_all(ref, hyp)
    monkeypatch.setattr(edit_counts, "_MANY", 200)
    assert edit_counts.count_all(ref, hyp).tolist() == one_by_one.tolist()


def test_a_long_recording_is_cut_without_changing_its_errors():
    random = np.random.default_rng(0)
    ref = [f"w{n}" for n in random.integers(50, size=8000)]
    hyp = [w if random.random() < 0.8 else "w1" for w in ref[:3000] + ref[3900:] + ref[:300]]
    theirs = jiwer.process_words(" ".join(ref), " ".join(hyp))
    errors = theirs.substitutions + theirs.deletions + theirs.insertions
    assert compute_wer({"u": ref}, {"u": hyp}).errors == errors
    assert sum(step.kind != "correct" for step in align(ref, hyp)) == errors


def test_tables_show_speakers_alignments_and_confusions(cli, files):
    files(ref="u1 a b c\nu2 d\nu3\n", hyp="u1 a x c y\nu2\nu3\n", spk="u1 s\nu2 t\nu3 t\n")
    out = cli("compute_wer", "--utt2spk", "spk", "--align", "--confusions", "ref", "hyp").out
    rows = [" ".join(line.split()) for line in out.splitlines()]
    assert {"s 1 3 1 0 1 66.67", "t 2 1 0 1 0 100.00", "SUM 3 4 1 1 1 75.00"} <= set(rows)
    assert {"u1 ref a b c ***", "u1 hyp a x c y", "u1 op C S C I", "u2 #csid 0 0 0 1"} <= set(rows)
    assert "substitution b x 1" in rows


def results(errors):
    references = {f"u{n}": ["a"] * 10 for n in range(len(errors))}
    return compute_wer(references, {f"u{n}": ["a"] * (10 - e) for n, e in enumerate(errors)})


def test_intervals_match_the_normal_approximation():
    a, b = np.random.default_rng(0).binomial(10, [[0.3], [0.28]], (2, 400))
    found = compare(results(a), results(b))
    for interval, values in ((found.interval, b - a), (wer_interval(results(a)), a)):
        spread = 1.96 * values.std() / 20 * np.array([-1, 1])
        assert interval == pytest.approx(10 * (values.mean() + spread), abs=0.08)
    assert len(found.differences) == 10_000
    assert found.difference == pytest.approx(10 * (b - a).mean())


def test_a_gain_from_one_speaker_is_uncertain_by_speaker():
    a, b = results([3] * 100), results([0] * 20 + [3] * 80)
    assert compare(a, b).improvement == 1
    by_speaker = compare(a, b, {f"u{n}": f"s{n // 20}" for n in range(100)})
    assert by_speaker.improvement == pytest.approx(1 - 0.8**5, abs=0.02)


def test_compare_wer_is_repeatable_and_names_the_winner(cli, expected):
    ref = expected.parent / "data/test/text"
    args = ref, expected / "decode/tri1.best.text", expected / "decode/tri3b.best.text"
    out = cli("compare_wer", *args).out
    assert "B - A: -4.40" in out and "B is better" in out
    assert cli("compare_wer", *args).out == out
    assert "No clear difference" in cli("compare_wer", ref, args[1], args[1]).out


@pytest.fixture
def decode_copy(an4, tmp_path):
    def link(system):
        for path in (an4 / "exp" / system / "decode_test").glob("lat.*.gz"):
            (tmp_path / path.name).symlink_to(path)
        return tmp_path

    return link


@pytest.mark.parametrize("system", ["tri1", "tri2b", "tri2b_mmi_b0.1", "tri3b"])
def test_sweep_finds_kaldis_best_setting(cli, an4, decode_copy, system):
    folder = decode_copy(system)
    assert cli("score", "data/test", "data/lang", folder).status == 0
    theirs = (an4 / "exp" / system / "decode_test/best_wer").read_text()
    ours = (folder / "scoring_kaldi/best_wer").read_text()
    assert ours == theirs.replace(f"exp/{system}/decode_test", str(folder))
    lmwt, wip = ((folder / "scoring_kaldi/wer_details" / n).read_text() for n in ("lmwt", "wip"))
    assert ours.endswith(f"wer_{lmwt.strip()}_{wip}")


@pytest.mark.parametrize(("mbr", "name"), [("false", "best"), ("true", "mbr")])
def test_scored_transcripts_are_kaldis(cli, expected, decode_copy, mbr, name):
    folder = decode_copy("tri2b")
    (folder / "wer_9_0.5").write_text("from an earlier sweep")
    sweep = "--min-lmwt", 16, "--max-lmwt", 16, "--word-ins-penalty", "0", "--beam", 20
    cli("score", *sweep, "--decode-mbr", mbr, "data/test", "data/lang", folder)
    ours = read_transcripts(folder / "scoring_kaldi/penalty_0/16.txt")
    assert ours == read_transcripts(expected / f"decode/tri2b.{name}.text")
    assert [path.name for path in folder.glob("wer_*")] == ["wer_16_0"]


def test_a_recipes_filter_applies_to_both_sides(cli, an4, decode_copy, monkeypatch):
    folder = decode_copy("tri2b")
    monkeypatch.chdir(folder)
    (folder / "local").mkdir()
    (folder / "local/wer_output_filter").write_text("#!/bin/sh\nsed 's/ .*/ X/'\n")
    (folder / "local/wer_output_filter").chmod(0o755)
    assert "[ 0 / 130," in cli("score", an4 / "data/test", an4 / "data/lang", folder).out
