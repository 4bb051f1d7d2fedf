"""Giving a decode directory's lattices the costs of another language model."""

import dataclasses
import functools
import logging
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from boostkit.arrays import Ints, Longs
from boostkit.errors import BoostkitError, about, some
from boostkit.formats import resident
from boostkit.formats.corpus.lang_dir import LangDir
from boostkit.formats.corpus.symbols import read_symbols
from boostkit.formats.kaldi.fst import OLABEL
from boostkit.formats.kaldi.job_tables import job_files
from boostkit.formats.kaldi.lattice import Lattice
from boostkit.formats.kaldi.mapped_fst import map_fst
from boostkit.formats.kaldi.objects import read_object
from boostkit.formats.kaldi.tables import read_table, write_table
from boostkit.formats.own.units import SEPARATOR_FILE, read_separator
from boostkit.formats.text import canonical, write_lines
from boostkit.graphs.context import Graphs
from boostkit.jobs.executors import Jobs
from boostkit.jobs.stage import Stage, fingerprint
from boostkit.lattices.lm_rescoring import MISSING, Grammars, RejectedError, rescore
from boostkit.lattices.paths import best_path
from boostkit.lattices.trellis import Trellis, to_lattice, to_trellis
from boostkit.lattices.word_rescoring import rescore_words
from boostkit.options import Options, option
from boostkit.pipeline.prepare.rescoring_model import converted, source_files
from boostkit.pipeline.store.lattice_system import WordTable, find_words

log = logging.getLogger(__name__)

_UNKNOWN_WORDS = ("<unk>", "<UNK>")
_OF_THE_MODEL = ("final.mdl", "phones.txt", "frame_subsampling_factor", "frame_shift")
_OF_THE_LATTICES = (
    SEPARATOR_FILE,
    "trans.*",
    "phones/word_boundary.int",
    "phones/align_lexicon.int",
)


@dataclasses.dataclass(frozen=True)
class RescoreOptions(Options):
    """Rescoring with another language model."""

    missing_words: str = option(
        "keep",
        "whether words that the new model lacks keep their old cost, or get that of its word for "
        "unknown words, as in Kaldi",
        choices=("keep", "unknown"),
    )


class _WholeWords(NamedTuple):
    """For lattices of parts of words, and a new model of whole ones."""

    table: WordTable
    known: Mapping[str, int]

    def labels(self, tokens: Ints, bounds: Longs) -> Ints:
        words, places = self.table.vocabulary(tokens, "a lattice", bounds)
        labels = [self.known.get(canonical(word), MISSING) if word else 0 for word in words]
        return np.array(labels, np.int32)[places]


class Rescorer(NamedTuple):
    """Rescores lattices in memory. The new model is mapped, so only what is used takes room."""

    grammars: Grammars
    old_lang: Path
    whole: _WholeWords | None = None

    @staticmethod
    def load(old_lang: Path, new_lm: Path, options: RescoreOptions | None = None) -> "Rescorer":
        """Prepare for lattices with the word ids and language model of ``old_lang``."""
        table = old_lang / "words.txt"
        with converted(new_lm, old_lang) as model:
            return _Plan.of(old_lang, model, table, options or RescoreOptions()).rescorer()

    def trellis(self, trellis: Trellis) -> Trellis:
        """Return the lattice with its new costs, or itself if the new model allows no sentence."""
        try:
            if (highest := trellis.word.max()) >= len(self.grammars.old_word):
                raise RejectedError(f"it has the word id {highest}, which words.txt lacks.")
            if whole := self.whole:
                made = rescore_words(trellis, self.grammars, whole.table.goes_on, whole.labels)
                return made or trellis
            return rescore(trellis, self.grammars) or trellis
        except RejectedError as error:
            raise RejectedError(
                f"{error} Was it decoded with another language model than that of "
                f"{self.old_lang}? Give the lang directory of its graph."
            ) from None

    def lattice(self, lattice: Lattice) -> Lattice:
        """Like ``trellis``, for a lattice as it is stored."""
        trellis = to_trellis(lattice)
        return lattice if trellis is None else to_lattice(self.trellis(trellis))


class _Plan(NamedTuple):
    """A rescorer as it is sent to jobs, which each map the new model for themselves."""

    old: Graphs
    old_lang: Path
    model: Path
    old_word: Ints
    new_word: Ints
    unknown: str | None
    """The new model's word that stands in for those it lacks."""
    stand_in: int
    joined: Path | None
    """The lattices' ``words.txt``, if it has parts of words and the new model has not."""

    @staticmethod
    def of(old_lang: Path, model: Path, table: Path, options: RescoreOptions) -> "_Plan":
        words, mark = read_symbols(table), read_separator(table)
        lang, known, unknown = LangDir(old_lang), read_symbols(model / "words.txt"), None
        grammar = Graphs.of(read_object(old_lang / "G.fst", "fst").sorted_by(OLABEL))
        if grammar.starts[0] < 0:
            raise BoostkitError(f"{old_lang / 'G.fst'}: the grammar is empty.")
        if options.missing_words == "unknown":
            oov = lang.oov if (old_lang / "oov.int").is_file() else None
            names = [*(word for word, n in lang.words.items() if n == oov), *_UNKNOWN_WORDS]
            unknown = next((name for name in names if name in known), None)
        labels = _labels(words, lang.words), _labels(words, known)
        joined = table if mark and not any(word.endswith(mark) for word in known) else None
        stand_in = known[unknown] if unknown else 0
        return _Plan(grammar, old_lang, model, *labels, unknown, stand_in, joined)

    def rescorer(self) -> Rescorer:
        new = Graphs.of(map_fst(self.model / "G.fst"))
        grammars = Grammars(self.old, new, self.old_word, self.new_word, self.stand_in)
        if not self.joined:
            return Rescorer(grammars, self.old_lang)
        known = {canonical(word): n for word, n in read_symbols(self.model / "words.txt").items()}
        return Rescorer(grammars, self.old_lang, _WholeWords(WordTable(self.joined), known))


class _Tally(NamedTuple):
    lattices: int
    unchanged: list[str]
    """Utterances of which the new model allows no sentence."""
    words: list[int]
    """The words that occur, once for each archive."""
    joined: list[str]
    """The same for the best paths, where tokens are joined for the new model."""


def rescore_archive(task: tuple[_Plan, Path], archive: Path) -> _Tally:
    """Write one job's rescored lattices."""
    plan, output = task
    rescorer, seen = plan.rescorer(), np.zeros(len(plan.old_word), bool)
    keys, unchanged, joined = list[str](), list[str](), set[str]()

    def lattices() -> Iterator[tuple[str, Lattice]]:
        for key, lattice in read_table(archive, "lattice"):
            keys.append(key)
            with about(f"{archive}: key {key}"):
                if trellis := to_trellis(lattice):
                    if (made := rescorer.trellis(trellis)) is trellis:
                        unchanged.append(key)
                    seen[trellis.word] = True
                    if rescorer.whole:
                        best = trellis.word[best_path(trellis, trellis.costs(0.1))]
                        joined.update(rescorer.whole.table.words(best, "it"))
            yield key, to_lattice(made) if trellis else lattice

    write_table(output / archive.name, lattices())
    return _Tally(len(keys), unchanged, np.flatnonzero(seen).tolist(), sorted(joined))


def _labels(words: Mapping[str, int], table: Mapping[str, int]) -> Ints:
    """Return the id in ``table`` of each id of ``words``, in whichever Unicode normal form."""
    normal = {canonical(word): number for word, number in table.items() if not word.isascii()}
    labels = np.full(max(words.values(), default=0) + 1, MISSING, np.int32)
    labels[list(words.values())] = [
        table.get(word) or normal.get(canonical(word), MISSING) for word in words
    ]
    labels[0] = 0
    return labels


def _report_missing(tally: _Tally, plan: _Plan, table: Path, new_lm: Path) -> None:
    if plan.joined:  # an open vocabulary gives many words that no model has
        known, words = (
            set(map(canonical, read_symbols(plan.model / "words.txt"))),
            set(tally.joined),
        )
        missing, seen, most = sorted(w for w in words if canonical(w) not in known), len(words), 0.9
    else:
        ids = set(tally.words) - {0}
        names = read_symbols(table).items()
        missing = [word for word, n in names if n in ids and plan.new_word[n] == MISSING]
        seen, most = len(ids), 0.5
    if len(missing) > most * seen:
        raise BoostkitError(
            f"{new_lm} lacks {len(missing)} of the {seen} words of the lattices, such as "
            f"{some(missing)}. Is it for another language, or written in another case?"
        )
    if missing:
        fate = f"have the cost of {plan.unknown}" if plan.unknown else "keep their first-pass cost"
        log.info("These words are not in %s, and %s: %s.", new_lm, fate, some(missing))


def _explaining(source: Path, out: Path) -> dict[Path, Path]:
    """Find the files that ``out`` needs beside its lattices and words, by their names there."""
    files = {p.relative_to(source): p for name in _OF_THE_LATTICES for p in source.glob(name)}
    folders = [source]
    if source.resolve().parent != out.resolve().parent:  # else both find them in that parent
        folders += [source.absolute().parent, source.resolve().parent]
    for name in _OF_THE_MODEL:
        if path := next((f / name for f in folders if (f / name).is_file()), None):
            files[Path(name)] = path
    return dict(sorted(files.items()))


def rescore_directory(
    old_lang: Path,
    new_lm: Path,
    source: Path,
    out: Path,
    jobs: Jobs,
    options: RescoreOptions | None = None,
) -> None:
    """Write a whole decode directory in which ``new_lm`` takes the place of ``old_lang/G.fst``.

    ``new_lm`` is an ARPA file, a lang directory, or the model that an ensemble carries.
    """
    options, old_files = options or RescoreOptions(), [old_lang / "G.fst", old_lang / "words.txt"]
    if not old_files[0].is_file():
        raise BoostkitError(
            f"{old_files[0]}: no such file. Give the lang directory, with its language model, "
            f"that the graph of {source} was made from."
        )
    archives, table = job_files(source, "lat"), find_words(source, old_lang)
    copied = {Path("words.txt"): table} | _explaining(source, out)
    inputs = [*old_files, *source_files(new_lm), *archives, *copied.values()]
    old = ("lat.*.gz", "trans.*", "wer_[0-9]*", "scoring_kaldi/best_wer", *_OF_THE_MODEL)
    with Stage(out, "lmrescore", inputs, options, replaces=(*old, SEPARATOR_FILE)) as stage:
        if stage.done:
            return
        with converted(new_lm, old_lang) as model:
            form = model, options, fingerprint([table, old_files[1], model / "words.txt"], None)
            make = functools.partial(_Plan.of, old_lang, model, table, options)
            plan = resident.loaded(old_files[0], (*form, read_separator(table)), make)
            plan = plan._replace(joined=plan.joined and table)  # it may be of another copy
            tally = jobs.run(rescore_archive, (plan, stage.output), archives, stage, "lmrescore")
        _report_missing(tally, plan, table, new_lm)
        if tally.unchanged:
            log.warning(
                "%s allows no sentence in the lattices of %s, which keep their old costs.",
                *(new_lm, some(tally.unchanged)),
            )
        for name, path in copied.items():
            (stage.output / name).parent.mkdir(exist_ok=True)
            shutil.copyfile(path, stage.output / name)
        write_lines(stage.output / "num_jobs", [str(len(archives))])
        log.info("Rescored %d lattices into %s.", tally.lattices, out)
