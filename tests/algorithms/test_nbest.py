import numpy as np
import pytest
from word_graphs import all_paths, lattice_of, random_trellis, words_of

from boostkit.formats.hypotheses.nbest_kaldi import find_linear, read_linear
from boostkit.formats.hypotheses.transcripts import read_transcription
from boostkit.formats.kaldi.job_tables import job_files
from boostkit.formats.kaldi.lattice import FINAL
from boostkit.formats.kaldi.transitions import TransitionIds
from boostkit.lattices.nbest import nbest_paths
from boostkit.lattices.trellis import to_trellis
from boostkit.lattices.word_times import WordTimer, position_table, pronunciation_table
from boostkit.pipeline.combine.nbest_sources import find_source, read_lists


@pytest.mark.parametrize("seed", range(25))
def test_lists_hold_the_cheapest_distinct_sentences(seed):
    trellis = random_trellis(seed, states=9)
    costs, best = trellis.costs(0.5, 0.1), {}
    for path in sorted(all_paths(trellis), key=lambda path: costs[path].sum()):
        best.setdefault(words_of(trellis, path), costs[path].sum())
    for count in (1, 7, 10_000):
        paths = nbest_paths(trellis, costs, count)
        found = [words_of(trellis, path) for path in np.split(paths.arcs, paths.offsets[1:-1])]
        assert found == list(best)[:count]
        assert paths.sums(costs) == pytest.approx(list(best.values())[:count])


def test_countless_tied_paths_with_the_same_words_do_not_stall_the_search():
    arcs = [(n, n + 1, word, 0, 0, []) for n in range(300) for word in (1, 1, 1 + (n % 100 == 0))]
    trellis = to_trellis(lattice_of([*arcs, (300, FINAL, 0, 0, 0, [])]))
    assert len(nbest_paths(trellis, trellis.costs(1), 100).offsets) == 8 + 1


def lists_of(directory, lang, count):
    source, scales = find_source(directory, lang, 0.01), np.array([1 / 16, 1, 0])
    parts = (read_lists(source, [path], scales, count) for path in job_files(directory, "lat"))
    return {key: nbest for part in parts for key, nbest in part}


def test_lists_equal_kaldis(expected):
    ours = lists_of(expected.parent / "exp/tri2b/decode_test", expected.parent / "data/lang", 10)
    lists = read_linear(find_linear(expected / "decode/tri2b.nbest")[0])
    theirs = {key: list(entries.values()) for key, entries in lists.items()}
    assert ours.keys() == theirs.keys()
    for key, nbest in ours.items():
        words = np.split(np.array(nbest.vocabulary)[nbest.words], nbest.offsets[1:-1])
        costs = np.array([(entry.acoustic_cost, entry.lm_cost) for entry in theirs[key]])
        totals = costs @ [1 / 16, 1]
        np.testing.assert_allclose(nbest.costs @ [1 / 16, 1, 0], totals, atol=2e-3)
        found = dict(zip(map(tuple, words), nbest.costs[:, :2], strict=True))
        for entry, pair, total in zip(theirs[key], costs, totals, strict=True):
            if len(found) < 10 or total < totals[-1] - 2e-3:  # homophones tie for the last places
                np.testing.assert_allclose(found[tuple(entry.words)], pair, rtol=1e-5)


@pytest.mark.parametrize("table", ["word_boundary.int", "align_lexicon.int"])
def test_word_times_equal_kaldis(expected, tmp_path, table):
    model, lang = expected.parent / "exp/tri2b", expected.parent / "data/lang"
    (tmp_path / "phones").mkdir()
    (tmp_path / "phones" / table).symlink_to(lang / "phones" / table)
    for path in (lang / "words.txt", model / "final.mdl", *model.glob("decode_test/lat.*")):
        (tmp_path / path.name).symlink_to(path)
    theirs, gaps = read_transcription(expected / "decode/tri2b.ctm").by_utterance(), []
    for key, nbest in lists_of(tmp_path, tmp_path, 1).items():
        timed = theirs[key]
        if timed.confidence.min() == 1:  # elsewhere, Kaldi's times are means over rival paths
            gaps += [*(nbest.start - timed.start), *(nbest.end - timed.end)]
    assert len(gaps) > 200 and np.abs(gaps).max() < 0.011


def one_state_ids(phones):
    """Phone p has the self-loop 2p - 1 and the exit 2p, as in a chain model."""
    ids = np.arange(2 * phones + 1, dtype=np.int32)
    phone = (ids + 1) // 2
    return TransitionIds(phone - 1, phone, *[None] * 3, ids % 2 == 1, ids % 2 == 0, None, None)


@pytest.mark.parametrize("seed", range(20))
def test_words_are_timed_wherever_their_labels_stand(seed):
    random = np.random.default_rng(seed)
    spellings = {0: [1], 1: [2], 2: [3, 4], 3: [3, 5, 4]}
    frames, words, spans = [], [], []
    for word in [*random.integers(4, size=8), 1]:
        start = len(frames)
        for phone in spellings[word]:
            frames += [2 * phone] + [2 * phone - 1] * random.integers(3)
        if word:
            words.append(word)
            spans.append([start, len(frames)])
    pieces = np.split(frames, np.sort(random.integers(len(frames), size=len(words))))
    arcs = [(n, n + 1, word, 0, 0, pieces[n]) for n, word in enumerate(words)]
    trellis = to_trellis(lattice_of([*arcs, (len(words), FINAL, 0, 0, 0, pieces[-1])]))
    places = {1: "nonword", 2: "singleton", 3: "begin", 4: "end", 5: "internal"}
    rows = [[word, word, *phones] for word, phones in spellings.items()] + [[2, 2, 3], [3, 3, 3, 5]]
    for timer in (
        WordTimer(one_state_ids(5), position_table(places)),
        WordTimer(one_state_ids(5), lexicon=pronunciation_table(rows)),
    ):
        assert timer.spans(trellis, nbest_paths(trellis, trellis.costs(1), 1))[2].tolist() == spans
        assert timer.arc_spans(trellis, trellis.costs(1))[:-1].tolist() == spans
