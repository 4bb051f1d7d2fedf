"""Dict directories: a lexicon and the lists of its phones."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

from boostkit.errors import BoostkitError
from boostkit.formats.corpus.lexicon import RESERVED_WORDS, Entry, read_lexicon
from boostkit.formats.text import encode, read_fields, read_keyed, write_lines

UNKNOWN_WORD = "<UNK>"
"""The word for all others, in the directories that ``write_dict_dir`` makes."""

_LEXICONS = {"lexiconp_silprob.txt": 4, "lexiconp.txt": 1, "lexicon.txt": 0}
"""The forms of lexicon, richest first, and how many numbers each has on a line."""
_SILENCE, _NOISE = "SIL", "SPN"


@dataclasses.dataclass(frozen=True)
class DictDir:
    """The checked content of a dict directory. Phones in one row are variants of one phone."""

    lexicon: list[Entry]
    silence: list[list[str]]
    nonsilence: list[list[str]]
    optional_silence: str
    extra_questions: list[list[str]]
    edge_silence: tuple[float, float, float] | None
    """From ``silprob.txt``: the probability of silence at the start of a sentence, and the
    corrections for ending one after silence and after a word."""


def _read_phones(path: Path, seen: set[str]) -> list[list[str]]:
    rows = []
    for line, phones in read_fields(path):
        for phone in phones:
            if phone in seen:
                raise BoostkitError(
                    f"{path}: line {line} lists {phone} again. Each phone belongs once in either "
                    "silence_phones.txt or nonsilence_phones.txt."
                )
            if phone.startswith("#") or phone == "<eps>":
                raise BoostkitError(
                    f"{path}: line {line} has the phone {phone}, but <eps> and names that start "
                    "with # are reserved. Rename it."
                )
            seen.add(phone)
        rows.append(phones)
    if not rows:
        raise BoostkitError(f"{path}: lists no phones.")
    return rows


def _check_listed(phones: Iterable[str], known: set[str], where: str) -> None:
    if phone := next((phone for phone in phones if phone not in known), None):
        raise BoostkitError(
            f"{where} has the phone '{phone}', which is in neither silence_phones.txt nor "
            "nonsilence_phones.txt. Add it to one of them, or correct the line."
        )


def _read_richest_lexicon(directory: Path, phones: set[str]) -> list[Entry]:
    names = [name for name in _LEXICONS if (directory / name).exists()] or ["lexicon.txt"]
    path = directory / names[0]
    lexicon = read_lexicon(path, _LEXICONS[path.name])
    for entry in lexicon:
        if entry.word in RESERVED_WORDS:
            raise BoostkitError(
                f"{path}: line {entry.line} has the reserved word {entry.word}. Remove the line."
            )
        if not phones.issuperset(entry.phones):
            _check_listed(entry.phones, phones, f"{path}: line {entry.line}")
    for name in names[1:]:
        other = read_lexicon(directory / name, _LEXICONS[name])
        if differing := {entry[:2] for entry in lexicon} ^ {entry[:2] for entry in other}:
            raise BoostkitError(
                f"{path} and {directory / name} differ in the word {min(differing)[0]}. "
                "Delete the one that is out of date."
            )
    return lexicon


def _read_edge_silence(path: Path) -> tuple[float, float, float]:
    table = read_keyed(path)
    try:
        start, silence, word = (float(table[key]) for key in ("<s>", "</s>_s", "</s>_n"))
        if not (0 < start < 1 and 0 < silence < math.inf and 0 < word < math.inf):
            raise ValueError
    except (KeyError, ValueError):
        raise BoostkitError(
            f"{path}: needs a line '<s> PROBABILITY', and lines '</s>_s FACTOR' and "
            "'</s>_n FACTOR' with positive numbers."
        ) from None
    return start, silence, word


def read_dict_dir(directory: Path) -> DictDir:
    """Read a dict directory, and check that its files agree."""
    if (directory / "nonterminals.txt").exists():
        raise BoostkitError(
            f"{directory / 'nonterminals.txt'}: grammars with nonterminals are not supported. "
            "Remove the file."
        )
    phones: set[str] = set()
    silence = _read_phones(directory / "silence_phones.txt", phones)
    nonsilence = _read_phones(directory / "nonsilence_phones.txt", phones)
    path = directory / "optional_silence.txt"
    optional = [phone for _, row in read_fields(path) for phone in row]
    if len(optional) != 1 or optional[0] not in itertools.chain(*silence):
        raise BoostkitError(f"{path}: should hold one phone of silence_phones.txt, such as SIL.")
    path, questions = directory / "extra_questions.txt", []
    for line, row in read_fields(path) if path.exists() else ():
        _check_listed(row, phones, f"{path}: line {line}")
        questions.append(row)
    lexicon = _read_richest_lexicon(directory, phones)
    edges = _read_edge_silence(directory / "silprob.txt") if lexicon[0].numbers[1:] else None
    return DictDir(lexicon, silence, nonsilence, optional[0], questions, edges)


class PhoneParts(NamedTuple):
    """What the decision tree is told about a phone."""

    base: str
    tone: str
    is_vowel: bool = False


def _by_final_digits(phone: str) -> PhoneParts:
    base = phone.rstrip("0123456789") or phone
    return PhoneParts(base, phone[len(base) :])


def write_dict_dir(
    directory: Path,
    lexicon: Iterable[Entry],
    *,
    parts: Callable[[str], PhoneParts] = _by_final_digits,
) -> None:
    """Write a dict directory for these words, adding silence and the unknown word.

    Phones of one base share a row, and so a root of the tree, which can tell them apart by a
    question on each tone. By default a tone is a final digit, as a mark of stress is.
    """
    entries = {entry[:2] for entry in lexicon if entry.word not in RESERVED_WORDS}
    if all(word != UNKNOWN_WORD for word, _ in entries):
        entries.add((UNKNOWN_WORD, (_NOISE,)))
    by_base: dict[str, list[str]] = {}
    by_tone: dict[str, list[str]] = {}
    vowels = []
    for phone in sorted({p for _, phones in entries for p in phones} - {_SILENCE, _NOISE}):
        base, tone, is_vowel = parts(phone)
        by_base.setdefault(base, []).append(phone)
        by_tone.setdefault(tone, []).append(phone)
        vowels += [phone] * is_vowel
    tones = [by_tone[mark] for mark in sorted(by_tone)] if len(by_tone) > 1 else []
    questions = filter(None, [[_SILENCE, _NOISE], *tones, vowels])
    lines = (" ".join([word, *phones]) for word, phones in entries)
    write_lines(directory / "lexicon.txt", sorted(lines, key=encode))
    write_lines(directory / "silence_phones.txt", [_SILENCE, _NOISE])
    write_lines(directory / "optional_silence.txt", [_SILENCE])
    write_lines(directory / "nonsilence_phones.txt", map(" ".join, by_base.values()))
    write_lines(directory / "extra_questions.txt", map(" ".join, questions))
