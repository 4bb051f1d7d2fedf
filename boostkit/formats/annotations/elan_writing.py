"""Writing ELAN files: new ones, and copies of a user's own with text and tiers added."""

import datetime
import itertools
import mimetypes
import os
import re
from collections.abc import Sequence
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from boostkit.errors import BoostkitError
from boostkit.formats.annotations.elan import Link, Span, Timing, document, link_of, link_to
from boostkit.formats.annotations.tiers import Interval, Tier, seconds_inside

_XSI = "{http://www.w3.org/2001/XMLSchema-instance}"
_SCHEMA = "http://www.mpi.nl/tools/elan/EAFv3.0.xsd"
_ORDER = (
    "LICENSE",
    "HEADER",
    "TIME_ORDER",
    "TIER",
    "LINGUISTIC_TYPE",
    "LOCALE",
    "LANGUAGE",
    "CONSTRAINT",
)
_CONSTRAINTS = {
    "boostkit-top": "",
    "boostkit-inside": "Included_In",
    "boostkit-beside": "Symbolic_Association",
}
"""Of each type that added tiers have."""
_NOT_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def _insert(root: Element, tag: str, **attributes: str) -> Element:
    """Add an element where the schema wants it."""
    earlier = _ORDER[: _ORDER.index(tag)]
    places = (n + 1 for n, one in enumerate(root) if one.tag in (*earlier, tag))
    root.insert(max(places, default=0), element := Element(tag, attributes))
    return element


def _relative_url(path: Path, folder: Path) -> str:
    """ELAN writes these unescaped."""
    real = Path(os.path.realpath(path.parent), path.name)
    relative = Path(os.path.relpath(real, os.path.realpath(folder))).as_posix()
    return relative if relative.startswith("../") else f"./{relative}"


class _Editor:
    """Puts annotations into a document."""

    def __init__(self, root: Element, origin: float) -> None:
        self._root, self._origin = root, origin
        self._tiers = {tier.attrib["TIER_ID"]: tier for tier in root.iter("TIER")}
        timing = Timing(root)
        self._at: dict[str, dict[Span, Element]] = {
            name: {self._span(one): own[0] for one, own in timing.groups(name, origin)}
            for name in self._tiers
        }
        ids = (one.get("ANNOTATION_ID") or one.get("TIME_SLOT_ID") or "" for one in root.iter())
        numbers = (int(re.sub(r"\D", "", name)[-18:] or 0) for name in ids)
        self._numbers, self._slots = itertools.count(max(numbers) + 1), list[Element]()

    def _span(self, one: Interval) -> Span:
        return round(1000 * (one.start - self._origin)), round(1000 * (one.end - self._origin))

    def _constraint(self, tier: Element) -> str:
        kinds = self._root.iterfind("LINGUISTIC_TYPE")
        own = (k for k in kinds if k.get("LINGUISTIC_TYPE_ID") == tier.get("LINGUISTIC_TYPE_REF"))
        return next((kind.get("CONSTRAINTS", "") for kind in own), "")

    def _new_tier(self, tier: Tier) -> Element:
        root, parent = self._root, tier.parent
        kind = list(_CONSTRAINTS)[0 if not parent else 1 if tier.is_subdivision else 2]
        while tier.is_subdivision and "Symbolic" in self._constraint(self._tiers[parent]):
            parent = self._tiers[parent].attrib["PARENT_REF"]  # only a timed tier can be divided
        named = {"PARENT_REF": parent, "PARTICIPANT": tier.speaker}
        element = _insert(root, "TIER", TIER_ID=tier.name, LINGUISTIC_TYPE_REF=kind)
        element.attrib |= {key: value for key, value in named.items() if value}
        if root.find(f"LINGUISTIC_TYPE[@LINGUISTIC_TYPE_ID='{kind}']") is None:
            constraint = _CONSTRAINTS[kind]
            is_timed = str("Symbolic" not in constraint).lower()
            new = _insert(root, "LINGUISTIC_TYPE", LINGUISTIC_TYPE_ID=kind, TIME_ALIGNABLE=is_timed)
            if constraint:
                new.set("CONSTRAINTS", constraint)
            if constraint and root.find(f"CONSTRAINT[@STEREOTYPE='{constraint}']") is None:
                _insert(root, "CONSTRAINT", STEREOTYPE=constraint, DESCRIPTION=constraint)
        self._tiers[tier.name], self._at[tier.name] = element, {}
        return element

    def _slot(self, time: int) -> str:
        name = f"ts{next(self._numbers)}"
        self._slots.append(Element("TIME_SLOT", TIME_SLOT_ID=name, TIME_VALUE=str(time)))
        return name

    def _new_annotation(self, tier: Element, constraint: str, span: Span) -> Element:
        """Its id is not of ELAN's form, so the file's count of the ids in use stays true."""
        parents = self._at.get(tier.get("PARENT_REF", ""), {})
        if "Symbolic" in constraint:
            tag, links = "REF_ANNOTATION", {"ANNOTATION_REF": parents[span].attrib["ANNOTATION_ID"]}
        else:
            tag, keys = "ALIGNABLE_ANNOTATION", ("TIME_SLOT_REF1", "TIME_SLOT_REF2")
            shared = map(parents[span].attrib.__getitem__, keys) if "Time" in constraint else None
            links = dict(zip(keys, shared or map(self._slot, span), strict=True))
        attributes = {"ANNOTATION_ID": f"bk{next(self._numbers)}"} | links
        return SubElement(SubElement(tier, "ANNOTATION"), tag, attributes)

    def _clear(self, name: str, stretches: Sequence[Interval]) -> None:
        """Remove what an earlier pass left in segments that are filled again."""
        at = self._at[name]
        spans = [Interval(a / 1000 + self._origin, b / 1000 + self._origin, "") for a, b in at]
        covered = zip(list(at), seconds_inside(spans, stretches), strict=True)
        gone = {at.pop(span).attrib["ANNOTATION_ID"] for span, seconds in covered if seconds > 1e-4}
        for tier in self._tiers.values() if gone else ():
            for one in tier.findall("ANNOTATION"):
                if any(gone & {a.get("ANNOTATION_ID"), a.get("ANNOTATION_REF")} for a in one):
                    tier.remove(one)

    def put(self, tier: Tier) -> None:
        """Write a tier's texts at their times, after clearing its ``blanks``."""
        if (element := self._tiers.get(tier.name)) is None:
            element = self._new_tier(tier)
        elif tier.parent and element.get("LINGUISTIC_TYPE_REF") not in _CONSTRAINTS:
            raise BoostkitError(f"it has a tier '{tier.name}' already. Rename that tier.")
        self._clear(tier.name, tier.blanks)
        at, constraint = self._at[tier.name], self._constraint(element)
        for one in tier.intervals:
            if (span := self._span(one)) not in at:
                at[span] = self._new_annotation(element, constraint, span)
            if (value := at[span].find("ANNOTATION_VALUE")) is None:
                value = SubElement(at[span], "ANNOTATION_VALUE")
            value.text = one.text

    def finish(self) -> None:
        """Merge the new time slots into the old ones, which keep their order."""
        if (order := self._root.find("TIME_ORDER")) is None:
            order = _insert(self._root, "TIME_ORDER")
        new = sorted(self._slots, key=lambda slot: -int(slot.attrib["TIME_VALUE"]))
        merged = []
        for slot in order:
            while new and int(new[-1].attrib["TIME_VALUE"]) < int(slot.get("TIME_VALUE") or -1):
                merged.append(new.pop())
            merged.append(slot)
        order[:] = merged + new[::-1]


def _link(root: Element, audio: Path | None, old: Path, new: Path) -> None:
    """Make the relative links right for a file that goes from one folder to another."""
    if (header := root.find("HEADER")) is None:
        header = _insert(root, "HEADER", MEDIA_FILE="", TIME_UNITS="milliseconds")
    media = {link_of(one): one for one in header.findall("MEDIA_DESCRIPTOR")[::-1]}
    for one in header:
        for key in {"RELATIVE_MEDIA_URL", "RELATIVE_LINK_URL"} & one.attrib.keys():
            places = (old / path for path in Link(one.attrib[key], "").paths)
            if found := next(filter(os.path.isfile, places), None):
                one.set(key, _relative_url(found, new))
    if audio and (link := link_to(audio, list(media)[::-1])):
        media[link].set("RELATIVE_MEDIA_URL", _relative_url(audio, new))
    elif audio:
        kind = mimetypes.guess_type(audio.name)[0] or "audio/*"
        kind = "audio/x-wav" if audio.suffix.lower() == ".wav" else kind
        urls = Path(os.path.abspath(audio)).as_uri(), _relative_url(audio, new)
        keys = "MEDIA_URL", "RELATIVE_MEDIA_URL", "MIME_TYPE"
        header.insert(0, Element("MEDIA_DESCRIPTOR", dict(zip(keys, (*urls, kind), strict=True))))


def _text(root: Element, tiers: Sequence[Tier], origin: float) -> str:
    editor = _Editor(root, origin)
    for tier in tiers:
        editor.put(tier)
    editor.finish()
    ElementTree.indent(root, "    ")
    body = _NOT_XML.sub("\ufffd", ElementTree.tostring(root, "unicode")).replace("\r", "&#13;")
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{body}\n'


def elan_text(tiers: Sequence[Tier], audio: Path | None, folder: Path) -> str:
    """Return a new file that is to lie in ``folder``. A tier comes after its parent."""
    date = datetime.datetime.now().astimezone().isoformat(timespec="seconds")
    root = Element("ANNOTATION_DOCUMENT", AUTHOR="", DATE=date, FORMAT="3.0", VERSION="3.0")
    root.set(f"{_XSI}noNamespaceSchemaLocation", _SCHEMA)
    _link(root, audio, folder, folder)
    return _text(root, tiers, 0.0)


def filled_elan(path: Path, tiers: Sequence[Tier], audio: Path, origin: float, folder: Path) -> str:
    """Return a copy for ``folder`` with these texts put in. Tiers that it lacks are added."""
    with document(path) as root:
        _link(root, audio, path.parent, folder)
        try:
            return _text(root, tiers, origin)
        except BoostkitError as error:
            raise BoostkitError(f"{path}: {error}") from None
