"""The summary of a table, gathered one entry at a time, and its wording."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from boostkit.formats.text import encode
from boostkit.inspection.describe import Reading, describe, numbers_in, type_of
from boostkit.inspection.statistics import Facts, Histogram, Spread

_SIZES = ("rows", "columns", "length", "frames", "items", "states", "arcs", "seconds")
_SHAPES = {
    "matrix": ("rows", "columns"),
    "vector": ("length",),
    "int-vector": ("length",),
    "number": (),
}
_VALUES_AT_ONCE = 1 << 14
_MOST_NAMED = 10
_BAR = 40
_ESCAPES = {code: f"\\x{code:02x}" for code in (*range(32), *range(127, 160))}


class Summary:
    """Totals over all entries, and the facts of the first ``listed`` (all, if negative)."""

    def __init__(self, listed: int) -> None:
        self._count = 0
        self._histogram = Histogram()
        self._listed = listed
        self._entries: list[Facts] = []
        self._kinds: dict[str, bool] = {}  # whether any entry of the kind holds anything
        self._sizes: dict[str, Facts] = {}
        self._values = Spread()
        self._arc_frames = 0.0
        self._last_key, self._sorted = b"", True
        self._faulty, self._faulty_keys = 0, list[str]()
        self._waiting: list[tuple[str | None, Any]] = []
        self._waiting_kind, self._waiting_values = "", 0

    def _add_sizes(self, field: str, sizes: Sequence[float]) -> None:
        old = self._sizes.get(field, {"total": 0, "min": sizes[0], "max": sizes[0]})
        low, high = min(old["min"], *sizes), max(old["max"], *sizes)
        self._sizes[field] = {"total": old["total"] + sum(sizes), "min": low, "max": high}

    def _add_waiting(self) -> None:
        """Count the small entries in one go, as NumPy takes long to start on each."""
        waiting, kind = self._waiting, self._waiting_kind
        self._waiting, self._waiting_values = [], 0
        if not waiting:
            return
        values = [value for _, value in waiting]
        numbers = np.array(values) if kind == "number" else np.concatenate(values, axis=None)
        if not np.isfinite(numbers).all():  # the faulty ones are to be named
            for key, value in waiting:
                self._add_one(key, kind, value, Reading())
            return
        self._kinds[kind] = self._kinds.get(kind, False) or kind == "matrix" or bool(numbers.size)
        for axis, field in enumerate(_SHAPES[kind]):
            self._add_sizes(field, [value.shape[axis] for value in values])
        self._values.add(numbers)
        if kind == "vector":
            self._histogram.add(numbers)

    def add(self, key: str | None, value: Any, reading: Reading) -> None:
        """Count one object. A single object has no key."""
        kind = type_of(value)
        self._count += 1
        self._sorted &= self._last_key < (name := encode(key or ""))
        self._last_key = name
        is_plain = key is not None and kind in _SHAPES and not reading.phones
        can_wait = is_plain and len(self._entries) == self._listed
        if not can_wait or kind != self._waiting_kind or self._waiting_values > _VALUES_AT_ONCE:
            self._add_waiting()
        if can_wait:
            self._waiting.append((key, value))
            self._waiting_kind = kind
            self._waiting_values += getattr(value, "size", 1) + 1
        else:
            self._add_one(key, kind, value, reading)

    def _add_one(self, key: str | None, kind: str, value: Any, reading: Reading) -> None:
        facts, numbers = describe(kind, value, reading), numbers_in(kind, value)
        self._kinds[kind] = self._kinds.get(kind, False) or facts.get("length") != 0
        for field in (field for field in _SIZES if field in facts):
            self._add_sizes(field, [facts[field]])
        self._arc_frames += facts.get("depth", 0) * facts.get("frames", 0)
        unusable = self._values.nan + self._values.inf
        if numbers is not None:
            self._values.add(numbers)
        if kind == "vector":
            self._histogram.add(value)
        if "fault" in facts or self._values.nan + self._values.inf > unusable:
            self._faulty += 1
            self._faulty_keys += [key or ""][: _MOST_NAMED - len(self._faulty_keys)]
        if key is None or len(self._entries) != self._listed:
            if numbers is not None and kind != "number":
                own = Spread()
                own.add(numbers)
                facts |= {"values": own.facts()} if key is None else own.facts()
            self._entries.append({"key": key} | facts)

    def facts(self) -> Facts:
        """Return everything that was gathered."""
        self._add_waiting()
        # An empty entry of a text table does not show its type.
        kinds = [kind for kind, filled in self._kinds.items() if filled] or list(self._kinds)
        facts: Facts = {"type": ", ".join(kinds) or "empty"}
        extra = {}
        if kinds == ["vector"]:
            extra = self._values.as_weights() | {"histogram": self._histogram.bins()}
        if self._entries and self._entries[0]["key"] is None:
            return facts | {n: v for n, v in self._entries[0].items() if n != "key"} | extra
        facts |= {"count": self._count, "sorted": self._sorted, **self._sizes}
        if "columns" in facts:
            facts["columns"] = {end: facts["columns"][end] for end in ("min", "max")}
        if kinds == ["lattice"] and (frames := facts.get("frames", {}).get("total")):
            facts["depth"] = self._arc_frames / frames
        if self._values.count or self._values.nan or self._values.inf:
            facts["values"] = self._values.facts()
        if self._faulty:
            facts |= {"faulty": self._faulty, "faulty_keys": self._faulty_keys}
        return facts | extra | {"entries": self._entries}


def for_json(value: Any) -> Any:
    """Replace the floats that JSON cannot spell.

    >>> for_json({"a": [math.nan, 1.5]})
    {'a': [None, 1.5]}
    """
    if isinstance(value, dict):
        return {name: for_json(item) for name, item in value.items()}
    if isinstance(value, list):
        return list(map(for_json, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{_label(name)} {_shown(item)}" for name, item in value.items())
    if isinstance(value, list):
        return " ".join(map(_shown, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.6g}"
    # A file's text must not steer the terminal.
    return "none" if value is None else str(value).translate(_ESCAPES)


def _label(name: str) -> str:
    return "NaN" if name == "nan" else name.replace("_", " ")


def _bars(bins: list[Facts]) -> list[str]:
    most = max((row["count"] for row in bins), default=1)
    return [
        f"  {row['from']:>10.4g} to {row['to']:<10.4g}{row['count']:>11}  "
        + "#" * math.ceil(_BAR * row["count"] / most)
        for row in bins
    ]


def _columns(entries: list[Facts]) -> list[str]:
    names = list(dict.fromkeys(name for entry in entries for name in entry))
    names.sort(key=lambda name: name in ("start", "fault"))  # free text goes last
    rows = [list(map(_label, names))]
    rows += [[_shown(entry.get(name, "")) for name in names] for entry in entries]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [("  " + "  ".join(map(str.ljust, row, widths))).rstrip() for row in rows]


def as_text(facts: Facts) -> str:
    """Lay out a summary for the terminal."""
    lines = []
    for name, value in facts.items():
        if name == "histogram" and value:
            lines += ["", "histogram", *_bars(value)]
        elif name == "entries" and value and isinstance(value[0].get("phones"), list):
            rows = [{"key": entry["key"]} | phone for entry in value for phone in entry["phones"]]
            title = f"phones of {len(value)} of {facts['count']} entries, with times in seconds"
            lines += ["", title, *_columns(rows)]
        elif name == "phones" and isinstance(value, list):
            lines += ["", "phones, with times in seconds", *_columns(value)]
        elif name == "entries" and value:
            title = f"first {len(value)} entries" if len(value) < facts["count"] else "entries"
            lines += ["", title, *_columns(value)]
        elif name not in ("histogram", "entries"):
            lines.append(f"{_label(name):<19}{_shown(value)}")
    return "\n".join(lines)
