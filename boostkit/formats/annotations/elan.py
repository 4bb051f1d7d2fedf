"""Reading ELAN's annotation files (EAF)."""

import contextlib
import itertools
import re
import urllib.parse
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from boostkit.errors import BoostkitError
from boostkit.formats.annotations.tiers import Interval, Tier, seconds_inside
from boostkit.formats.streams import open_input
from boostkit.formats.text import canonical

Span = tuple[int, int]
"""In milliseconds."""


class Link(NamedTuple):
    """A recording that a file refers to. Either address may be empty or out of date."""

    relative_url: str
    url: str
    origin: float = 0.0
    """The second of the recording at which the file's times begin."""
    is_audio: bool = False

    @property
    def paths(self) -> list[Path]:
        """Its addresses as paths. Not every program that writes them escapes them."""
        urls = (re.sub("^file:(//localhost)?", "", u.replace("\\", "/")) for u in self[:2] if u)
        spellings = (one for url in urls for one in (url, urllib.parse.unquote(url)))
        return [Path(re.sub("^/+", "/", one)) for one in dict.fromkeys(spellings)]


def link_of(descriptor: Element) -> Link:
    """Read a ``MEDIA_DESCRIPTOR``."""
    urls = descriptor.get("RELATIVE_MEDIA_URL", ""), descriptor.get("MEDIA_URL", "")
    origin = int(descriptor.get("TIME_ORIGIN") or 0) / 1000
    return Link(*urls, origin, "audio" in descriptor.get("MIME_TYPE", ""))


def link_to(audio: Path, links: Sequence[Link]) -> Link | None:
    """Pick the link that is most like a recording, which may have been renamed or converted."""

    def likeness(link: Link) -> tuple[bool, ...]:
        stems = {canonical(path.stem).casefold() for path in link.paths}
        has_suffix = any(path.suffix.lower() == audio.suffix.lower() for path in link.paths)
        return canonical(audio.stem).casefold() in stems, has_suffix, link.is_audio

    return max(links, key=likeness, default=None)


@contextlib.contextmanager
def document(path: Path) -> Iterator[Element]:
    """Parse a file, and blame it for whatever the block finds missing or malformed."""
    builder = ElementTree.TreeBuilder(insert_comments=True, insert_pis=True)
    try:
        with open_input(path) as stream:
            content = stream.read().lstrip(b" \t\r\n")
        root = ElementTree.fromstring(content, ElementTree.XMLParser(target=builder))
        if root.tag != "ANNOTATION_DOCUMENT":
            raise ValueError(f"it holds a {root.tag}")
        yield root
    except (ElementTree.ParseError, LookupError, ValueError, OverflowError) as error:
        what = f"an element lacks {error}" if isinstance(error, KeyError) else error
        raise BoostkitError(f"{path} is not a sound ELAN file: {what}. Save it again.") from None


def read_links(path: Path) -> list[Link]:
    """List the linked recordings, with sound before video."""
    with document(path) as root:
        links = list(map(link_of, root.iter("MEDIA_DESCRIPTOR")))
        older = [Link("", name) for one in root.iter("HEADER") if (name := one.get("MEDIA_FILE"))]
    return sorted(links or older, key=lambda link: not link.is_audio)


def _runs(annotations: list[Element], start: str, end: str, fixed: set[str]) -> list[list[Element]]:
    """Chain each annotation to the one whose attribute ``start`` is its ``end``, unless fixed."""
    ends = {one.get(end) for one in annotations} - fixed - {None}
    following = {one.get(start): one for one in annotations if one.get(start) in ends}
    runs = [[one] for one in annotations if following.get(one.get(start)) is not one]
    for run in runs:
        while (after := following.pop(run[-1].get(end), None)) is not None:
            run.append(after)
    return runs + [[one] for one in following.values()]  # those of a damaged file may form a ring


class Timing:
    """The times and the order of a document's annotations.

    Words that divide a phrase at time slots without values all get the times of that phrase.
    """

    def __init__(self, root: Element) -> None:
        slots = list(root.iter("TIME_SLOT"))
        self._order = {slot.attrib["TIME_SLOT_ID"]: n for n, slot in enumerate(slots)}
        self._times = {
            slot.attrib["TIME_SLOT_ID"]: int(slot.attrib["TIME_VALUE"])
            for slot in slots
            if slot.get("TIME_VALUE")
        }
        self.spans: dict[str, Span] = {}
        """By the annotation's id. One that is aligned to no time is absent."""
        self.ordered: dict[str, list[Element]] = {}
        """The annotations of each tier."""
        tiers = {tier.attrib["TIER_ID"]: tier for tier in root.iter("TIER")}
        fixed = set(self._times)
        for name, tier in tiers.items():
            timed = list(tier.iter("ALIGNABLE_ANNOTATION"))
            runs = _runs(timed, "TIME_SLOT_REF1", "TIME_SLOT_REF2", fixed)
            self._time(runs, tier, tiers.get(tier.get("PARENT_REF", "")))
            referring = list(tier.iter("REF_ANNOTATION"))
            runs += _runs(referring, "PREVIOUS_ANNOTATION", "ANNOTATION_ID", set())
            self.ordered[name] = [one for run in runs for one in run]
        self._hand_down()

    def _time(self, runs: list[list[Element]], tier: Element, parent: Element | None) -> None:
        """An end without a value takes the nearest time of its own tier or its parent."""
        used = {
            one.attrib[f"TIME_SLOT_REF{n}"]
            for own in ([] if parent is None else [tier, parent])
            for one in own.iter("ALIGNABLE_ANNOTATION")
            for n in (1, 2)
        }
        slots = sorted(used & self._order.keys(), key=self._order.__getitem__)
        before, after = self._last_values(slots), self._last_values(slots[::-1])
        for run in runs:
            first, last = run[0].attrib["TIME_SLOT_REF1"], run[-1].attrib["TIME_SLOT_REF2"]
            start = self._times.get(first, before.get(first))
            end = self._times.get(last, after.get(last))
            if start is not None and end is not None:
                self.spans |= {one.attrib["ANNOTATION_ID"]: (start, end) for one in run}

    def _last_values(self, slots: list[str]) -> dict[str, int | None]:
        last = None
        return {slot: (last := self._times.get(slot, last)) for slot in slots}

    def _hand_down(self) -> None:
        """Give each annotation the times of the one that it refers to."""
        children: dict[str, list[str]] = {}
        for one in itertools.chain.from_iterable(self.ordered.values()):
            if one.tag == "REF_ANNOTATION":
                own = children.setdefault(one.attrib["ANNOTATION_REF"], [])
                own.append(one.attrib["ANNOTATION_ID"])
        timed = list(self.spans)
        while timed:
            for child in children.pop(parent := timed.pop(), []):
                self.spans[child] = self.spans[parent]
                timed.append(child)

    def groups(self, tier: str, origin: float) -> Iterator[tuple[Interval, list[Element]]]:
        """Yield a tier's intervals. Annotations that share their times are one interval."""
        spans = itertools.groupby(
            self.ordered[tier], lambda one: self.spans.get(one.attrib["ANNOTATION_ID"])
        )
        for span, run in spans:
            for own in [list(run)] if span else ([one] for one in run):
                texts = ((one.findtext("ANNOTATION_VALUE") or "").strip() for one in own)
                start, end = (ms / 1000 + origin for ms in span) if span else (0.0, 0.0)
                yield Interval(start, end, " ".join(filter(None, texts))), own


def read_elan(path: Path, origin: float = 0.0) -> list[Tier]:
    """Read all tiers, with the times of a recording whose link has this origin.

    An annotation that is not aligned to any time starts and ends at 0. A tier's blanks include
    its parent's annotations under which it has none.
    """
    with document(path) as root:
        timing, tiers = Timing(root), []
        types = {one.get("LINGUISTIC_TYPE_ID"): one.attrib for one in root.iter("LINGUISTIC_TYPE")}
        for element in root.iter("TIER"):
            name, kind = element.attrib["TIER_ID"], element.get("LINGUISTIC_TYPE_REF", "")
            found = sorted(interval for interval, _ in timing.groups(name, origin))
            if (parent := element.get("PARENT_REF", "")) in timing.ordered:
                above = [one for one, own in timing.groups(parent, origin) if len(own) == 1]
                bare = zip(above, seconds_inside(above, found), strict=True)
                found = sorted(found + [one._replace(text="") for one, used in bare if not used])
            tier = Tier(
                name,
                [one for one in found if one.text],
                speaker=element.get("PARTICIPANT", "").strip(),
                parent=parent,
                kind=kind,
                is_subdivision="Subdivision" in types.get(kind, {}).get("CONSTRAINTS", ""),
                has_vocabulary=bool(types.get(kind, {}).get("CONTROLLED_VOCABULARY_REF")),
                blanks=[one for one in found if not one.text and one.start < one.end],
            )
            tiers.append(tier)
        return tiers
