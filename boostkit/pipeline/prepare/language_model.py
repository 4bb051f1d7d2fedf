"""Adding a language model to a lang directory."""

import logging
import shutil
from pathlib import Path

import numpy as np

from boostkit.errors import BoostkitError, some
from boostkit.formats.corpus.arpa import Arpa, read_arpa
from boostkit.formats.corpus.lang_dir import LangDir
from boostkit.formats.corpus.lexicon import RESERVED_WORDS
from boostkit.formats.kaldi.fst import Fst
from boostkit.formats.kaldi.objects import write_object
from boostkit.formats.own import orthography
from boostkit.formats.own.units import UNIT_FILES
from boostkit.graphs.grammar import backoff_grammar
from boostkit.jobs.stage import Stage

log = logging.getLogger(__name__)

_COPIED = ("words.txt", "phones.txt", "topo", "L.fst", "L_disambig.fst", "oov.int", "oov.txt")


def read_language_model(lm: Path, words: dict[str, int], table: Path) -> Arpa:
    """Read an ARPA model, and refuse one that is not for the words of ``table``."""
    model = read_arpa(lm, words)
    modelled = np.isin(list(words.values()), model.orders[0].words)
    absent = [word for word, has in zip(words, modelled.tolist(), strict=True) if not has]
    for mark in ("<s>", "</s>"):
        if mark in absent:
            raise BoostkitError(f"{lm}: has no unigram {mark}. Train it with sentence marks.")
    absent = [word for word in absent if word not in (*RESERVED_WORDS, "<UNK>", "<unk>")]
    matched = int(modelled.sum()) - 2
    folded = {word.casefold() for word in absent}
    other_case = [word for word in model.unknown if word.casefold() in folded]
    if len(other_case) > matched:
        raise BoostkitError(
            f"{lm}: most of its words, such as {some(other_case, 3)}, are in {table} only in "
            "another case. Write the language model and the lexicon in the same case."
        )
    if not matched:
        raise BoostkitError(f"{lm}: none of its words is in {table}. Is it for this lexicon?")
    if model.unknown:
        advice = " If they have been given pronunciations since, run prepare-lang again."
        log.warning(
            "%s: left out words that %s lacks: %s.%s",
            *(lm, table, some(model.unknown), advice * (table.name == "words.txt")),
        )
    if absent:
        log.info("These words are not in %s, and cannot be recognised: %s.", lm, some(absent))
    return model


def arpa_symbols(lang: LangDir) -> dict[str, int]:
    """Return the id of each word that a language model may have, and of the sentence marks."""
    words, table = lang.words, lang.path / "words.txt"
    if "#0" not in words:
        raise BoostkitError(f"{table}: lacks the symbol #0. Make it with prepare_lang.")
    spare = max(words.values()) + 1  # the sentence marks label no arc, so any free id serves
    symbols = {"<s>": spare, "</s>": spare + 1} | words
    for reserved in ("<eps>", "#0"):
        symbols.pop(reserved, None)
    return symbols


def read_grammar(lm: Path, lang: LangDir) -> Fst:
    """Compile an ARPA model over the words of a lang directory."""
    symbols = arpa_symbols(lang)
    model = read_language_model(lm, symbols, lang.path / "words.txt")
    grammar, unusable = backoff_grammar(
        model.orders, bos=symbols["<s>"], eos=symbols["</s>"], backoff=lang.words["#0"]
    )
    if unusable:
        log.warning(
            "%s: left out %d n-grams that repeat another, have <s> or </s> inside, or whose "
            "history is not an n-gram.",
            lm,
            unusable,
        )
    return grammar


def format_lm(lang: Path, lm: Path, out: Path) -> None:
    """Copy ``lang`` to ``out``, which may be the same directory, and add ``G.fst``."""
    files = [lang / name for name in _COPIED] + sorted(lang.glob("phones/*"))
    files += [lang / name for name in UNIT_FILES if (lang / name).is_file()]
    files += lang.glob(orthography.FILE_NAME)
    copied = [] if out.resolve() == lang.resolve() else files
    replaces = ["phones/*", orthography.FILE_NAME, *UNIT_FILES] if copied else []
    with Stage(out, "format_lm", [lm, *files], replaces=replaces, in_place=True) as stage:
        if stage.done:
            return
        grammar = read_grammar(lm, LangDir(lang))
        write_object(stage.output / "G.fst", grammar)
        (stage.output / "phones").mkdir()
        for path in copied:
            shutil.copyfile(path, stage.output / path.relative_to(lang))
        log.info("%s: %d states, %d arcs.", out / "G.fst", len(grammar.final), len(grammar.arcs))
