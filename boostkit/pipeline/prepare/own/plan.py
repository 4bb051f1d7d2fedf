"""What suits a corpus: the speech to hold out, and the size of the models."""

import logging
import random
import zlib
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

from boostkit.errors import some
from boostkit.formats.text import encode
from boostkit.pipeline.prepare.own.checks import Checked
from boostkit.pipeline.prepare.own.known_speech import short_name
from boostkit.pipeline.prepare.own.listing import Item

log = logging.getLogger(__name__)

_HELD_SHARE, _LEAST_HELD_SHARE, _MOST_HELD_SHARE, _MOST_OF_A_LIST = 0.1, 0.05, 0.14, 0.3
_MOST_HELD_SECONDS = 3600
_FEWEST_GROUPS = 7
_MONOPHONE_HOURS = 0.7
_BRIEF_SECONDS, _ADAPTING_SECONDS = 1.0, 20.0
_RUN = 5


class Sizes(NamedTuple):
    """The settings that the recipe reads."""

    leaves: int
    gaussians: int
    mono_gaussians: int
    mono_utterances: int
    network_leaves: int
    """Fewer, since each is an output that the network computes on every frame."""


def _choose(seconds: dict[str, float], most_share: float) -> set[str]:
    """Pick names in an order that adding others to the corpus does not change."""
    total, held, chosen = sum(seconds.values()), 0.0, set()
    wanted = min(_HELD_SHARE * total, _MOST_HELD_SECONDS)
    for name in sorted(seconds, key=lambda name: (zlib.crc32(encode(name)), name)):
        if held < wanted and held + seconds[name] <= most_share * total:
            chosen.add(name)
            held += seconds[name]
    return chosen


def _speaker(item: Item) -> str:
    return item.speaker


def _recording(item: Item) -> str:
    return short_name(item.audio)


def _seconds_by(utterances: list[Checked], group: Callable[[Item], str]) -> dict[str, float]:
    seconds: dict[str, float] = defaultdict(float)
    for one in utterances:
        seconds[group(one.item)] += one.seconds
    return seconds


def _is_enough(held: float, total: float) -> bool:
    return held >= min(_LEAST_HELD_SHARE * total, 600)


def _whole_groups(utterances: list[Checked], group: Callable[[Item], str]) -> set[str]:
    """Return groups that make up about a tenth of the speech, if several do."""
    seconds, is_list = _seconds_by(utterances, group), is_word_list(utterances)
    total = sum(seconds.values())
    # The voices that a word list has heard make no errors, so only a new one can tune it.
    chosen = _choose(seconds, _MOST_OF_A_LIST if is_list else _MOST_HELD_SHARE)
    is_enough = _is_enough(sum(map(seconds.__getitem__, chosen)), total)
    are_typical = is_list or (len(seconds) >= _FEWEST_GROUPS and max(seconds.values()) < total / 2)
    return chosen if is_enough and are_typical and len(seconds) - len(chosen) > 1 else set()


def hold_out(utterances: list[Checked]) -> set[str]:
    """Return the keys of about a tenth of the speech, chosen to resemble the next recordings.

    A corpus of many speakers will meet new ones, so whole speakers are held out. One of few
    speakers will meet new recordings of the same people.
    """
    if speakers := _whole_groups(utterances, _speaker):
        log.info("These speakers are held out for tuning: %s.", some(sorted(speakers)))
        return {one.item.key for one in utterances if one.item.speaker in speakers}
    log.info(
        "The speakers are few, so a tenth of their speech is held out for tuning. Expect more "
        "errors on a new voice than the results show."
    )
    if recordings := _whole_groups(utterances, _recording):
        return {one.item.key for one in utterances if _recording(one.item) in recordings}
    return _choose(_seconds_by(utterances, lambda item: item.key), _MOST_OF_A_LIST) or {
        utterances[0].item.key
    }


def hold_out_unlearnt(utterances: list[Checked], held: set[str], learnt: set[str]) -> set[str]:
    """Put other utterances in the place of the held ones that an earlier ensemble has learnt.

    Those of voices that it has not heard come first. If there are too few, nothing changes.
    """
    if held.isdisjoint(learnt):
        return held
    seconds, kept = _seconds_by(utterances, lambda item: item.key), set[str]()
    heard = {one.item.speaker for one in utterances if one.item.key in learnt}
    wanted, total = sum(map(seconds.__getitem__, held)), 0.0
    for item in sorted(
        (one.item for one in utterances if one.item.key not in learnt),
        key=lambda item: (
            item.key not in held,
            item.speaker in heard,
            zlib.crc32(encode(item.key)),
        ),
    ):
        if total < wanted:
            kept.add(item.key)
            total += seconds[item.key]
    if not _is_enough(total, sum(seconds.values())):
        return held
    log.info("Speech that the earlier ensemble has learnt is not held out, but other speech is.")
    return kept


def sizes_for(hours: float, utterances: int, phones: int) -> Sizes:
    """Give each Gaussian 80 frames or more, and grow as Kaldi's recipes do on large corpora.

    >>> sizes_for(0.6, 900, 34)[:2], sizes_for(100, 30_000, 39)[:2]
    ((390, 2700), (4110, 47900))
    """
    leaves = max(round(min(650 * hours, 1300 * hours**0.25) / 10) * 10, 4 * phones + 20)
    gaussians = max(round(min(4500 * hours, 5500 * hours**0.47) / 100) * 100, 2 * leaves)
    share = min(_MONOPHONE_HOURS / hours, 1)
    outputs = min(max(round(43 * hours**0.5) * 10, 4 * phones + 20), gaussians // 2)
    return Sizes(
        leaves, gaussians, min(gaussians, 1000), max(round(share * utterances), 1), outputs
    )


def are_brief(lengths: list[tuple[int, float]]) -> bool:
    """Tell from their words and seconds whether nearly all utterances are too brief for a pause."""
    brief = sum(words == 1 or seconds < _BRIEF_SECONDS for words, seconds in lengths)
    return brief >= 0.8 * len(lengths)


def is_word_list(utterances: list[Checked]) -> bool:
    """Tell whether nearly all utterances are a word or a moment long."""
    return are_brief([(len(one.words), one.seconds) for one in utterances])


def can_adapt(utterances: list[Checked]) -> bool:
    """Tell whether most speech is of speakers who have enough of it for their own transform."""
    seconds = _seconds_by(utterances, _speaker).values()
    enough = sum(own for own in seconds if own >= _ADAPTING_SECONDS)
    return 2 * enough > sum(seconds) and not is_word_list(utterances)


def with_runs(sentences: list[list[str]]) -> list[list[str]]:
    """Add the entries of a word list in random runs, since a recording may hold several."""
    shuffled = random.Random(0).sample(sentences, len(sentences))
    runs = (shuffled[first : first + _RUN] for first in range(0, len(shuffled), _RUN))
    return sentences + [[word for words in run for word in words] for run in runs]
