"""Small ELAN files and TextGrids, built from their tiers."""

import itertools
from pathlib import Path
from xml.sax.saxutils import escape, quoteattr

from boostkit.formats.annotations.textgrid import textgrid_text


def write_textgrid(path, tiers, seconds):
    Path(path).write_text(textgrid_text(tiers, seconds), encoding="utf-8")


def tier(name, *annotations, parent="", who="", kind=""):
    """An annotation is (start, end, text), or a text for the parent's annotation in its place.

    A time is in seconds, or else the name of a slot without a value.
    """
    return name, annotations, parent, who, kind or name.split("@")[0]


def write_eaf(path, *tiers, media=(), types=None):
    """``media`` has the attributes of each link, and ``types`` further ones of some types."""
    slots, rows, ids, count = {}, [], {}, itertools.count(1)

    def attributes(**named):
        return " ".join(f"{key}={quoteattr(str(value))}" for key, value in named.items() if value)

    kinds = {}
    for name, annotations, parent, who, kind in tiers:
        heading = attributes(TIER_ID=name, PARENT_REF=parent, PARTICIPANT=who)
        rows.append(f'<TIER {heading} LINGUISTIC_TYPE_REF="{kind}">')
        is_timed = not parent or any(isinstance(one, tuple) for one in annotations)
        constraint = parent and ("Time_Subdivision" if is_timed else "Symbolic_Association")
        kinds[kind] = attributes(TIME_ALIGNABLE=str(is_timed).lower(), CONSTRAINTS=constraint)
        ids[name] = [f"a{next(count)}" for _ in annotations]
        for n, (own, one) in enumerate(zip(ids[name], annotations, strict=True)):
            if is_timed:
                first, last = (slots.setdefault(time, f"ts{len(slots) + 1}") for time in one[:2])
                tag, rest = (
                    "ALIGNABLE_ANNOTATION",
                    attributes(TIME_SLOT_REF1=first, TIME_SLOT_REF2=last),
                )
            else:
                tag, rest = "REF_ANNOTATION", attributes(ANNOTATION_REF=ids[parent][n])
            value = f"<ANNOTATION_VALUE>{escape(one[2] if is_timed else one)}</ANNOTATION_VALUE>"
            rows.append(
                f'<ANNOTATION><{tag} ANNOTATION_ID="{own}" {rest}>{value}</{tag}></ANNOTATION>'
            )
        rows.append("</TIER>")
    values = {t: "" if isinstance(t, str) else f'TIME_VALUE="{round(1000 * t)}"' for t in slots}
    lines = [
        '<ANNOTATION_DOCUMENT AUTHOR="" DATE="2024-01-01T00:00:00Z" FORMAT="3.0" VERSION="3.0"',
        'xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"',
        'xsi:noNamespaceSchemaLocation="EAF">',
        '<HEADER TIME_UNITS="milliseconds">',
        *(f"<MEDIA_DESCRIPTOR {attributes(**link)}/>" for link in media),
        "</HEADER><TIME_ORDER>",
        *(f'<TIME_SLOT TIME_SLOT_ID="{slot}" {values[time]}/>' for time, slot in slots.items()),
        "</TIME_ORDER>",
        *rows,
        *(
            f'<LINGUISTIC_TYPE LINGUISTIC_TYPE_ID="{kind}" {rest} {(types or {}).get(kind, "")}/>'
            for kind, rest in kinds.items()
        ),
        "</ANNOTATION_DOCUMENT>",
    ]
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text("\n".join(lines), "utf-8")
