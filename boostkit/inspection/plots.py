"""Pictures of one entry. Importing this module imports matplotlib."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from boostkit.arrays import Array, Doubles, owners
from boostkit.formats.kaldi.values.alignment import Posterior
from boostkit.formats.text import encode
from boostkit.inspection.describe import Reading
from boostkit.inspection.statistics import Facts
from boostkit.lattices.paths import arc_posteriors
from boostkit.lattices.trellis import Trellis

_BLUE, _ORANGE, _GREY = "#2b6cb0", "#dd6b20", "#edf0f4"
_MOST_COLUMNS = 4000  # of an image: more than a picture has pixels
_MOST_WORDS = 300
_MOST_LANES = 12


class PlottedWord(NamedTuple):
    """A word and its frames."""

    text: str
    start: float
    end: float
    posterior: float = 1.0


def _drawable(text: str) -> str:
    """Bytes that are not UTF-8 have no glyph, and a dollar would start a formula."""
    return encode(text).decode("utf-8", "replace").replace("$", r"\$")


def _figure(
    title: str, heights: Sequence[float], words: int = 0, **layout: Any
) -> tuple[Figure, Any]:
    figure = Figure((min(max(11, 0.7 * words), 60), 1 + sum(heights)), layout="constrained")
    axes = figure.subplots(len(heights), height_ratios=heights, squeeze=False, **layout)[:, 0]
    figure.suptitle(_drawable(title))
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def _finite(values: Array) -> Doubles:
    """Turn what cannot be placed on an axis into gaps."""
    with np.errstate(all="ignore"):
        return np.where(np.abs(values) < 1e38, values, np.nan).astype(np.float64)


def matrix_plot(title: str, matrix: Array) -> Figure:
    """Show rows along the horizontal axis: as stored, and with each column on its own scale."""
    figure, axes = _figure(title, (2.4, 2.4), sharex=True)
    steps = [1 + size // _MOST_COLUMNS for size in matrix.shape]
    values = np.ma.masked_invalid(_finite(matrix[:: steps[0], :: steps[1]]))
    standard = (values - values.mean(axis=0)) / np.maximum(values.std(axis=0), 1e-30)
    extent = (-0.5, len(matrix) - 0.5, -0.5, matrix.shape[1] - 0.5)
    panels = ((values, "viridis", None, "value"), (standard, "RdBu_r", 3, "column's z-score"))
    for panel, (shown, colours, top, label) in zip(axes, panels, strict=True):
        image = panel.imshow(shown.T, colours, aspect="auto", origin="lower", extent=extent)
        image.set(interpolation="nearest", clim=(top and -top, top))
        panel.set(ylabel="column", facecolor="black")  # NaN shows as black
        panel.yaxis.get_major_locator().set_params(integer=True)
        figure.colorbar(image, label=label, pad=0.01)
    axes[-1].set_xlabel("row (frame)")
    return figure


def vector_plot(
    title: str, values: Array, words: Sequence[PlottedWord], bins: Sequence[Facts]
) -> Figure:
    """Show one value per frame over the words, and the histogram of the whole table."""
    figure, axes = _figure(title, (3.0, 1.8) if bins else (3.0,), len(words))
    axes[0].stairs(_finite(values), color=_BLUE, baseline=None, linewidth=1.4)
    axes[0].set(xlabel="frame", ylabel="value", xlim=(0, len(values)))
    for word in words[:_MOST_WORDS]:
        axes[0].axvspan(word.start, word.end, facecolor=_GREY, edgecolor="white", lw=2, zorder=0)
        place = ((word.start + word.end) / 2, 1.02, _drawable(word.text))
        axes[0].text(*place, transform=axes[0].get_xaxis_transform(), ha="center", size=9)
    if bins:
        labels = [f"{row['from']:.3g} to\n{row['to']:.3g}" for row in bins]
        counts = [row["count"] for row in bins]
        axes[1].bar(range(len(bins)), counts, color=_BLUE, log=True, tick_label=labels)
        axes[1].set(
            xlabel="value, over all entries that were read", ylabel="frames", ylim=(0.5, None)
        )
    return figure


def posterior_plot(title: str, posterior: Posterior) -> Figure:
    """Show each frame's ids, darker where the weight is higher."""
    figure, (panel,) = _figure(title, (4.0,))
    weights = _finite(posterior.weights)
    dots = panel.scatter(owners(posterior.offsets), posterior.ids, 9, weights, cmap="viridis_r")
    panel.set(xlabel="frame", ylabel="id")
    figure.colorbar(dots, label="weight", pad=0.01)
    return figure


def _competitors(
    trellis: Trellis, spans: Doubles, posteriors: Doubles, reading: Reading
) -> list[PlottedWord]:
    """Merge the arcs of a word that overlap its likeliest one by half, and sum their posteriors."""
    arcs = np.flatnonzero((trellis.word != 0) & ~np.isnan(spans[:, 0]))
    arcs = arcs[np.argsort(-posteriors[arcs], kind="stable")]
    words: list[PlottedWord] = []
    while len(arcs) and len(words) < _MOST_WORDS:
        (start, end), own = spans[arcs[0]], spans[arcs]
        shared = np.minimum(own[:, 1], end) - np.maximum(own[:, 0], start)
        same = (trellis.word[arcs] == trellis.word[arcs[0]]) & (2 * shared >= end - start)
        total = min(1.0, float(posteriors[arcs[same]].sum()))
        words.append(PlottedWord(reading.spell(trellis.word[arcs[:1]])[0], start, end, total))
        arcs = arcs[~same]
    return words


def _draw_word(panel: Axes, word: PlottedWord, lane: int, colour: str) -> None:
    width, shade = word.end - word.start, (colour, 0.08 + 0.5 * word.posterior)
    panel.barh(lane, width, 0.86, word.start, color=shade, edgecolor="white", linewidth=2)
    label = _drawable(word.text) + (f"\n{word.posterior:.2f}" if lane else "")
    panel.text(word.start + width / 2, lane, label, ha="center", va="center", size=8, clip_on=True)


def lattice_plot(
    title: str, trellis: Trellis, spans: Doubles, best: Sequence[PlottedWord], reading: Reading
) -> Figure:
    """Show the best path, the words that compete with their posteriors, and the depth.

    ``spans`` holds the frames of each arc's word, or NaN for an arc to leave out.
    """
    posteriors = arc_posteriors(trellis, trellis.costs(reading.acoustic_scale))[0]
    lanes: list[list[PlottedWord]] = [[] for _ in range(_MOST_LANES)]
    for word in _competitors(trellis, spans, posteriors, reading):
        slack = 0.15 * (word.end - word.start)  # neighbours from different paths overlap a little
        for lane in lanes:
            if all(min(o.end, word.end) - max(o.start, word.start) <= slack for o in lane):
                lane.append(word)
                break
    lanes = [list(best), *filter(None, lanes)]
    figure, (top, bottom) = _figure(title, (0.42 * len(lanes), 1.2), len(best), sharex=True)
    for number, lane in enumerate(lanes):
        for word in lane[:_MOST_WORDS]:
            _draw_word(top, word, number, _BLUE if number else _ORANGE)
    top.set_yticks([0, 1], ["best path", "word,\nposterior"])
    top.set_ylim(len(lanes) - 0.5, -0.5)
    frames = int(trellis.time[-1])
    starts, ends = (
        np.bincount(trellis.time[states], minlength=frames + 1)
        for states in (trellis.source, trellis.target)
    )
    bottom.stairs(np.cumsum(starts - ends)[:-1], fill=True, color=_BLUE, alpha=0.6)
    bottom.set(xlabel="frame", ylabel="depth (arcs)", xlim=(0, frames))
    return figure
