"""Telling the format of a file of transcripts from its first lines and its name."""

import re
from collections.abc import Sequence
from pathlib import Path

from boostkit.errors import BoostkitError
from boostkit.formats.hypotheses.recording_names import is_audio_name
from boostkit.formats.hypotheses.sctk import TRN_END
from boostkit.formats.hypotheses.subtitles import TIMING, TSV_HEAD
from boostkit.formats.streams import Name
from boostkit.formats.text import split_fields

LINES_TO_GUESS_FROM = 200

_NUMBER = r"-?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_CTM = re.compile(
    rf"\S+ \S+ (?:({_NUMBER} {_NUMBER}) \S+(?: (?:{_NUMBER}|<?NA>?)(?: \S+){{0,2}})?|"
    r"(\* \*) <ALT\S*(?: \S+)?)",
    re.IGNORECASE,
)
_STM = re.compile(rf"\S+ \S+ (?!-?\d*\.\d+ )\S+ ({_NUMBER} {_NUMBER})(?: .*)?")
_JSON = re.compile(r'{\s*(?:["}]|$)|\[\s*(?:[{\]]|$)')
_FOREIGN = {
    "a TextGrid": r'File type = "ooTextFile|"ooTextFile',
    "XML or HTML": r"<\?xml|<!DOCTYPE|<html|<tt[ >]",
    "SubStation subtitles": r"\[Script Info\]",
    "an HTK label file": r"#!MLF!#",
    "RTTM": r"(SPKR-INFO|SPEAKER|LEXEME) \S+ \S+ (<NA>|[\d.]+) (<NA>|[\d.]+) \S+ \S+ ",
    "a table with a header": r'(?i)"?(id|utt\w*|key|path|file\w*|audio\w*|start)"?[,;|]\S*text',
}
_BY_SUFFIX = {"jsonl": "json", "match": "trn"}
_NAMES = {"ctm": "CTM", "stm": "STM", "trn": "TRN", "text": "Kaldi text"}


def suffix_of(name: Name) -> str:
    """Return the format that a name suggests: its last part, before any ``.gz``."""
    suffix = Path(str(name).lower().removesuffix(".gz")).name.rpartition(".")[2]
    return _BY_SUFFIX.get(suffix, suffix)


def listed_file(line: str) -> str:
    """Return the recording that a line of ``transcribe`` starts with, or nothing."""
    path = line.partition("\t")[0]
    return path if is_audio_name(path) else ""


def _are_ids(names: Sequence[str]) -> bool:
    return all(re.search(r"[\d_]", name) for name in names)


def _line_formats(lines: list[str], suffix: str) -> list[str]:
    """Return the formats that most lines fit. A faulty line is then left to the parser to name."""
    firsts = [line.partition(" ")[0] for line in lines]
    can_be_text = len(set(firsts)) == len(firsts)
    counts = {}
    for form, pattern in (("ctm", _CTM), ("stm", _STM)):
        times = [found[found.lastindex or 0] for found in map(pattern.fullmatch, lines) if found]
        # Kaldi text may hold numbers too, but hardly pairs with fractions in most of its lines.
        is_sure = suffix == form or any("." in pair or "*" in pair for pair in times)
        if is_sure or (not can_be_text and len(times) == len(lines)):
            counts[form] = len(times)
    if (most := max(counts.values(), default=0)) > len(lines) / 2:
        return [form for form, count in counts.items() if count == most]
    ends = [TRN_END.match(line, max(line.rfind("("), 0)) for line in lines]
    ids = [found[1] for found in ends if found]
    if len(ids) <= len(lines) / 2 and not (ids and suffix == "trn"):
        return ["text"]
    if suffix == "trn" or (_are_ids(ids) and not (can_be_text and _are_ids(firsts))):
        return ["trn"]
    if len(ids) < len(lines) or len(set(ids)) < len(ids) or (_are_ids(firsts) > _are_ids(ids)):
        return ["text"]  # with remarks such as (laughs) at the ends of its lines
    return ["trn", "text"] if can_be_text else ["trn"]


def detect_format(name: Name, head: Sequence[str]) -> str:
    """Name the format of a file that starts with these lines, or say why that cannot be done.

    >>> [detect_format("hyp", [line]) for line in ("u1 a b", "a b (u1)", "u1 A 0.5 0.2 a")]
    ['text', 'trn', 'ctm']
    """
    suffix = suffix_of(name)
    lines = [" ".join(split_fields(line)) for line in head if not line.startswith(";;")]
    if not lines:
        return suffix if suffix in ("ctm", "stm", "srt", "vtt") else "ctm" if head else "text"
    if head[0].startswith("WEBVTT") or any(map(TIMING.fullmatch, lines[:3])):
        return "vtt" if head[0].startswith("WEBVTT") else "srt"
    if _JSON.match(head[0]) or head[0] == TSV_HEAD:
        return "tsv" if head[0] == TSV_HEAD else "json"
    for kind, pattern in _FOREIGN.items():
        if re.match(pattern, lines[0]):
            raise BoostkitError(
                f"{name} is {kind}, which is not read as transcripts. Convert it to Kaldi text, "
                "CTM, TRN, STM, SRT, WebVTT or JSON."
            )
    if suffix not in ("ctm", "stm") and all(map(listed_file, head)):
        return "text"
    fits = _line_formats(lines, suffix)
    if suffix in fits or (fits == ["text"] and suffix in ("ctm", "stm", "srt", "vtt", "json")):
        return suffix
    if len(fits) > 1:
        raise BoostkitError(
            f"{name} can be read as {' or as '.join(_NAMES[form] for form in fits)}: its first "
            f"line is '{lines[0][:80]}'. Give it a name that ends in .{fits[0]} or .{fits[1]}, or "
            "state its format with --hyp-format or --ref-format."
        )
    return fits[0]
