"""Language models for rescoring: converted once, then mapped into memory by every job.

A converted model is a directory with ``words.txt``, which lists the model's own words, and
``G.fst``, an aligned const FST whose epsilon arcs back off. It depends on no lexicon.
"""

import contextlib
import dataclasses
import hashlib
import logging
import os
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from boostkit.arrays import owners
from boostkit.errors import BoostkitError
from boostkit.formats.corpus.arpa import Ngrams, read_whole_arpa
from boostkit.formats.corpus.symbols import read_symbols
from boostkit.formats.kaldi.const_arpa import read_const_arpa
from boostkit.formats.kaldi.fst import OLABEL, Fst
from boostkit.formats.kaldi.mapped_fst import is_mappable, write_mappable
from boostkit.formats.kaldi.objects import read_object
from boostkit.formats.streams import transient
from boostkit.formats.text import write_lines
from boostkit.graphs.grammar import backoff_grammar
from boostkit.jobs.stage import Stage, locked

log = logging.getLogger(__name__)

KEPT = "rescoring"
"""The folder of an ensemble that holds its converted model."""
_FILES = ("words.txt", "G.fst")


def source_files(lm: Path) -> list[Path]:
    """List the files of a model: an ARPA file, or ``words.txt`` and then a G of a directory."""
    if lm.is_file() and lm.suffix not in (".carpa", ".fst"):
        return [lm]
    if not lm.exists():
        raise BoostkitError(f"{lm}: no such file or directory. Check the language model's path.")
    choices = [lm] if lm.is_file() else [lm / "G.carpa", lm / "G.fst"]
    model = next((path for path in choices if path.is_file()), None)
    if model is None or not model.with_name("words.txt").is_file():
        raise BoostkitError(
            f"{lm}: a language model is an ARPA file, or a lang directory with words.txt and "
            "either G.fst or G.carpa. Give one of those."
        )
    return [model.with_name("words.txt"), model]


def _from_ngrams(orders: list[Ngrams], bos: int | None, eos: int | None, lm: Path) -> Fst:
    if bos is None or eos is None:
        raise BoostkitError(f"{lm}: lacks the unigram <s> or </s>. Train it with sentence marks.")
    grammar, unusable = backoff_grammar(orders, bos=bos, eos=eos, backoff=0)
    if unusable:
        log.warning(
            "%s: left out %d n-grams that repeat another, have <s> or </s> inside, or whose "
            "history is not an n-gram.",
            *(lm, unusable),
        )
    return grammar


def _from_fst(path: Path) -> Fst:
    grammar: Fst = read_object(path, "fst").sorted_by(OLABEL)
    repeats = (np.diff(grammar.arcs[:, OLABEL]) == 0) & (np.diff(owners(grammar.offsets)) == 0)
    if repeats.any():
        raise BoostkitError(
            f"{path}: a state has two arcs with one word, or two without a word, so this is no "
            "back-off model. Remove its epsilons and determinize it."
        )
    return dataclasses.replace(grammar, const=True)


def _compiled(files: list[Path]) -> tuple[Fst, Mapping[str, int]]:
    lm = files[-1]
    if len(files) == 1:
        orders, words = read_whole_arpa(lm)
        return _from_ngrams(orders, words.get("<s>"), words.get("</s>"), lm), words
    words = read_symbols(files[0])
    return _from_ngrams(*read_const_arpa(lm), lm) if lm.suffix == ".carpa" else _from_fst(lm), words


def write_model(grammar: Fst, words: Mapping[str, int], folder: Path) -> None:
    """Write a converted model. The grammar's arcs must be sorted by output label."""
    used = set(np.unique(grammar.arcs[:, OLABEL]).tolist()) - {0}
    listed = {"<eps>": 0} | {word: number for word, number in words.items() if number in used}
    write_lines(folder / "words.txt", (f"{word} {number}" for word, number in listed.items()))
    write_mappable(folder / "G.fst", grammar)


def _convert(files: list[Path], out: Path) -> Path:
    with locked(out, wait=True), Stage(out, "convert_lm", files) as stage:
        if not stage.done:
            log.info("Converting %s for rescoring. Later runs will find it in %s.", files[-1], out)
            grammar, words = _compiled(files)
            if grammar.start < 0 or not grammar.arcs[:, OLABEL].any():
                raise BoostkitError(f"{files[-1]}: the language model has no words.")
            write_model(grammar, words, stage.output)
    return out


@contextlib.contextmanager
def converted(lm: Path, lang: Path) -> Iterator[Path]:
    """Give a model's converted form, which is kept in ``lang/tmp`` if that can be written."""
    files = source_files(lm)
    if files[-1].name == "G.fst" and is_mappable(files[-1]):
        yield files[-1].parent
        return
    name = hashlib.sha256(os.fsencode(files[-1].resolve())).hexdigest()[:16]
    kept = lang / "tmp" / f"boostkit.lm.{name}"
    if os.access(next(path for path in (kept, kept.parent, lang) if path.exists()), os.W_OK):
        yield _convert(files, kept)
        return
    log.warning("%s is read-only, so %s is converted for this run alone.", lang, lm)
    spare = Path(tempfile.mkdtemp(prefix="boostkit-lm-"))
    with transient(spare):
        yield _convert(files, spare)


def kept_rescoring_model(exp: Path) -> Path | None:
    """Return the model that an ensemble carries for rescoring, if it has one."""
    return exp / KEPT if (exp / KEPT / "G.fst").is_file() else None


def keep_rescoring_model(lm: Path, lang: Path, exp: Path) -> Path:
    """Store a model's converted form in an ensemble, in place of any other, and return it.

    ``lang`` is the lang directory of the first pass, where a conversion may already be.
    """
    target = exp / KEPT
    if lm.resolve() == target.resolve():
        return target
    with locked(target, wait=True), Stage(target, "keep_lm", source_files(lm)) as stage:
        if not stage.done:
            with converted(lm, lang) as model:
                for name in _FILES:
                    shutil.copyfile(model / name, stage.output / name)
    return target
