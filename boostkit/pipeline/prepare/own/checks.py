"""Checking a user's utterances against their audio and a lexicon, before anything is trained."""

import logging
from collections.abc import Mapping
from typing import NamedTuple

from boostkit.errors import BoostkitError, some
from boostkit.formats.corpus.audio import open_audio
from boostkit.formats.corpus.lexicon import Entry
from boostkit.formats.text import is_undecoded, write_lines
from boostkit.jobs.executors import Jobs
from boostkit.jobs.skipped import report_skipped
from boostkit.jobs.splitting import split_evenly
from boostkit.jobs.stage import Stage
from boostkit.pipeline.prepare.own.listing import Item, Problems, RoughItem
from boostkit.pipeline.prepare.utterance_audio import OVERSHOOT

log = logging.getLogger(__name__)

LONGEST_SECONDS = 120

_SHOWN = 5
_PHONE_SECONDS = 0.03  # three HMM states of one frame each
_SCRAP_SECONDS = 0.3  # a recogniser may cut a word or two as closely as the models allow
_FEW_TOO_SHORT = 0.02  # so many are fast speech, not a fault of the corpus


class CheckedAudio(NamedTuple):
    """What decoding a whole recording found."""

    seconds: float
    rate: int
    fault: str = ""


class Checked(NamedTuple):
    """An utterance that can be trained on."""

    item: Item
    words: list[str]
    seconds: float
    rate: int


def too_long(utterances: list[Checked]) -> list[Checked]:
    """Return those that alignment must cut: long ones, and the subtitles of long recordings."""
    cues = [one.item for one in utterances if isinstance(one.item, RoughItem)]
    subtitled = {cue.audio for cue in cues if cue.end > LONGEST_SECONDS}
    return [u for u in utterances if u.seconds > LONGEST_SECONDS or u.item.audio in subtitled]


def listen(channel: int, entries: list[str]) -> dict[str, CheckedAudio]:
    """Decode recordings to their ends, where a file that was cut short shows it."""
    sounds = {}
    for entry in entries:
        try:
            with open_audio(entry, None, channel=channel) as (blocks, rate, _):
                sizes = [(len(block), bool(block.any())) for block in blocks]
            fault = "" if any(live for _, live in sizes) else f"'{entry}' has only silence."
            sounds[entry] = CheckedAudio(sum(size for size, _ in sizes) / rate, rate, fault)
        except BoostkitError as error:
            sounds[entry] = CheckedAudio(0.0, 0, str(error))
    return sounds


def check_items(
    items: list[Item],
    spelt: Mapping[str, list[str]],
    lexicon: list[Entry],
    channel: int,
    problems: Problems,
    stage: Stage,
    jobs: Jobs,
) -> list[Checked]:
    """Return the utterances that have no problem, given each one's words by its key."""
    entries = sorted({item.audio for item in items})
    shards = [entries[part] for part in split_evenly([1] * len(entries), 16 * jobs.count)]
    sounds = jobs.run(listen, channel, shards, stage, "check_audio") if entries else {}
    for sound in sounds.values():
        if sound.fault:
            problems.add("Audio that cannot be used", sound.fault)
    checked, too_short, scraps = [], dict[str, str](), dict[str, str]()
    phones = {e.word: len(e.phones) for e in sorted(lexicon, key=lambda e: -len(e.phones))}
    is_unicode = not any(is_undecoded(entry.word) for entry in lexicon)
    for item in items:
        sound, words = sounds[item.audio], spelt[item.key]
        seconds = (sound.seconds if item.end < 0 else min(item.end, sound.seconds)) - item.start
        timed = f"{item.place}: {len(words)} words in {seconds:.2f} s"
        if not words:
            problems.add("Empty transcripts", item.place)
        elif is_unicode and is_undecoded(item.text):
            heading = "Transcripts that are not UTF-8. Save them so, or pass --encoding cp1252, say"
            problems.add(heading, item.place)
        elif sound.fault:
            continue
        elif seconds <= 0 or item.end > sound.seconds + OVERSHOOT:
            case = f"{item.place}: the recording has {sound.seconds:.2f} s"
            problems.add("Times after the end of the recording", case)
        elif seconds < _PHONE_SECONDS * (1 + sum(phones.get(word, 1) for word in words)):
            is_scrap = item.end >= 0 and len(words) <= 2 and seconds < _SCRAP_SECONDS
            (scraps if is_scrap else too_short)[item.key] = timed
        else:
            checked.append(Checked(item, words, seconds, sound.rate))
    if scraps:
        first = some(list(scraps.values()), 1)
        log.warning("%d segments are too brief to train on, and left out: %s.", len(scraps), first)
    if len(too_short) > _FEW_TOO_SHORT * len(items):
        problems["Recordings that are too short for their transcripts"] = list(too_short.values())
        too_short.clear()
    report_skipped(stage, {k: f"too short: {case}" for k, case in too_short.items()}, len(items))
    return checked


def stop_at_problems(fatal: Problems, problems: Problems, skip: bool, stage: Stage) -> None:
    """List all problems, and go on only if those that are not fatal may be skipped."""
    listing, both = stage.log_file.with_suffix(".problems"), Problems(fatal | problems)
    listing.unlink(missing_ok=True)
    if not both:
        return
    write_lines(listing, both.lines())
    summary = "\n".join([*both.lines(_SHOWN), f"All are listed in {listing}."])
    if fatal or not skip:
        advice = " Correct them, or pass --skip-bad true to leave those utterances out."
        raise BoostkitError(f"the corpus has problems.\n{summary}{advice * (not fatal)}")
    log.warning("left out the utterances with these problems.\n%s", summary)
