"""What there is to transcribe in a file of tiers: its empty segments, and speech outside them."""

import bisect
import contextlib
import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from boostkit.arrays import Bools
from boostkit.errors import BoostkitError, some
from boostkit.features.pauses import FRAMES_A_SECOND, speech_frames
from boostkit.formats.annotations.elan import read_elan
from boostkit.formats.annotations.first_pass import UNSEGMENTED
from boostkit.formats.annotations.tiers import Interval, Tier
from boostkit.formats.corpus.audio import SUFFIXES, audio_files, open_audio, without_repeated_video
from boostkit.formats.text import canonical
from boostkit.pipeline.prepare.own.annotations import TIERED, read_tiers
from boostkit.pipeline.prepare.own.pairing import Pair, identity, pair_of
from boostkit.pipeline.prepare.own.tier_choice import choose_tiers, without_twins

_LONGEST_INTERVAL = 30.0  # a longer one in a TextGrid is what has not been segmented yet
_LEAST_SPEECH, _MARGIN = 0.15, 0.3  # seconds


class Segmented(NamedTuple):
    """A file of tiers and its recording."""

    pair: Pair
    tiers: list[Tier]
    """Those of speech. Their ``blanks`` are to be filled, and the last one's lie in no segment."""
    seconds: float


def recordings_of(files: Sequence[Path]) -> dict[Path, Pair | str]:
    """Find each file's recording, beside it or through its links, or else say what is missing."""
    folders = {path.parent for path in files}
    beside = (p for f in folders for p in f.glob("[!.]*") if p.suffix.lower() in SUFFIXES)
    by_name: dict[Path, list[Path]] = {}
    for audio in without_repeated_video(sorted(beside)):
        for name in (audio.stem, audio.name):
            by_name.setdefault(audio.with_name(canonical(name)), []).append(audio)
    return {
        path: pair_of(path, by_name.get(path.with_name(canonical(path.stem)), [None])[0])
        for path in files
    }


def is_tiered(path: Path) -> bool:
    """Tell whether a file's name is that of an ELAN file or a TextGrid."""
    return path.suffix.lower() in TIERED


def _has_blanks(path: Path) -> bool:
    with contextlib.suppress(BoostkitError):
        return any(tier.blanks for tier in choose_tiers(read_elan(path)).speech)
    return False


def listed_inputs(paths: Sequence[Path], *, fills: bool) -> tuple[list[Path], list[BoostkitError]]:
    """Return the files, with a folder's recordings in its place, and an error per empty folder.

    With ``fills``, a folder's ELAN files that have empty segments stand for their recordings.
    """
    files, errors = list[Path](), list[BoostkitError]()
    for path in paths:
        found = audio_files(path) if path.is_dir() else [path]
        if path.is_dir() and (fills or not found):
            tiered = [p for p in audio_files(path, (".eaf",)) if not found or _has_blanks(p)]
            pairs = recordings_of(tiered).values()
            taken = {identity(pair.audio) for pair in pairs if isinstance(pair, Pair)}
            found = [audio for audio in found if identity(audio) not in taken] + tiered
        errors += [BoostkitError(f"{path} holds no audio files.")] * (not found)
        files += found
    return files, errors


def _holds(whole: Interval, others: Sequence[Interval]) -> bool:
    """Tell whether half of another tier's interval lies in this one, and is the likelier turn."""
    first = bisect.bisect_right(others, whole.start, key=lambda one: one.end)
    for one in itertools.takewhile(lambda one: one.start < whole.end, others[first:]):
        length = one.end - one.start
        is_inside = 2 * (min(one.end, whole.end) - max(one.start, whole.start)) > length
        if is_inside and (one.text or length < whole.end - whole.start - 0.02):
            return True
    return False


def _without_ends(tier: Tier, segments: list[Interval]) -> list[Interval]:
    """Before a speaker's first turn and after the last, the speech may be anyone's."""
    row, turns = sorted([*tier.intervals, *tier.blanks]), {*tier.intervals, *segments}
    if len(row) < 3:
        return segments
    ends = (row[0], row[1], row[2]), (row[-1], row[-2], row[-3])
    outside = {end for end, turn, beyond in ends if turn in turns and beyond not in turns}
    return [one for one in segments if one not in outside]


def _without_gaps(tiers: list[Tier], speech: Bools) -> list[Tier]:
    """A TextGrid also has empty intervals where its speaker pauses, or where another one talks."""
    rows = [sorted([*tier.intervals, *tier.blanks]) for tier in tiers]
    rows = [[one for one in row if one.text or _has_speech(one, speech)] for row in rows]
    blanks, kept = list[tuple[int, Interval]](), [list[Interval]() for _ in tiers]
    for n, row in enumerate(rows):
        for one in (one for one in row if not one.text):
            is_short = one.end - one.start <= _LONGEST_INTERVAL
            if is_short and not any(_holds(one, other) for other in rows if other is not row):
                blanks.append((n, one))

    def times(pair: tuple[int, Interval]) -> tuple[float, float]:
        return round(pair[1].start, 2), round(pair[1].end, 2)

    def has_just_spoken(pair: tuple[int, Interval]) -> bool:
        n, one = pair
        return any(last.end == one.start for last in (*kept[n][-1:], *tiers[n].intervals))

    # Where turns follow each other without a pause, one's segment is the other's gap.
    for _, twins in itertools.groupby(sorted(blanks, key=times), times):
        same = list(twins)
        n, one = min(same, key=has_just_spoken) if same[1:] else same[0]
        kept[n].append(one)
    if sum(bool(tier.intervals or tier.blanks[1:]) for tier in tiers) > 1:
        kept = [_without_ends(tier, own) for tier, own in zip(tiers, kept, strict=True)]
    return [tier._replace(blanks=own) for tier, own in zip(tiers, kept, strict=True)]


def _frames(one: Interval) -> slice:
    return slice(*(max(round(time * FRAMES_A_SECOND), 0) for time in one[:2]))


def _has_speech(one: Interval, speech: Bools) -> bool:
    return bool(speech[_frames(one)].sum() >= _LEAST_SPEECH * FRAMES_A_SECOND)


def _uncovered(tiers: Sequence[Tier], speech: Bools, start: float, end: float) -> list[Interval]:
    """Return the stretches between the segments, cut down to their speech."""
    found, reached = [], start
    covered = sorted(one for tier in tiers for one in (*tier.intervals, *tier.blanks))
    for one in [*covered, Interval(end, end, "")]:
        if _has_speech(gap := Interval(reached, one.start, ""), speech):
            loud = gap.start + np.flatnonzero(speech[_frames(gap)]) / FRAMES_A_SECOND
            first, last = round(float(loud[0]) - _MARGIN, 3), round(float(loud[-1]) + _MARGIN, 3)
            found.append(Interval(max(first, gap.start), min(last, gap.end), ""))
        reached = max(reached, one.end)
    return found


def _to_fill(path: Path, tiers: list[Tier], wanted: str) -> list[Tier]:
    """Return the tiers that are for what was said, though they may have no text yet."""
    choice = choose_tiers(tiers, wanted)
    if not wanted:
        choice = without_twins(choice)
    if choice.unclear:
        raise BoostkitError(
            f"{path}: any of the tiers {some(choice.unclear, 20)} could be for the transcript. "
            "Choose with --tiers."
        )
    if not choice.speech and (wanted or any(t.intervals or t.blanks[1:] for t in tiers)):
        names = some([tier.name for tier in tiers], 20)
        raise BoostkitError(
            f"{path}: none of its tiers ({names}) is for the transcript. Add one, or choose with "
            "--tiers."
        )
    return choice.speech


def segmented(pair: Pair, wanted: str, encoding: str, channel: int | None) -> Segmented:
    """Read a file and listen to its recording."""
    listed = read_tiers(pair.transcript, pair.origin, encoding)
    tiers = _to_fill(pair.transcript, listed, wanted)
    with open_audio(pair.audio, None, channel=channel) as (blocks, rate, _):
        speech = speech_frames(blocks, rate)
    seconds = len(speech) / FRAMES_A_SECOND
    everyone = without_twins(choose_tiers(listed)).speech if wanted else []
    others = [tier for tier in everyone if tier.name not in {own.name for own in tiers}]
    if late := [one for tier in tiers for one in tier.blanks if one.start > seconds + _MARGIN]:
        raise BoostkitError(
            f"{pair.transcript} has a segment at {late[0].start:.2f} s, but {pair.audio} lasts "
            f"only {seconds:.2f} s. Is that the right recording?"
        )
    both = [*tiers, *others]
    start, end = max(pair.origin, 0.0), seconds
    if pair.transcript.suffix.lower() != ".eaf":
        whole = [one for tier in listed for one in (*tier.intervals, *tier.blanks)]
        start = max(min((one.start for one in whole), default=0.0), 0.0)
        end = min(max((one.end for one in whole), default=end), end)
        both = [tier._replace(blanks=[]) if tier.name == UNSEGMENTED else tier for tier in both]
        both = _without_gaps(both, speech)
    rest = Tier(UNSEGMENTED, [], blanks=_uncovered(both, speech, start, end))
    return Segmented(pair, [*both[: len(tiers)], rest], seconds)
