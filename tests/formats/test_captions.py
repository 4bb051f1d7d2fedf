"""Subtitles that can be read in passing."""

import itertools

from hypothesis import given, settings
from hypothesis import strategies as st

from boostkit.formats.annotations import captions
from boostkit.formats.annotations.tiers import Interval

STEPS = st.tuples(
    st.sampled_from([0, 0, 0, 0, 0.1, 0.3, 0.8]),
    st.sampled_from([0.05, 0.3, 1.2]),
    st.sampled_from(["a", "word", "extraordinarily"]),
)


def spoken(steps):
    words, now = [], 0.0
    for pause, seconds, text in steps:
        words.append(Interval(now + pause, now := now + pause + seconds, text))
    return words


@settings(max_examples=60)
@given(st.lists(STEPS, max_size=80))
def test_cues_keep_every_word_and_are_short_and_in_order(steps):
    words = spoken(steps)
    cues = captions.cues(words, words[-1].end if words else 0)
    assert " ".join(cue.text for cue in cues).split() == [word.text for word in words]
    for cue in cues:
        lines = cue.text.split("\n")
        assert len(lines) <= 2 and max(map(len, lines)) <= 42 and 0 < cue.end - cue.start <= 7
    assert all(a.end <= b.start for a, b in itertools.pairwise(cues))
    after_pauses = {word.start for word, step in zip(words, steps, strict=True) if step[0] > 0.5}
    assert after_pauses <= {cue.start for cue in cues}


def test_a_long_sentence_is_broken_at_its_pause():
    words = spoken([(0.2 * (n == 8), 0.3, "word") for n in range(22)])
    assert [len(cue.text.split()) for cue in captions.cues(words, 9)] == [8, 14]


def test_wide_characters_count_twice():
    (cue,) = captions.cues(spoken([(0, 0.1, "\u6211")] * 30), 3, "".join)
    assert cue.text == "\u6211" * 15 + "\n" + "\u6211" * 15
