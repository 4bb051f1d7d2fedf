"""The report's pictures, as SVG. Importing this module imports matplotlib."""

import io
from collections.abc import Mapping, Sequence

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from boostkit.arrays import Array
from boostkit.scoring.bootstrap import Comparison

_BLUE, _ORANGE, _GREEN, _GREY = "#2b6cb0", "#c05621", "#2f855a", "#718096"
_NAME_WIDTH = 28
_CENTRES = np.array([[-0.5, 0.3], [0.5, 0.3], [0.0, -0.55]])

Estimate = tuple[float, float, float]
"""A value, and the ends of its interval."""


def _axes(across: str = "", up: str = "") -> Axes:
    axes = Figure((5.2, 3.3), layout="constrained").subplots()
    axes.spines[["top", "right"]].set_visible(False)
    axes.set(xlabel=across, ylabel=up)
    return axes


def _svg(axes: Axes) -> str:
    text = io.StringIO()
    blank = dict.fromkeys(("Creator", "Date", "Format", "Type"))
    with matplotlib.rc_context({"svg.hashsalt": "boostkit"}):  # the same ids on every run
        axes.figure.savefig(text, format="svg", metadata=blank)  # type: ignore[union-attr]
    return text.getvalue()


def wer_by_round(alone: Mapping[int, Estimate], together: Mapping[int, Estimate]) -> str:
    """Plot each learner and the ensemble so far, by round, with the best learner as a line."""
    axes = _axes("round", "word error rate, %")
    series = (alone, 0.05, "o", _GREY, "learner alone"), (together, -0.05, "s-", _BLUE, "ensemble")
    for points, shift, style, colour, label in series:
        if points:
            value, low, high = np.array(list(points.values())).T
            reach = np.maximum([value - low, high - value], 0)
            rounds = np.array(list(points)) + shift
            axes.errorbar(rounds, value, reach, fmt=style, color=colour, capsize=3, label=label)
    if alone:
        best = min(value for value, _, _ in alone.values())
        axes.axhline(best, color=_ORANGE, linestyle="--", linewidth=1, label="best single input")
    last = max([*alone, *together])
    axes.set(xticks=range(1, last + 1, 1 + last // 15), xlim=(0.5, last + 0.5))
    axes.legend(frameon=False, ncols=3, loc="lower center", bbox_to_anchor=(0.45, 1), fontsize=9)
    return _svg(axes)


def rate_by_system(systems: Sequence[tuple[str, Estimate]], label: str) -> str:
    """Plot named systems one under another, with the last in colour."""
    axes = _axes(label)
    for place, (_, (value, low, high)) in enumerate(systems):
        colour = _BLUE if place == len(systems) - 1 else _GREY
        reach = np.maximum([[value - low], [high - value]], 0)
        axes.errorbar(value, place, xerr=reach, fmt="o", color=colour, capsize=3)
    names = [ascii(name)[1:-1][-_NAME_WIDTH:] for name, _ in systems]  # the font has few scripts
    axes.set_yticks(range(len(names)), names, parse_math=False)
    axes.set(ylim=(len(names) - 0.5, -0.5))
    return _svg(axes)


def bootstrap_histogram(comparison: Comparison, label: str) -> str:
    """Show the resampled differences, and their 95% interval."""
    axes = _axes(label, "resamples")
    bins = min(50, len(np.unique(comparison.differences)))
    axes.hist(comparison.differences, bins, color=_BLUE)
    axes.axvspan(*comparison.interval, color=_BLUE, alpha=0.12, linewidth=0)
    axes.axvline(0, color=_ORANGE, linestyle="--", linewidth=1)
    return _svg(axes)


def weight_tails(edges: Array, tails: Mapping[int, Array]) -> str:
    """Plot, per round, the share of frames whose raw weight is over each of ``edges``."""
    axes = _axes("1 / F, the weight before clipping and scaling", "share of frames above")
    axes.set(xscale="log", yscale="log", xlim=(edges[0], edges[-1]), ylim=(1e-6, 1))
    for number, tail in tails.items():
        axes.plot(edges, np.maximum(tail, 1e-9), label=f"after round {number}")
    axes.legend(frameon=False, fontsize=9)
    return _svg(axes)


def error_overlap(percents: Sequence[float]) -> str:
    """Draw up to three learners' errors. Bit ``n`` of an index says that learner ``n`` is wrong."""
    axes, count = _axes(), len(percents).bit_length() - 1
    centres = _CENTRES[:count] - _CENTRES[:count].mean(axis=0)
    for number, (centre, colour) in enumerate(zip(centres, (_BLUE, _ORANGE, _GREEN), strict=False)):
        axes.add_patch(Circle(centre, 1, color=colour, alpha=0.2, label=f"learner {number + 1}"))
    for region in range(1, len(percents)):
        inside = centres[[bool(region >> n & 1) for n in range(count)]]
        x, y = inside.mean(axis=0) * (1.9 if len(inside) == 1 else 2.5)
        axes.text(
            x, y, f"{percents[region]:.{1 + (max(percents[1:]) < 1)}f}%", ha="center", va="center"
        )
    axes.set(xlim=(-1.7, 3.0), ylim=(-1.65, 1.45), aspect="equal")
    axes.axis("off")
    axes.legend(frameon=False, loc="center right", fontsize=9)
    return _svg(axes)
