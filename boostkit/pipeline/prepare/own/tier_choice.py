"""Choosing the tiers that hold what was said, by their names, their types and their content."""

import itertools
import re
import statistics
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from rapidfuzz import fuzz

from boostkit.formats.annotations.first_pass import added_to
from boostkit.formats.annotations.tiers import Interval, Tier, seconds_inside
from boostkit.formats.text import canonical
from boostkit.pipeline.prepare.own.tier_names import Role, owner, role

_MOST = 0.8
_PHONE_SECONDS, _SYLLABLE_SECONDS = 0.15, 0.35  # at the median
_SLOWEST_SPEECH = 4.0  # letters a second
_ALIKE, _COMPARED_LETTERS = 70, 2000  # percent of the letters that two spellings of a text share
_SPOKEN = ("transcript", "words", "segments")


class TierChoice(NamedTuple):
    """What to do with the tiers of a file."""

    speech: list[Tier]
    """Each has its speaker, if the file names one. It may have only empty segments."""
    left_out: dict[str, str]
    """The reason for each other tier that has text."""
    unclear: list[str]
    """Tiers of which one holds the speech, while nothing tells which. Then none is chosen."""
    unchecked: list[Tier] | None = None
    """In a first pass, what has been taken out of ``speech`` because nobody has checked it."""


def _letters(intervals: Sequence[Interval]) -> str:
    return "".join(filter(str.isalpha, "".join(one.text for one in intervals))).casefold()


def _seconds(intervals: Sequence[Interval]) -> float:
    return sum(one.end - one.start for one in intervals)


def _are_alike(one: Sequence[Interval], other: Sequence[Interval]) -> bool:
    return fuzz.ratio(*(_letters(own)[:_COMPARED_LETTERS] for own in (one, other))) >= _ALIKE


def _own_role(tier: Tier) -> Role:
    """Go by the name alone, since a type may serve several tiers."""
    return role(tier._replace(kind=""))


def _is_briefer(tier: Tier, seconds: float) -> bool:
    is_single = not any(" " in one.text for one in tier.intervals)
    return is_single and statistics.median(i.end - i.start for i in tier.intervals) < seconds


def _holds_ids(tier: Tier) -> bool:
    """Tell numbers such as ``story-001`` from words, which may have digits for their tones."""
    texts = [one.text for one in tier.intervals]
    if not texts or sum(bool(re.search(r"\d", text)) for text in texts) < _MOST * len(texts):
        return False
    patterns = {re.sub(r"\d+[a-z]?\b|\d+", "0", text) for text in texts}
    is_series = len(patterns) <= 1 + len(texts) // 10 and len(set(texts)) > 1
    return is_series or all(re.search(r"^[\W\d]+$|(?<!\d)0\d+\w?$", text) for text in texts)


def _why_not(tier: Tier) -> str:
    """Return what shows, without a look at the other tiers, that this one is not speech."""
    named, texts = role(tier), [one.text for one in tier.intervals]
    is_prose = 2 * sum(" " in text and not re.search(r"\d", text) for text in texts) > len(texts)
    if _holds_ids(tier) or (named == "ids" and not is_prose):
        return "numbers"
    if named in ("other", "sounds") or (named == "language" and tier.parent):
        return "by its name" if _own_role(tier) else "by its type"
    return "labels from a list" if tier.has_vocabulary and named != "transcript" else ""


def _families(tiers: Sequence[Tier]) -> Iterator[list[tuple[int, Tier]]]:
    """Yield each top tier with all that depend on it, with their depths and their speakers."""
    names, children = {tier.name for tier in tiers}, dict[str, list[Tier]]()
    for tier in tiers:
        children.setdefault(tier.parent if tier.parent in names else "", []).append(tier)
    for top in children.pop("", []):
        family = [(0, top)]
        for depth, above in family:
            for tier in children.pop(above.name, []):
                family.append((depth + 1, tier._replace(speaker=tier.speaker or above.speaker)))
        yield family


def _top_or_below(top: Tier, below: Sequence[Tier]) -> list[Tier]:
    """Weigh a top tier against those under it that are named as transcripts of something else."""
    named = [tier for tier in below if tier.intervals and _own_role(tier) == "transcript"]
    if not named or _own_role(top) == "transcript":
        return [top]
    own = _inside(top.intervals, [one for tier in named for one in tier.intervals])
    if any(_are_alike(own, tier.intervals) for tier in named):
        return [top]
    is_label = 2 * len(_letters(top.intervals)) < len(_letters(named[0].intervals))
    return named if is_label or role(top) == "language" else [top, *named]


def _best_of(family: list[tuple[int, Tier]]) -> list[Tier]:
    """Return the tier with the words: the top one, unless it only numbers or cuts the speech."""
    usable = [(depth, tier) for depth, tier in family if not _why_not(tier)]
    if not usable:
        return []
    if usable[0][0] == 0 and usable[0][1].intervals and role(usable[0][1]) != "ids":
        return _top_or_below(usable[0][1], [tier for depth, tier in usable if depth == 1])

    def rank(depth: int, tier: Tier) -> tuple[int, ...]:
        named = role(tier) if role(tier) in ("transcript", "words") else ""
        is_whole = named != "words" and not tier.is_subdivision
        is_used = bool(tier.intervals or tier.blanks)
        is_own = bool(named and _own_role(tier))
        return (
            is_own,
            bool(tier.intervals),
            bool(named),
            is_whole,
            is_used,
            role(tier) != "ids",
            -depth,
        )

    best = max(rank(*one) for one in usable)
    found = [tier for depth, tier in usable if rank(depth, tier) == best]
    if found[0].intervals and role(found[0]) not in ("transcript", "words"):
        # It may be the translation of a transcript that is only phonetic.
        sounds = [tier for _, tier in family if tier.intervals and role(tier) == "sounds"]
        found += [tier for tier in sounds if not _are_alike(tier.intervals, found[0].intervals)]
    return found


def _named_speaker(tier: Tier) -> str:
    is_named = tier.speaker or "@" in tier.name or role(tier) == "transcript"
    return owner(tier) if is_named or _own_role(tier) in _SPOKEN else ""


def _rivals(tier: Tier, tiers: Sequence[Tier]) -> list[Tier]:
    """List the others that may be about the same speech, since they are no other speaker's."""
    own = _named_speaker(tier)
    return [t for t in tiers if t is not tier and (not own or _named_speaker(t) in ("", own))]


def _inside(intervals: Sequence[Interval], others: Sequence[Interval]) -> list[Interval]:
    covered = zip(intervals, seconds_inside(intervals, others), strict=True)
    return [one for one, seconds in covered if seconds >= _MOST * (one.end - one.start) > 0]


def _why_not_among(tier: Tier, tiers: Sequence[Tier]) -> str:
    """Return what a comparison with the other tiers shows."""
    rivals, named = _rivals(tier, tiers), role(tier)
    if named == "words" and any(role(t) != "words" and owner(t) == owner(tier) for t in rivals):
        return "single words"
    if named in ("transcript", "words") or not rivals:
        return ""
    if all(re.fullmatch(r"[(\[{<][^()\[\]{}<>]*[)\]}>]", one.text) for one in tier.intervals):
        return "remarks"
    if len(tier.intervals) > 2 and _is_briefer(tier, _PHONE_SECONDS):
        return "phones"
    own = len(_letters(tier.intervals))
    spanned = sum(len(_letters(_inside(t.intervals, tier.intervals))) for t in rivals)
    if spanned > 2 * own and own < _SLOWEST_SPEECH * _seconds(tier.intervals):
        return "sections"
    kinds = {other.kind for other in rivals if other.speaker}
    if kinds and tier.kind not in kinds and not (tier.speaker or _own_role(tier)):
        return "no participant, and another type"
    return ""


def _lies_along(tier: Tier, others: Sequence[Tier]) -> bool:
    """Tell whether a tier goes over the same speech as others, as no further speaker would."""
    theirs = [one for other in others for one in other.intervals]
    edges = {(round(one.start, 2), round(one.end, 2)) for one in theirs}
    shared = sum((round(one.start, 2), round(one.end, 2)) in edges for one in tier.intervals)
    both = seconds_inside(tier.intervals, theirs).sum()
    is_covered = both >= _MOST * _seconds(tier.intervals) and both > 0.65 * _seconds(theirs)
    return bool(theirs) and (is_covered or (shared >= _MOST * len(tier.intervals) and both > 0))


def _standing(tier: Tier) -> tuple[bool, ...]:
    named = _own_role(tier)
    return named == "transcript", named in _SPOKEN, bool(tier.speaker)


def _gives_way(tier: Tier, others: Sequence[Tier]) -> str:
    """Of tiers over the same speech, return why this one is not its transcript."""
    theirs = sorted(one for other in others for one in other.intervals)
    is_alike = _are_alike(tier.intervals, theirs)
    if is_alike or _is_briefer(tier, _SYLLABLE_SECONDS):
        if len(tier.intervals) > len(theirs):
            return "a finer division"
        if is_alike and len(tier.intervals) < len(theirs):
            return ""
    return f"follows {others[0].name}" if _standing(tier) < min(map(_standing, others)) else ""


def _without_parallel(tiers: list[Tier], sure: set[str], left_out: dict[str, str]) -> list[str]:
    """Leave out tiers that go over another's speech again. Return those that it cannot settle."""
    unclear = list[str]()
    for is_last_look in (False, True):
        for tier in sorted(tiers, key=lambda tier: -len(tier.intervals)):
            rivals = [t for t in _rivals(tier, tiers) if t.name not in left_out]
            groups = [*([other] for other in rivals), rivals] * (
                tier.name not in {*left_out, *sure}
            )
            for others in (group for group in groups if _lies_along(tier, group)):
                is_beaten = sure.issuperset(other.name for other in others)
                if why := f"follows {others[0].name}" * is_beaten or _gives_way(tier, others):
                    left_out[tier.name] = why
                    break
                unclear += [one.name for one in (tier, *others) if is_last_look]
    return [name for name in dict.fromkeys(unclear) if name not in left_out]


def _only_phonetic(tiers: Sequence[Tier]) -> str:
    """Return an expression for the phonetic transcripts, if a file has no other kind."""
    sounds = [tier for tier in tiers if tier.intervals and role(tier) == "sounds"]
    sounds = [tier for tier in sounds if not _is_briefer(tier, _SYLLABLE_SECONDS)]
    is_clear = all(map(_why_not, tiers)) and not any(_rivals(tier, sounds) for tier in sounds)
    return "|".join(re.escape(tier.name) for tier in sounds) * is_clear


def choose_tiers(tiers: Sequence[Tier], wanted: str = "") -> TierChoice:
    """Pick each speaker's transcript, or the tiers whose names match the expression ``wanted``."""
    chosen, unclear, left_out, speakers = list[Tier](), list[str](), dict[str, str](), {}
    names, wanted = {tier.name for tier in tiers}, wanted or _only_phonetic(tiers)
    added = {name for name in names if added_to(name) in names and added_to(name) and not wanted}
    sure = set(map(added_to, added))  # only speech is given words
    left_out |= {name: f"annotates {added_to(name)}" for name in added}
    for family in _families([tier for tier in tiers if tier.name not in added]):
        if wanted:
            best = [t for _, t in family if re.fullmatch(canonical(wanted), canonical(t.name))]
        elif (
            not (best := [t for _, t in family if t.name in sure])
            and (best := _best_of(family))[1:]
        ):
            unclear += [tier.name for tier in best]
        for _, tier in family:
            is_named = tier.speaker or "@" in tier.name
            speakers[tier.name] = owner(tier if is_named else family[0][1])
            if tier.intervals and not any(tier is one for one in best):
                why = _why_not(tier) or f"annotates {tier.parent or 'another tier'}"
                left_out[tier.name] = "not chosen" if wanted else why
        chosen += best
    if not wanted:
        filled = [tier for tier in chosen if tier.intervals]
        left_out |= {
            t.name: why for t in filled if t.name not in sure and (why := _why_not_among(t, filled))
        }
        unclear += _without_parallel([t for t in filled if t.name not in left_out], sure, left_out)
    speech = [t._replace(speaker=speakers[t.name]) for t in chosen if t.name not in left_out]
    left_out = {name: why for name, why in left_out.items() if name not in unclear}
    return TierChoice([] if unclear else speech, left_out, list(dict.fromkeys(unclear)))


def without_twins(choice: TierChoice) -> TierChoice:
    """Of tiers that have the same segments, keep one to fill in. The others may be translations."""
    edges = {
        tier.name: {(round(i.start, 2), round(i.end, 2)) for i in (*tier.intervals, *tier.blanks)}
        for tier in choice.speech
    }
    beaten, unclear = set(), list(choice.unclear)
    for tier, other in itertools.permutations(choice.speech, 2):
        own = edges[tier.name]
        if not tier.intervals and len(own & edges[other.name]) >= _MOST * len(own) > 1:
            mine, theirs = ((bool(t.intervals), *_standing(t)[:2]) for t in (tier, other))
            beaten |= {tier.name} if mine < theirs else set()
            unclear += [tier.name] * (mine == theirs)
    speech = [tier for tier in choice.speech if tier.name not in beaten]
    return choice._replace(
        speech=speech, unclear=[n for n in dict.fromkeys(unclear) if n not in beaten]
    )
