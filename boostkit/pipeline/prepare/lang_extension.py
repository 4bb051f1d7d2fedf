"""Adding pronunciations to a lang directory whose dict directory is not at hand."""

import shutil
from collections.abc import Sequence
from pathlib import Path

from boostkit.errors import BoostkitError, about, some
from boostkit.formats.corpus.lang_dir import LangDir
from boostkit.formats.corpus.lexicon import RESERVED_WORDS, Entry
from boostkit.formats.corpus.symbols import read_symbols
from boostkit.formats.kaldi.objects import read_object, write_object
from boostkit.formats.own.units import WORD_LEXICON, separator_of
from boostkit.formats.text import canonical, read_fields, read_lines, write_lines
from boostkit.graphs.lexicon import disambiguation_marks
from boostkit.graphs.lexicon_extension import with_pronunciations
from boostkit.graphs.phone_set import BOUNDARIES, mark_positions

_ALIGN_LEXICON = "phones/align_lexicon.txt"


def lang_files(lang: Path) -> list[Path]:
    """List the files of a lang directory that a first pass of decoding can need."""
    files = [p for p in sorted([*lang.glob("[!.]*"), *lang.glob("phones/*")]) if p.is_file()]
    return [path for path in files if path.suffix != ".carpa"]  # large, and only for rescoring


def plain_phone(phone: str) -> str:
    """Return a phone's name without its mark of position."""
    return phone[:-2] if phone[-2:] in BOUNDARIES else phone


def listed_tokens(lang: Path) -> list[tuple[str, list[str]]]:
    """Return each pronunciation of the symbols of ``words.txt``, with marks of position."""
    rows = (fields for _, fields in read_fields(lang / _ALIGN_LEXICON))
    return [(row[0], row[2:]) for row in rows if row[0] not in RESERVED_WORDS]


def lexicon_of(lang: Path) -> list[Entry]:
    """Return the pronunciations of a lang directory's words, without marks of position.

    Kaldi's lang directory of pieces has no whole words, so there each piece counts as one.
    """
    if (lang / WORD_LEXICON).is_file():
        return [Entry(row[0], tuple(row[1:])) for _, row in read_fields(lang / WORD_LEXICON)]
    mark, rows = separator_of(lang), listed_tokens(lang)
    entries = [Entry(word.removesuffix(mark), tuple(map(plain_phone, own))) for word, own in rows]
    return [entry for entry in dict.fromkeys(entries) if entry.word] if mark else entries


def silence_phones(lang: Path) -> set[str]:
    """Name the phones for silence and noise, without marks of position."""
    silent = set(LangDir(lang).phones("silence"))
    return {
        plain_phone(name) for name, n in read_symbols(lang / "phones.txt").items() if n in silent
    }


def marked_phones(entries: Sequence[Entry], phones: dict[str, int], lang: Path) -> list[list[str]]:
    """Name the phones of each entry as the lang directory does."""
    names = {canonical(name): name for name in phones if name[0] != "#" and name != "<eps>"}
    has_positions = any(name.endswith("_B") for name in names)
    marked = [mark_positions(e.phones) if has_positions else list(e.phones) for e in entries]
    faults = [
        f"{plain_phone(phone)} (in {entry.word})"
        for entry, own in zip(entries, marked, strict=True)
        for phone in own
        if canonical(phone) not in names
    ]
    if faults:
        raise BoostkitError(
            f"no model was trained for these phones: {some(list(dict.fromkeys(faults)))}. Use "
            f"those of {lang / 'phones.txt'}: {some(sorted(set(map(plain_phone, names))), 80)}."
        )
    return [[names[canonical(phone)] for phone in own] for own in marked]


def _append(lang: Path, out: Path, name: str, lines: Sequence[str]) -> None:
    if (lang / name).is_file():
        write_lines(out / name, [*(line for _, line in read_lines(lang / name)), *lines])


def extend_lang(lang: Path, entries: Sequence[Entry], out: Path) -> None:
    """Copy ``lang`` to the new folder ``out`` with more pronunciations. All ids stay as they are.

    Any ``G.fst`` is copied as it is, so it does not have the new words.
    """
    (out / "phones").mkdir(parents=True, exist_ok=True)
    for path in lang_files(lang):
        shutil.copyfile(path, out / path.relative_to(lang))
    if not entries:
        return
    source, phones = LangDir(lang), read_symbols(lang / "phones.txt")
    names = marked_phones(entries, phones, lang)
    new_words = [
        word for word in dict.fromkeys(e.word for e in entries) if word not in source.words
    ]
    words = source.words | {w: n for n, w in enumerate(new_words, max(source.words.values()) + 1)}
    labels = [words[entry.word] for entry in entries]
    plain = [tuple(phones[name] for name in own) for own in names]

    # A new symbol before each new pronunciation sets it apart from all the old ones, whose own
    # marks therefore need not change. Further symbols tell the new ones from each other.
    marks, first = disambiguation_marks(plain), max(phones.values()) + 1
    marked = [(first, *p, *[first + n] * (n > 0)) for p, n in zip(plain, marks, strict=True)]
    number = max(int(name[1:]) for name in [*phones, "#0"] if name[0] == "#" and name[1:].isdigit())
    symbols = {f"#{number + 1 + n}": first + n for n in range(max(marks) + 1)}

    old = [(source.words[entry.word], len(entry.phones)) for entry in lexicon_of(lang)]
    for name, spelt in (("L.fst", plain), ("L_disambig.fst", marked)):
        with about(lang / name):
            fst = with_pronunciations(read_object(lang / name, "fst"), old, labels, spelt)
        write_object(out / name, fst)
    rows = zip(entries, names, strict=True)
    numbered = zip(labels, plain, strict=True)
    for name, lines in {
        "words.txt": [f"{word} {words[word]}" for word in new_words],
        "phones.txt": [f"{symbol} {n}" for symbol, n in symbols.items()],
        "phones/disambig.txt": list(symbols),
        "phones/disambig.int": list(map(str, symbols.values())),
        _ALIGN_LEXICON: [" ".join([entry.word, entry.word, *own]) for entry, own in rows],
        "phones/align_lexicon.int": [" ".join(map(str, [n, n, *own])) for n, own in numbered],
    }.items():
        _append(lang, out, name, lines)
    disambig = [*source.phones("disambig"), *symbols.values()]
    write_lines(out / "phones/disambig.csl", [":".join(map(str, disambig))])
