"""Plotting an entry of a table, with the words and times that other files give it."""

import contextlib
import logging
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from boostkit.arrays import Doubles, Ints
from boostkit.errors import BoostkitError, FormatError
from boostkit.formats.corpus.lang_dir import LangDir
from boostkit.formats.kaldi.job_tables import has_table, read_job_table
from boostkit.formats.kaldi.lattice import FINAL, Lattice
from boostkit.formats.streams import open_output
from boostkit.formats.text import read_transcripts
from boostkit.inspection import plots
from boostkit.inspection.describe import Reading, type_of
from boostkit.inspection.statistics import Facts
from boostkit.lattices.nbest import Paths
from boostkit.lattices.paths import best_path
from boostkit.lattices.trellis import Trellis, to_trellis
from boostkit.lattices.word_times import WordTimer
from boostkit.pipeline.store.lattice_system import Interpreter, LatticeSystem
from boostkit.pipeline.store.model_dir import ModelDir

log = logging.getLogger(__name__)


class PlotContext(NamedTuple):
    """Where a table lies, and the files that explain it."""

    folder: Path
    words: Path | None
    alignments: Path | None
    texts: Iterable[Path]
    """Transcript files, of which the first that has the key counts."""
    reading: Reading


def _trellis(lattice: Lattice, where: str) -> Trellis:
    try:
        trellis = to_trellis(lattice)
    except FormatError as error:
        raise BoostkitError(f"{where}: {error}") from None
    if trellis is None or not trellis.time[-1]:
        raise BoostkitError(f"{where} has no whole path with frames, so there is nothing to plot.")
    return trellis


def _timed(
    trellis: Trellis, folder: Path, context: PlotContext, key: str
) -> tuple[list[plots.PlottedWord], Doubles]:
    """Return the words of the best path, and the frames of every arc's word."""
    costs = trellis.costs(context.reading.acoustic_scale)
    arcs = best_path(trellis, costs)
    with contextlib.ExitStack() as stack:
        timer = WordTimer()
        if context.words and trellis.is_timed:
            interpreter = Interpreter(LatticeSystem.find(folder, context.words.parent, 1.0))
            stack.enter_context(interpreter.timing(f"{folder}: key {key}"))
            timer = interpreter.timer
        _, bearers, spans = timer.spans(trellis, Paths(np.array([0, len(arcs)]), arcs))
        names = context.reading.spell(trellis.word[bearers])
        words = [
            plots.PlottedWord(name, *span) for name, span in zip(names, spans.tolist(), strict=True)
        ]
        return words, timer.arc_spans(trellis, costs)


def _one_path(key: str, alignment: Ints, context: PlotContext) -> Lattice:
    """Return a lattice of the transcript's words, followed by all the frames."""
    texts = (read_transcripts(path) for path in context.texts)
    words = next((text[key] for text in texts if key in text), None)
    if words is None or context.words is None:
        raise BoostkitError(
            f"alignments hold no words. Give --words, and --text with the transcript of {key}."
        )
    ids = {name: number for number, name in context.reading.names.items()}
    lang = LangDir(context.words.parent)
    labels = np.array([*(ids.get(word) or lang.oov for word in words), 0], np.int32)
    states, zeros = np.arange(len(labels), dtype=np.int32), np.zeros(len(labels), np.float32)
    offsets = np.append(np.zeros(len(labels), np.int64), len(alignment))
    target = np.append(states[1:], np.int32(FINAL))
    return Lattice(0, len(labels), states, target, labels, zeros, zeros, offsets, alignment)


def _aligned_words(key: str, frames: int, context: PlotContext) -> list[plots.PlottedWord]:
    folder = context.alignments or context.folder
    table = "ali" if has_table(folder, "ali") or not has_table(folder, "lat") else "lat"
    if not (context.alignments or has_table(folder, table)):
        log.info("to see the words as well, give --ali with a directory of alignments.")
        return []
    value = next((value for name, value in read_job_table(folder, table) if name == key), None)
    if value is None:
        raise BoostkitError(f"{folder} has no alignment for {key}. Choose another with --key.")
    if table == "ali" and value.min(initial=1) < 1:
        raise BoostkitError(f"{folder}: the alignment of {key} has a transition-id below 1.")
    trellis = _trellis(
        _one_path(key, value, context) if table == "ali" else value, f"{folder}: {key}"
    )
    factor = 1 if trellis.time[-1] == frames else ModelDir(folder).subsampling
    if trellis.time[-1] != -(-frames // factor):
        raise BoostkitError(
            f"{key} has {frames} values, but {trellis.time[-1]} frames in {folder}. "
            "Give --ali the alignments of the same features."
        )
    words = _timed(trellis, folder, context, key)[0]
    if words and not any(word.end for word in words):
        log.warning("the transcript of %s cannot be laid over its alignment in %s.", key, folder)
        return []
    return [w._replace(start=w.start * factor, end=min(w.end * factor, frames)) for w in words]


def _draw(key: str, value: Any, bins: list[Facts], context: PlotContext) -> Figure:
    kind = type_of(value)
    if kind == "lattice":
        trellis = _trellis(value, f"the lattice {key}")
        best, spans = _timed(trellis, context.folder, context, key)
        return plots.lattice_plot(key, trellis, spans, best, context.reading)
    if kind == "posterior":
        return plots.posterior_plot(key, value)
    if kind not in ("matrix", "vector", "int-vector"):
        raise BoostkitError(
            f"--plot draws matrices, vectors, posteriors and lattices, not the type {kind}."
        )
    if not value.size:
        raise BoostkitError(f"{key} is empty, so there is nothing to plot. Choose another --key.")
    if kind == "matrix":
        return plots.matrix_plot(key, value)
    return plots.vector_plot(key, value, _aligned_words(key, len(value), context), bins)


def plot_entry(path: Path, key: str, value: Any, bins: list[Facts], context: PlotContext) -> None:
    """Write a picture of one entry. ``bins`` is the histogram of its table, if it has one."""
    figure = _draw(key, value, bins, context)
    with warnings.catch_warnings(), open_output(path) as stream:
        warnings.filterwarnings("ignore", "Glyph")  # a script that the font lacks shows as boxes
        figure.savefig(stream, format=path.suffix[1:].lower(), dpi=110)
