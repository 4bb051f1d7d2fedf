"""Writing the symbol tables and lexicon transducers of a lang directory of pieces or letters."""

import itertools
from pathlib import Path

import numpy as np

from boostkit.formats.corpus.lang_dir import LangDir
from boostkit.formats.corpus.symbols import read_symbols
from boostkit.formats.kaldi.objects import write_object
from boostkit.formats.own.units import separator_of
from boostkit.formats.text import canonical, encode, write_lines
from boostkit.graphs.lexicon import Pronunciations, Silence, disambiguation_marks, lexicon_fst
from boostkit.graphs.phone_set import mark_positions
from boostkit.pipeline.prepare.lang_extension import extend_lang
from boostkit.pipeline.prepare.units.tokens import TokenLexicon

_PAUSE = 0.2  # the probability of silence between words


def _token_ids(source: LangDir, tokens: TokenLexicon) -> dict[str, int]:
    """Number the tokens. Any that ``source`` has keep their ids, so that its grammar still fits."""
    kept = source.words if separator_of(source.path) else {"<eps>": 0}
    names = [*sorted({sound.token for sound in tokens.sounds}, key=encode), "#0", "<s>", "</s>"]
    new = (name for name in names if name not in kept)
    return kept | dict(zip(new, itertools.count(max(kept.values()) + 1)))


def _pronunciations(
    tokens: TokenLexicon, ids: dict[str, int], phones: dict[str, int]
) -> Pronunciations:
    numbers = {canonical(name): number for name, number in phones.items()}
    has_positions, most = any(name.endswith("_B") for name in phones), dict[object, int]()
    spelt, sides = [], []
    for (token, is_later, own), count in tokens.sounds.items():
        sides.append((is_later, token.endswith(tokens.separator)))
        names = mark_positions(own, *sides[-1]) if has_positions else own
        spelt.append(tuple(numbers[canonical(name)] for name in names))
        most[token, is_later] = max(count, most.get((token, is_later), 0))
    shares = [[count / most[sound[:2]]] for sound, count in tokens.sounds.items()]
    labels = np.array([ids[sound.token] for sound in tokens.sounds], np.int32)
    return Pronunciations(labels, spelt, np.array(shares), np.array(sides))


def write_lexicon(tokens: TokenLexicon, lang: Path, out: Path) -> None:
    """Copy ``lang`` to the new folder ``out``, with these tokens in place of its own."""
    extend_lang(lang, [], out)
    tokens.write(out)
    source, phones = LangDir(lang), read_symbols(lang / "phones.txt")
    ids = _token_ids(source, tokens)
    lexicon = _pronunciations(tokens, ids, phones)
    marks = disambiguation_marks(lexicon.phones)
    symbols = [phones.setdefault(f"#{n}", max(phones.values()) + 1) for n in range(max(marks) + 2)]
    pause = Silence(source.phones("optional_silence")[0], _PAUSE)
    write_object(out / "L.fst", lexicon_fst(lexicon, pause))
    ended = [(*p, symbols[n]) if n else p for p, n in zip(lexicon.phones, marks, strict=True)]
    unambiguous = lexicon._replace(phones=ended), pause._replace(disambig=symbols[-1])
    write_object(out / "L_disambig.fst", lexicon_fst(*unambiguous, [(symbols[0], ids["#0"])]))

    token_of, phone_of = ({n: name for name, n in table.items()} for table in (ids, phones))
    disambig = {name: str(number) for name, number in phones.items() if name.startswith("#")}
    rows = sorted({(0, (pause.phone,)), *zip(lexicon.words.tolist(), lexicon.phones, strict=True)})
    oov = next(word for word, number in source.words.items() if number == source.oov)
    for name, lines in {
        "words.txt": [f"{token} {number}" for token, number in ids.items()],
        "phones.txt": [f"{phone} {number}" for phone, number in phones.items()],
        "oov.int": [str(ids[oov])],
        "phones/disambig.txt": list(disambig),
        "phones/disambig.int": list(disambig.values()),
        "phones/disambig.csl": [":".join(disambig.values())],
        "phones/wdisambig.txt": ["#0"],
        "phones/wdisambig_phones.int": [str(symbols[0])],
        "phones/wdisambig_words.int": [str(ids["#0"])],
        "phones/align_lexicon.int": [" ".join(map(str, [n, n, *own])) for n, own in rows],
        "phones/align_lexicon.txt": [
            " ".join([token_of[n], token_of[n], *(phone_of[p] for p in own)]) for n, own in rows
        ],
    }.items():
        write_lines(out / name, lines)
