"""Manifests in JSON Lines, or as one JSON list: those of NeMo, Hugging Face and lhotse."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from boostkit.errors import BoostkitError
from boostkit.formats.corpus.manifest import Row, find_columns, in_seconds, name_ignored
from boostkit.formats.streams import open_input
from boostkit.formats.text import encoding_of, read_text

_Record = dict[str, Any]

_OF_LHOTSE = {"id", "recording_id", "start", "duration", "channel", "text", "speaker"}


def is_json(path: Path) -> bool:
    """Tell by its first bytes whether a file holds JSON objects."""
    with open_input(path) as stream:
        head = stream.read(4096)
    text = head.decode(encoding_of(head[:4]), "ignore")
    return bool(re.match(r'[\s\ufeff]*(\[\s*)?\{\s*"', text))


def _decode(decoder: json.JSONDecoder, text: str, at: int) -> tuple[Any, int]:
    """Decode from no more of the text than is needed, since an error counts all its lines."""
    size, end = 1024, len(text)
    if text.startswith("\n{", line_end := text.find("\n", at, at + size)):
        end = line_end  # JSON Lines: an object that is not closed must not swallow the next
    while True:
        piece = text[at : min(at + size, end)]
        try:
            record, length = decoder.raw_decode(piece)
            return record, at + length
        except json.JSONDecodeError as error:
            if at + size >= end or "\n" in piece[error.pos :]:
                raise
        size *= 2


def _records(path: Path, encoding: str) -> Iterator[tuple[int, _Record | str]]:
    """Yield the line on which each object starts, and the object or what is wrong with it."""
    text, decoder, gap = read_text(path, encoding), json.JSONDecoder(), re.compile(r"[\s,\[\]]*")
    at, line, counted = 0, 1, 0
    while (at := gap.match(text, at).end()) < len(text):  # type: ignore[union-attr]
        line, counted = line + text.count("\n", counted, at), at
        try:
            record, at = _decode(decoder, text, at)
        except (ValueError, RecursionError) as error:
            yield line, f"not valid JSON ({getattr(error, 'msg', 'too large')})"
            at = text.find("\n", at) + 1 or len(text)
        else:
            yield line, record if isinstance(record, dict) else "not a JSON object"


def _cell(value: Any) -> str:
    if isinstance(value, dict) and "path" in value:  # Hugging Face's audio
        value = value["path"]
    if isinstance(value, dict | list | bool):
        raise ValueError(f"{json.dumps(value)[:40]} is neither a text nor a number")
    return "" if value is None else f"{value:f}" if isinstance(value, float) else str(value).strip()


def _flat_row(line: int, record: _Record, ignored: list[str]) -> Row:
    keys = list(record)
    fields = {role: keys[place] for role, place in find_columns(keys).items()}
    if missing := [role for role in ("audio", "text") if role not in fields]:
        raise ValueError(f"no field holds the {missing[0]}; it has {', '.join(keys)[:80]}")
    ignored += [key for key in keys if key not in fields.values()]
    cells: _Record = {role: _cell(record[key]) for role, key in fields.items()}
    for role in cells.keys() & {"start", "end", "duration"}:
        cells[role] = in_seconds(fields[role], cells[role])
    return Row(line, **cells)


def _supervision(line: int, one: _Record, recording: _Record, offset: float) -> Row:
    if recording.get("transforms"):
        raise ValueError("its recording is to be resampled or perturbed; use the plain manifest")
    channels = one.get("channel", 0)
    channel = channels[0] if isinstance(channels, list) else channels
    sources = [one for one in recording["sources"] if channel in one.get("channels", [channel])]
    if not sources or sources[0].get("type", "file") != "file":
        raise ValueError(f"channel {channel} of its recording is not in a file; save it as one")
    place = sources[0].get("channels", [channel])
    return Row(
        line,
        _cell(sources[0]["source"]),
        _cell(one.get("text")),
        _cell(one.get("speaker")),
        _cell(round(float(offset + one["start"]), 6) + 0.0),
        duration=_cell(one["duration"]),
        channel=place.index(channel) if place[1:] and not isinstance(channels, list) else None,
    )


def _recordings(supervisions: Path, encoding: str) -> dict[str, _Record]:
    """Read the file of recordings that lhotse keeps beside one of supervisions."""
    path = supervisions.with_name(supervisions.name.replace("supervisions", "recordings"))
    if path == supervisions or not path.is_file():
        raise BoostkitError(
            f"{supervisions} holds lhotse's supervisions, which name no audio files. Give a "
            "manifest of cuts, or keep NAME_supervisions.jsonl beside NAME_recordings.jsonl."
        )
    records = (record for _, record in _records(path, encoding) if isinstance(record, dict))
    return {str(record.get("id")): record for record in records}


def read_json_manifest(path: Path, encoding: str = "") -> list[Row]:
    """Read a row from each object, or from each supervision of one of lhotse's cuts."""
    rows, ignored, recordings = list[Row](), list[str](), dict[str, _Record]()
    seen = set[tuple[Any, ...]]()  # a supervision is listed in each window that it touches
    for line, record in _records(path, encoding):
        try:
            if isinstance(record, str):
                raise ValueError(record)
            if "sources" in record and "sampling_rate" in record:
                raise BoostkitError(
                    f"{path} holds lhotse's recordings, which have no text. Give the file of "
                    "supervisions beside it."
                )
            if "tracks" in record:
                raise ValueError("a cut that mixes several recordings cannot be read")
            if "supervisions" in record:
                for one in record["supervisions"]:
                    row = _supervision(line, one, record["recording"], record["start"])
                    key = row._replace(line=0, start=f"{float(row.start):.3f}")
                    rows += [row] * (key not in seen)
                    seen.add(key)
                    ignored += sorted(one.keys() - _OF_LHOTSE)
            elif "recording_id" in record and "audio" not in find_columns(list(record)):
                recordings = recordings or _recordings(path, encoding)
                rows.append(_supervision(line, record, recordings[str(record["recording_id"])], 0))
                ignored += sorted(record.keys() - _OF_LHOTSE)
            else:
                rows.append(_flat_row(line, record, ignored))
        except KeyError as error:
            rows.append(Row(line, "", fault=f"{error} is missing"))
        except (ValueError, TypeError, AttributeError, IndexError, OverflowError) as error:
            rows.append(Row(line, "", fault=str(error)))
    name_ignored(path, ignored)
    return rows
