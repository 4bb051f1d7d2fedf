"""Finding out what kind of system a path holds, and reading its n-best lists."""

import dataclasses
import itertools
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from boostkit.arrays import Doubles
from boostkit.errors import BoostkitError
from boostkit.formats.corpus.symbols import read_symbols
from boostkit.formats.hypotheses import nbest_kaldi, nbest_srilm
from boostkit.formats.hypotheses.detection import LINES_TO_GUESS_FROM, detect_format, suffix_of
from boostkit.formats.hypotheses.nbest import Hypothesis, NBest, pack
from boostkit.formats.hypotheses.nbest_json import holds_lists, read_json_lists
from boostkit.formats.hypotheses.transcripts import FORMATS, read_transcription, transcript_files
from boostkit.formats.kaldi.job_tables import has_table, job_files
from boostkit.formats.kaldi.tables import read_table
from boostkit.formats.own.units import joined, read_separator
from boostkit.formats.text import read_lines, split_fields
from boostkit.lattices.nbest import nbest_paths
from boostkit.pipeline.store.lattice_system import (
    Interpreter,
    LatticeSystem,
    WordTable,
    find_words,
    read_trellises,
)

_SETTING = re.compile(r"[-+]?(?:[\d.]+(?:e[-+]?\d+)?|inf)|[=+]", re.IGNORECASE)
_FILES_PER_PART = 500
_ALL_PATHS = 1000  # what a control file's "all" means for a lattice


@dataclasses.dataclass(frozen=True)
class Source:
    """One system's output."""

    path: Path
    kind: str
    """lattices, linear, srilm, json, or best for transcripts with one hypothesis each."""
    parts: list[list[Path]]
    """Its files, in groups that can be read side by side."""
    lattices: LatticeSystem | None = None
    """What explains its transition-ids, if it has any."""
    words: Path | None = None
    """The symbol table for a list of word ids."""
    extras: nbest_srilm.ExtraScores = ()

    @property
    def files(self) -> list[Path]:
        """The files that results depend on."""
        extra = self.lattices.files if self.lattices else [self.words] if self.words else []
        scores = [path for folder, _ in self.extras for path in nbest_srilm.list_files(folder)]
        return [path for part in self.parts for path in part] + extra + scores


def _head(path: Path) -> list[str]:
    return [line for _, line in itertools.islice(read_lines(path), LINES_TO_GUESS_FROM)]


def is_control_file(path: Path) -> bool:
    """Tell whether a path lists SRILM's systems: its lines name directories, or hold numbers."""
    if not path.is_file() or nbest_kaldi.find_linear(path):
        return False
    lines = [split_fields(line) for line in _head(path) if not line.startswith("#")]
    if any(os.path.isdir(name) or os.path.isdir(path.parent / name) for name, *_ in lines[:1]):
        return all(map(_SETTING.fullmatch, lines[0][1:2]))
    values = [value for _, *rest in lines for value in rest]
    is_named_text = suffix_of(path) in (*FORMATS, "txt")
    return not is_named_text and all(map(_SETTING.fullmatch, values)) and not _is_json(path)


def _is_json(path: Path) -> bool:
    return detect_format(path, _head(path)) == "json"


def _holds_transcripts(folder: Path) -> bool:
    """Tell a folder of transcripts from SRILM's lists, which may also be called ``.txt``."""
    files = transcript_files(folder)[:10]
    firsts = (split_fields(line)[:2] for file in files for line in _head(file)[:1])
    if any(suffix_of(file) != "txt" for file in files):
        return True
    return bool(files) and not any(all(map(_SETTING.fullmatch, fields)) for fields in firsts)


def _linear_source(
    path: Path, tables: list[nbest_kaldi.LinearFiles], lang: Path, frame_shift: float
) -> Source:
    folder = path if path.is_dir() else path.parent
    words, system = find_words(folder, lang), None
    if any(words == files.words for files in tables):  # a table of hypotheses by that name
        words = lang / "words.txt"
    if words.is_file() and any(files.alignments for files in tables):
        system = dataclasses.replace(LatticeSystem.find(folder, lang, frame_shift), words=words)
    parts = [[file for file in files if file] for files in tables]
    return Source(path, "linear", parts, system, words)


def _source(path: Path, lang: Path, frame_shift: float) -> Source:
    if not has_table(path, "lat") and (tables := nbest_kaldi.find_linear(path)):
        return _linear_source(path, tables, lang, frame_shift)
    if has_table(path, "lat") or (path / "num_jobs").exists():
        parts = [[archive] for archive in job_files(path, "lat")]
        return Source(path, "lattices", parts, LatticeSystem.find(path, lang, frame_shift))
    if path.is_dir() and _holds_transcripts(path):
        return Source(path, "best", [transcript_files(path)])
    if path.is_dir():
        if not (files := nbest_srilm.list_files(path)):
            raise BoostkitError(f"{path} holds neither lattices (lat.1.gz) nor n-best lists.")
        starts = range(0, len(files), _FILES_PER_PART)
        return Source(path, "srilm", [files[n : n + _FILES_PER_PART] for n in starts])
    if not path.is_file():
        raise BoostkitError(f"{path}: no such directory or regular file.")
    return Source(path, "json" if _is_json(path) and holds_lists(path) else "best", [[path]])


def find_source(
    path: Path, lang: Path, frame_shift: float, control: nbest_srilm.ControlLine | None = None
) -> Source:
    """Describe the system at a path, which a line of a control file may have named."""
    source = _source(path, lang, frame_shift)
    if control and control.extras and source.kind != "srilm":
        raise BoostkitError(
            f"{path} holds no SRILM n-best lists, so the scores of {control.extras[0][0]} cannot "
            "be added to it. Remove the line that ends in + from the control file."
        )
    return dataclasses.replace(source, extras=control.extras) if control else source


def _lattice_lists(
    system: LatticeSystem, archive: Path, scales: Doubles, count: int
) -> Iterator[tuple[str, NBest | None]]:
    interpreter = Interpreter(system)
    for key, trellis in read_trellises(archive):
        if trellis is None:
            yield key, None
            continue
        paths = nbest_paths(trellis, interpreter.table.arc_costs(trellis) @ scales, count)
        yield key, interpreter.sentences(trellis, paths, f"{archive}: key {key}")


def _add_times(lists: Iterable[dict[str, Hypothesis]], table: Path, system: LatticeSystem) -> None:
    interpreter, ids = Interpreter(system), read_symbols(system.words)
    owner = {key: entries for entries in lists for key in entries}
    for key, alignment in read_table(table, "int-vector"):
        if key in owner and len(alignment):
            words = np.array([ids.get(word) or 1 for word in owner[key][key].words], np.int32)
            with interpreter.timing(f"{table}: key {key}"):
                spans = interpreter.timer.sentence_spans(words, alignment)
            owner[key][key] = owner[key][key]._replace(times=spans * system.frame_shift)


def _linear_lists(
    files: nbest_kaldi.LinearFiles, table: Path, system: LatticeSystem | None
) -> Iterator[tuple[str, list[Hypothesis]]]:
    lists = nbest_kaldi.read_linear(files)
    sentences = [entry.words for entries in lists.values() for entry in entries.values()]
    if all(word.isdecimal() and len(word) < 10 for words in sentences for word in words):
        names = WordTable(table)
        for words in sentences:
            ids = np.array([int(word) for word in words], np.int32)
            words[:] = names.words(ids, str(files.words))
    elif separator := read_separator(table):
        for words in sentences:
            words[:] = joined(words, separator)
    if files.alignments and system:
        _add_times(lists.values(), files.alignments, system)
    return ((key, list(entries.values())) for key, entries in lists.items())


def _text_lists(
    source: Source, files: list[Path], count: int | None
) -> Iterable[tuple[str, list[Hypothesis]]]:
    if source.words:
        return _linear_lists(nbest_kaldi.LinearFiles(*files), source.words, source.lattices)
    if source.kind == "srilm":
        return (
            (nbest_srilm.utterance_of(path), nbest_srilm.read_list(path, source.extras, count))
            for path in files
        )
    if source.kind == "json":
        return read_json_lists(files[0])
    return (
        (key, [Hypothesis(timed.words, times=list(zip(timed.start, timed.end, strict=True)))])
        for key, timed in read_transcription(source.path).by_utterance().items()
    )


def read_lists(
    source: Source, files: list[Path], scales: Doubles, count: int | None
) -> Iterator[tuple[str, NBest | None]]:
    """Yield the lists in one part of a source: its first ``count`` hypotheses, or all.

    ``scales`` weighs a lattice's acoustic costs, graph costs and words.
    """
    if source.lattices and source.kind == "lattices":
        yield from _lattice_lists(source.lattices, files[0], scales, count or _ALL_PATHS)
    else:
        for key, entries in _text_lists(source, files, count):
            yield key, pack(entries[:count])
