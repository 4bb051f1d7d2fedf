"""A decode directory's lattices, with the model and word list that explain them."""

import contextlib
import dataclasses
import logging
import threading
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from boostkit.arrays import Array, Bools, Doubles, Floats, Ints, Longs, offsets_of
from boostkit.combine.union import WordGraph
from boostkit.errors import BoostkitError, FormatError
from boostkit.formats import limits
from boostkit.formats.corpus.lang_dir import LangDir
from boostkit.formats.corpus.symbols import read_names
from boostkit.formats.hypotheses.nbest import NBest
from boostkit.formats.kaldi.objects import read_object
from boostkit.formats.kaldi.tables import read_table
from boostkit.formats.own import units
from boostkit.formats.streams import open_input
from boostkit.formats.text import read_fields, read_int, read_int_rows
from boostkit.lattices import joining, word_times
from boostkit.lattices.nbest import Paths, nbest_paths
from boostkit.lattices.trellis import Trellis, to_trellis
from boostkit.pipeline.store import feature_settings

log = logging.getLogger(__name__)

_names_lock = threading.Lock()
_last_names: dict[bytes, dict[int, str]] = {}


def word_names(table: Path) -> Mapping[int, str]:
    """Read ``words.txt``, with id 0 as the empty string.

    Parsing it can cost more than an archive's lattices, and jobs and systems mostly share one.
    """
    with open_input(table) as stream:
        content = stream.read()
    with _names_lock:
        if content not in _last_names:
            _last_names.clear()
            _last_names[content] = read_names(table) | {0: ""}
        return _last_names[content]


def read_trellises(archive: Path) -> Iterator[tuple[str, Trellis | None]]:
    """Yield each key and its trellis, or None if the lattice has no whole path."""
    for key, lattice in read_table(archive, "lattice"):
        try:
            trellis = to_trellis(lattice)
        except FormatError as error:
            raise BoostkitError(f"{archive}: key {key}: {error}") from None
        yield key, trellis


class WordTable:
    """Turns the ids of a ``words.txt`` into words. Tokens that are parts of words are joined."""

    def __init__(self, path: Path) -> None:
        self._path, self._names = path, word_names(path)
        self.separator = units.read_separator(path)
        marked = self._names.items() if self.separator else ()
        self._continued = np.array([n for n, name in marked if name.endswith(self.separator)], int)

    def goes_on(self, tokens: Ints) -> Bools:
        """Tell after which tokens the word is not finished."""
        return np.isin(tokens, self._continued) if self.separator else np.zeros(tokens.shape, bool)

    def ends(self, tokens: Ints) -> Bools:
        """Tell which tokens finish a word, and so bear the word penalty."""
        return np.asarray((tokens != 0) & ~self.goes_on(tokens))

    def arc_costs(self, trellis: Trellis) -> Floats:
        """Return (arcs, 3): the acoustic cost, the graph cost, and 1 for a word."""
        return np.column_stack([trellis.acoustic_cost, trellis.graph_cost, self.ends(trellis.word)])

    def tokens(self, ids: Ints, where: str) -> list[str]:
        """Look up ids."""
        try:
            return [self._names[number] for number in ids.tolist()]
        except KeyError as error:
            raise BoostkitError(
                f"{where} has the word id {error}, which {self._path} lacks. "
                "Use the words.txt of the graph that it was decoded with."
            ) from None

    def words(self, ids: Ints, where: str) -> list[str]:
        """Return the words of one sentence."""
        return units.joined(self.tokens(ids[ids != 0], where), self.separator)

    def vocabulary(
        self, ids: Ints, where: str, bounds: Longs | None = None
    ) -> tuple[list[str], Ints]:
        """Return the distinct words as strings, and the place among them of each id.

        With ``bounds``, a word is a run of ids, and all ways to split it have one place.
        """
        if bounds is None:
            distinct = np.unique(ids)
            return self.tokens(distinct, where), np.searchsorted(distinct, ids).astype(np.int32)
        firsts, kinds = joining.distinct_runs(ids, bounds)
        spelt = [
            "".join(self.words(ids[bounds[n] : bounds[n + 1]], where)) for n in firsts.tolist()
        ]
        places = {word: number for number, word in enumerate(dict.fromkeys(spelt))}
        return list(places), np.array([places[word] for word in spelt], np.int32)[kinds]


def _nearest(directory: Path, name: str) -> Path | None:
    folders = directory, directory.absolute().parent, directory.resolve().parent
    return next((folder / name for folder in folders if (folder / name).is_file()), None)


def _own_graph(directory: Path) -> Path | None:
    """Return the graph beside a decode directory, if it is the only one or is named alike.

    By Kaldi's custom, ``decode_tgsmall_dev`` is made with ``graph_tgsmall``.
    """
    directory = directory.resolve()
    graphs = [path.parent for path in directory.parent.glob("graph*/words.txt")]
    if len(graphs) > 1:
        parts = set(directory.name.split("_"))
        graphs = [g for g in graphs if "_" in g.name and set(g.name.split("_")[1:]) <= parts]
        most = max((graph.name.count("_") for graph in graphs), default=0)
        graphs = [graph for graph in graphs if graph.name.count("_") == most]
    return graphs[0] if len(graphs) == 1 else None


def _folders(directory: Path, lang: Path) -> list[Path]:
    return [folder for folder in (directory, _own_graph(directory), lang) if folder]


def find_words(directory: Path, lang: Path) -> Path:
    """Return a decode directory's ``words.txt``: its own, its graph's, or that of ``lang``."""
    paths = [folder / "words.txt" for folder in _folders(directory, lang)]
    return next((path for path in paths if path.is_file()), paths[-1])


@dataclasses.dataclass(frozen=True)
class LatticeSystem:
    """The files that give words and times to one system's lattices."""

    directory: Path
    words: Path
    model: Path | None
    boundaries: Path | None
    """``word_boundary.int`` or ``align_lexicon.int``."""
    frame_shift: float
    """Seconds per transition-id."""

    @staticmethod
    def find(directory: Path, lang: Path, frame_shift: float) -> "LatticeSystem":
        """Look in the directory, then beside it, then in ``lang``."""
        folders, words = _folders(directory, lang), find_words(directory, lang)
        model = _nearest(directory, "final.mdl")
        tables = [f / "phones/word_boundary.int" for f in folders if _same_phones(f, model)]
        tables += [f / "phones/align_lexicon.int" for f in folders if _same_words(f, words)]
        boundaries = next((path for path in tables if path.is_file()), None)
        frame_shift = feature_settings.frame_shift(directory, frame_shift)
        if factor := _nearest(directory, "frame_subsampling_factor"):
            frame_shift *= max(1, read_int(factor))
        level = logging.DEBUG if _same_words(lang, words) else logging.INFO
        log.log(level, "%s takes its words from %s.", directory, words)
        if not (model and boundaries):
            lacking = "word_boundary.int or align_lexicon.int" if model else "final.mdl"
            log.warning("%s: found no %s for it, so its word times are rough.", directory, lacking)
        return LatticeSystem(directory, words, model, boundaries, frame_shift)

    @property
    def files(self) -> list[Path]:
        """The files that results depend on."""
        paths = [path for path in (self.words, self.model, self.boundaries) if path]
        return paths + feature_settings.frame_shift_files(self.directory)


def _same_words(folder: Path, words: Path) -> bool:
    own = folder / "words.txt"
    return own.is_file() and (own == words or own.read_bytes() == words.read_bytes())


def _same_phones(folder: Path, model: Path | None) -> bool:
    try:
        if model:
            LangDir(folder).check_phones_match(model.parent)
    except BoostkitError:
        return False
    return True


def _read_timer(system: LatticeSystem) -> word_times.WordTimer:
    path = system.boundaries
    if not (system.model and path):
        return word_times.WordTimer()
    ids = read_object(system.model, "transition-model").ids
    if path.name == "align_lexicon.int":
        rows = read_int_rows(path)
        if not rows or not all(len(r) > 1 and 0 <= min(r) <= max(r) < 10**8 for r in rows):
            raise BoostkitError(f"{path}: each line should be WORD-ID WORD-ID PHONE-ID...")
        return word_times.WordTimer(ids, lexicon=word_times.pronunciation_table(rows))
    positions = {}
    for number, (phone, *rest) in read_fields(path):
        place = " ".join(rest)
        if not (phone.isdecimal() and int(phone) < limits.PHONES and place in word_times.POSITIONS):
            names = ", ".join(word_times.POSITIONS)
            raise BoostkitError(f"{path}: line {number} should be a phone id and one of {names}.")
        positions[int(phone)] = place
    return word_times.WordTimer(ids, word_times.position_table(positions))


class Interpreter:
    """Turns one system's word ids into strings and its frames into seconds."""

    def __init__(self, system: LatticeSystem) -> None:
        self._system = system
        self.table = WordTable(system.words)
        self.timer = _read_timer(system)

    def sentences(self, trellis: Trellis, paths: Paths, where: str) -> NBest:
        """Return the words, times and costs of some paths."""
        table, bounds = self.table, None
        with self.timing(where):
            if table.separator:
                has_token = trellis.word[paths.arcs] != 0
                arcs, offsets = paths.arcs[has_token], offsets_of(has_token)[paths.offsets]
                offsets, bounds = runs = joining.runs_of(offsets, table.goes_on(trellis.word[arcs]))
                spans = self.timer.joined_spans(trellis, paths, runs)
            else:
                offsets, arcs, spans = self.timer.spans(trellis, paths)
        vocabulary, words = table.vocabulary(trellis.word[arcs], where, bounds)
        start, end = self.seconds(spans, trellis).T.astype(np.float32)
        return NBest(vocabulary, offsets, words, start, end, paths.sums(table.arc_costs(trellis)))

    def word_graph(self, trellis: Trellis, costs: Doubles, where: str) -> WordGraph:
        """Return a lattice with a word on each arc, and with paths whose probabilities sum to 1."""
        if self.table.separator:
            return self._joined_graph(trellis, costs, where).normalised()
        with self.timing(where):
            spans = self.seconds(self.timer.arc_spans(trellis, costs), trellis)
        vocabulary, words = self.table.vocabulary(trellis.word, where)
        return WordGraph(
            vocabulary, trellis.source, trellis.target, words, costs, spans
        ).normalised()

    def _joined_graph(self, trellis: Trellis, costs: Doubles, where: str) -> WordGraph:
        """Keep the words on the best path through each likely token, as all would be too many."""
        paths = word_times.covering_paths(trellis, costs)
        paths = paths if len(paths.arcs) else nbest_paths(trellis, costs, 1)
        said = self.sentences(trellis, paths, where)
        runs, word, *ends = joining.word_arcs(trellis, paths, self.table.goes_on(trellis.word))
        words = np.append(0, said.words + 1).astype(np.int32)[word]
        spans = np.vstack([[np.nan] * 2, np.column_stack([said.start, said.end])])[word]
        return WordGraph(["", *said.vocabulary], ends[0], ends[1], words, runs.sums(costs), spans)

    def seconds(self, frames: Array, trellis: Trellis) -> Array:
        """Convert frames. A lattice that was stripped of its transition-ids has no times."""
        return frames * (self._system.frame_shift if trellis.time[-1] else np.nan)

    @contextlib.contextmanager
    def timing(self, where: str) -> Iterator[None]:
        """Explain a mismatch between a lattice and the model."""
        try:
            yield
        except FormatError as error:
            raise BoostkitError(
                f"{where}: {error} Was {self._system.directory} decoded with another tree than "
                f"that of {self._system.model}? Put its own final.mdl in that directory."
            ) from None
