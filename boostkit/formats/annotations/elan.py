"""ELAN's annotation files (EAF)."""

from pathlib import Path
from xml.etree import ElementTree

from boostkit.errors import BoostkitError
from boostkit.formats.annotations.tiers import Interval, Tier
from boostkit.formats.streams import open_input

_Element = ElementTree.Element


def _spans(root: _Element) -> dict[str, tuple[float, float] | None]:
    """Return the times of each annotation, which may be those of the one that it refers to."""
    slots = {
        slot.attrib["TIME_SLOT_ID"]: int(slot.attrib["TIME_VALUE"]) / 1000
        for slot in root.iter("TIME_SLOT")
        if "TIME_VALUE" in slot.attrib
    }
    spans: dict[str, tuple[float, float] | None] = {}
    for one in root.iter("ALIGNABLE_ANNOTATION"):
        start, end = (slots.get(one.attrib[f"TIME_SLOT_REF{n}"]) for n in (1, 2))
        spans[one.attrib["ANNOTATION_ID"]] = None if start is None or end is None else (start, end)
    parents = {
        one.attrib["ANNOTATION_ID"]: one.attrib["ANNOTATION_REF"]
        for one in root.iter("REF_ANNOTATION")
    }
    while found := {name: spans[parent] for name, parent in parents.items() if parent in spans}:
        spans |= found
        parents = {name: parent for name, parent in parents.items() if name not in found}
    return spans


def _tier(element: _Element, spans: dict[str, tuple[float, float] | None]) -> Tier:
    """Annotations that divide one parent, as its words do, become one interval."""
    intervals: list[Interval] = []
    for one in element.iterfind("ANNOTATION/*"):
        if text := (one.findtext("ANNOTATION_VALUE") or "").strip():
            span = spans.get(one.attrib["ANNOTATION_ID"]) or (0.0, 0.0)
            if "PREVIOUS_ANNOTATION" in one.attrib and intervals and intervals[-1][:2] == span:
                text = f"{intervals.pop().text} {text}"
            intervals.append(Interval(*span, text))
    name, speaker = element.attrib["TIER_ID"], element.get("PARTICIPANT", "").strip()
    return Tier(name, sorted(intervals), speaker, bool(element.get("PARENT_REF")))


def read_elan(path: Path) -> list[Tier]:
    """Read all tiers, with the times of the first linked recording.

    An annotation that is not aligned to any time starts and ends at 0.
    """
    try:
        with open_input(path) as stream:
            root = ElementTree.fromstring(stream.read().lstrip(b" \t\r\n"))
        if root.tag != "ANNOTATION_DOCUMENT":
            raise ValueError(f"it holds a {root.tag}")
        media = sorted(
            root.iter("MEDIA_DESCRIPTOR"), key=lambda one: "audio" not in one.get("MIME_TYPE", "")
        )
        origin = int(media[0].get("TIME_ORIGIN", 0)) / 1000 if media else 0.0
        spans = {
            name: span and (span[0] + origin, span[1] + origin)
            for name, span in _spans(root).items()
        }
        return [_tier(element, spans) for element in root.iter("TIER")]
    except (ElementTree.ParseError, LookupError, ValueError, OverflowError) as error:
        what = f"an element lacks {error}" if isinstance(error, KeyError) else error
        raise BoostkitError(f"{path} is not a sound ELAN file: {what}. Save it again.") from None
