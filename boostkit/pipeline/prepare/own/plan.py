"""What suits a corpus: the speech to hold out, the size of the models, and the time to expect."""

import logging
import random
import zlib
from collections import defaultdict
from typing import NamedTuple

from boostkit.errors import some
from boostkit.formats.text import encode
from boostkit.pipeline.prepare.own.checks import Checked

log = logging.getLogger(__name__)

_HELD_SHARE, _MOST_HELD_SHARE, _MOST_HELD_SECONDS = 0.1, 0.3, 3600
_MONOPHONE_HOURS = 0.7
_BRIEF_SECONDS, _ADAPTING_SECONDS = 1.0, 20.0
_RUN = 5


class Sizes(NamedTuple):
    """The settings that the recipe reads."""

    leaves: int
    gaussians: int
    mono_gaussians: int
    mono_utterances: int


def _choose(seconds: dict[str, float]) -> set[str]:
    """Pick names in an order that adding others to the corpus does not change."""
    total, held, chosen = sum(seconds.values()), 0.0, set()
    wanted = min(_HELD_SHARE * total, _MOST_HELD_SECONDS)
    for name in sorted(seconds, key=lambda name: (zlib.crc32(encode(name)), name)):
        if held < wanted and held + seconds[name] <= _MOST_HELD_SHARE * total:
            chosen.add(name)
            held += seconds[name]
    return chosen


def _seconds_by_speaker(utterances: list[Checked]) -> dict[str, float]:
    seconds: dict[str, float] = defaultdict(float)
    for one in utterances:
        seconds[one.item.speaker] += one.seconds
    return seconds


def hold_out(utterances: list[Checked]) -> set[str]:
    """Return the keys of about a tenth of the speech: whole speakers, if there are enough."""
    by_speaker = _seconds_by_speaker(utterances)
    speakers = _choose(by_speaker)
    held = [one for one in utterances if one.item.speaker in speakers]
    is_enough = sum(one.seconds for one in held) >= min(0.03 * sum(by_speaker.values()), 600)
    if is_enough and len(by_speaker) - len(speakers) > 1:
        log.info("These speakers are held out for tuning: %s.", some(sorted(speakers)))
        return {one.item.key for one in held}
    log.warning(
        "too few speakers to hold any out, so utterances are held out instead. Expect more errors "
        "on a new voice than the results show."
    )
    return _choose({one.item.key: one.seconds for one in utterances}) or {utterances[0].item.key}


def sizes_for(hours: float, utterances: int, phones: int) -> Sizes:
    """Give each Gaussian 80 frames or more, and grow as Kaldi's recipes do on large corpora.

    >>> sizes_for(0.6, 900, 34)[:2], sizes_for(100, 30_000, 39)[:2]
    ((390, 2700), (4110, 47900))
    """
    leaves = max(round(min(650 * hours, 1300 * hours**0.25) / 10) * 10, 4 * phones + 20)
    gaussians = max(round(min(4500 * hours, 5500 * hours**0.47) / 100) * 100, 2 * leaves)
    share = min(_MONOPHONE_HOURS / hours, 1)
    return Sizes(leaves, gaussians, min(gaussians, 1000), max(round(share * utterances), 1))


def are_brief(lengths: list[tuple[int, float]]) -> bool:
    """Tell from their words and seconds whether nearly all utterances are too brief for a pause."""
    brief = sum(words == 1 or seconds < _BRIEF_SECONDS for words, seconds in lengths)
    return brief >= 0.8 * len(lengths)


def is_word_list(utterances: list[Checked]) -> bool:
    """Tell whether nearly all utterances are a word or a moment long."""
    return are_brief([(len(one.words), one.seconds) for one in utterances])


def can_adapt(utterances: list[Checked]) -> bool:
    """Tell whether most speech is of speakers who have enough of it for their own transform."""
    seconds = _seconds_by_speaker(utterances).values()
    enough = sum(own for own in seconds if own >= _ADAPTING_SECONDS)
    return 2 * enough > sum(seconds) and not is_word_list(utterances)


def with_runs(sentences: list[list[str]]) -> list[list[str]]:
    """Add the entries of a word list in random runs, since a recording may hold several."""
    shuffled = random.Random(0).sample(sentences, len(sentences))
    runs = (shuffled[first : first + _RUN] for first in range(0, len(shuffled), _RUN))
    return sentences + [[word for words in run for word in words] for run in runs]


def expected_minutes(hours: float, gaussians: int, words: int, rounds: int, cores: int) -> float:
    """Guess the time of the whole recipe. ``words`` is the size of the training vocabulary."""
    per_hour = 40 + gaussians / 400 + 0.5 * words**0.5  # CPU seconds of a round, with decoding
    return 1.5 + (20 + hours * (15 + rounds * per_hour)) / 60 / cores**0.8
