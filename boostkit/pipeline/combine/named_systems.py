"""The systems that a path stands for: itself, a control file's lines, or an ensemble's learners."""

import dataclasses
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from boostkit.arrays import Doubles
from boostkit.combine.weights import per_system
from boostkit.formats.hypotheses.nbest_srilm import ControlLine, read_control
from boostkit.formats.kaldi.job_tables import has_table
from boostkit.formats.own.ensemble import DECODED, Decoded, read_decoded
from boostkit.options import flag
from boostkit.pipeline.combine.combination import CombinationOptions
from boostkit.pipeline.combine.nbest_sources import is_control_file

log = logging.getLogger(__name__)

Settings = TypeVar("Settings", bound=CombinationOptions)


class NamedSystem(NamedTuple):
    """A system that has lists or lattices of its own."""

    path: Path
    place: int
    """Among those that options count. An ensemble's learners share one."""
    weight: float = 1.0
    scales: Doubles | None = None
    """The factors of its acoustic costs, LM costs and words, if it brings them along."""
    control: ControlLine | None = None
    abstains: bool = False
    """Whether it stays out of the vote on an utterance for which it has no list."""


def _decoded(path: Path) -> Decoded | None:
    """Describe an output directory of decode_boost, or return None for any other path."""
    if (path / DECODED).is_file():
        return read_decoded(path)
    if has_table(path, "lat") or not (path / "ctm").is_file():
        return None
    learners = sorted((p for p in path.iterdir() if p.name.isdecimal()), key=lambda p: int(p.name))
    for folders in ([path / "joint"], learners):
        if names := [folder.name for folder in folders if has_table(folder, "lat")]:
            message = "%s has no %s, so the lattices in %s count equally, under the given options."
            log.warning(message, path, DECODED, ", ".join(names))
            return Decoded([], names, [1.0] * len(names))
    return None


def list_systems(paths: Sequence[Path]) -> list[NamedSystem]:
    """Replace control files and ensembles' decode directories by the systems within them."""
    systems: list[NamedSystem] = []
    for path in paths:
        place = systems[-1].place + 1 if systems else 0
        if decoded := _decoded(path):
            for number, name in enumerate(decoded.lattices):
                own = np.array(decoded.scales[number]) if decoded.scales else None
                share = decoded.weights[number] / sum(decoded.weights)
                systems.append(NamedSystem(path / name, place, share, own, abstains=True))
        elif is_control_file(path):
            for number, line in enumerate(read_control(path), place):
                stated = np.array([1, line.lmwt, -line.word_bonus]) / line.scale
                systems.append(NamedSystem(line.directory, number, line.weight, stated, line, True))
        else:
            systems.append(NamedSystem(path, place))
    return systems


def per_learner(systems: Sequence[NamedSystem], options: Settings) -> Settings:
    """Spread the values that options give an ensemble as a whole over its learners."""
    places, changes = [system.place for system in systems], dict[str, Any]()
    for name in ("weights", "system_lmwts", "sharpness"):
        if len(given := getattr(options, name)) not in (0, len(systems)):
            values = np.array(per_system(given, [1.0] * (places[-1] + 1), flag(name)))[places]
            if name == "weights":
                values *= [1.0 if system.control else system.weight for system in systems]
            changes[name] = tuple(values.tolist())
    return dataclasses.replace(options, **changes)


def weights_and_scales(
    systems: Sequence[NamedSystem], options: CombinationOptions
) -> tuple[Doubles, Doubles]:
    """Return each system's share, and the factors of its acoustic costs, LM costs and words."""
    options = per_learner(systems, options)
    stated = [s.scales if s.control or not options.system_lmwts else None for s in systems]
    return options.shares([system.weight for system in systems]), options.scales(stated)
