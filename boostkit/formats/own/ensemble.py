"""``ensemble.json``, and the records of an ensemble's weights and decode directories."""

import dataclasses
import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from boostkit.errors import BoostkitError
from boostkit.formats.own.units import SEPARATOR_FILE
from boostkit.formats.streams import write_bytes
from boostkit.formats.text import read_lines

FORMAT_VERSION = 3
"""The latest. A record is written in version 1 unless a reader of that would misread it."""
COMBINATIONS = ("rover", "lattice", "sum", "product", "single-stream")
LEARNER_KINDS = ("mixtures", "classifiers", "networks", "mixed")
TUNED_AS = "tuned_as"
"""Among the settings: the path to the ensemble whose tuning this one took over."""
DECODED = "decoded.json"
ADAPTER = "adapter"
"""Beside adapted networks: the model directory of the mixtures that estimate their transforms."""


@dataclasses.dataclass(frozen=True)
class Round:
    """What scoring the training frames with a learner found."""

    frame_error: float
    """Of the learner's best paths, under the weights that it was trained with."""
    alphas: list[float]
    """The system weights of this round and the earlier ones, not normalised."""
    effective_share: float
    """Of the weights for the next round."""
    gamma: float
    max_weight: float
    pseudo_loss: float | None = None
    """Of AdaBoost.M2, for a method that weighs pairs."""


@dataclasses.dataclass(frozen=True)
class LearnerEntry:
    """One member of an ensemble."""

    path: str
    """Of a Kaldi model directory, relative to the ensemble's."""
    system_weight: float
    adapted: bool
    """Whether it needs fMLLR transforms."""
    tuned: dict[str, float] = dataclasses.field(default_factory=dict)
    """As ``Ensemble.tuned``, for this learner alone."""
    feature_set: str = ""
    """The name of its features under a data directory's ``features``, or '' for the usual ones."""
    adaptation: str = ""
    """Adapted learners with the same name here share their transforms."""

    @property
    def adapter(self) -> Path:
        """Where ``ADAPTER`` is for this learner, relative to the ensemble's directory."""
        return Path(self.path).parent / ADAPTER


@dataclasses.dataclass(frozen=True)
class Calibration:
    """A word of posterior p is right with log odds ``scale * logit p + offset + bend * log p``."""

    scale: float
    offset: float
    bend: float = 0.0


@dataclasses.dataclass(frozen=True)
class Ensemble:
    """The contents of ``ensemble.json``."""

    method: str
    learners: list[LearnerEntry]
    settings: dict[str, Any]
    """How it was trained, for the record."""
    combine: str = "rover"
    """How its learners are best combined."""
    kind: str = "mixtures"
    """What scores a state: a mixture's likelihood, its posterior, or a network's posterior."""
    tuned: dict[str, float] = dataclasses.field(default_factory=dict)
    """Options of n-best ROVER that were fitted to a dev set, by field name."""
    calibration: Calibration | None = None
    """Fitted to the same dev set."""

    def of(self, learners: Sequence[LearnerEntry], weights: Sequence[float]) -> "Ensemble":
        """Return the ensemble with as many of these learners as there are system weights."""
        pairs = zip(learners, weights, strict=False)
        weighted = [dataclasses.replace(one, system_weight=weight) for one, weight in pairs]
        return dataclasses.replace(self, learners=weighted)

    def first(self, rounds: int | None, directory: Path) -> list[LearnerEntry]:
        """Return the learners that ``--rounds`` asks for."""
        if (rounds or 0) > len(self.learners):
            raise BoostkitError(
                f"--rounds {rounds} is more than the {len(self.learners)} learners of {directory}. "
                "Train it with more rounds first."
            )
        return self.learners[:rounds]


@dataclasses.dataclass(frozen=True)
class Decoded:
    """``decoded.json``: what the words in an ensemble's decode directory were made from."""

    learners: list[str]
    """A digest of each learner in use."""
    lattices: list[str]
    """The folders whose lattices were combined."""
    weights: list[float]
    scales: list[list[float]] = dataclasses.field(default_factory=list)
    """Per folder, the factors of acoustic costs, LM costs and the number of words."""


def write_record(path: Path, record: Any, version: int = 1) -> None:
    """Write a dataclass as JSON, with the format's version."""
    content = {"format_version": version, **dataclasses.asdict(record)}
    write_bytes(path, json.dumps(content, indent=2, default=str).encode() + b"\n")


def read_record(path: Path, step: str) -> Any:
    """Read the JSON that ``step`` writes, unless its format is too new."""
    if not path.is_file():
        raise BoostkitError(f"{path}: no such file. Did {step} finish there?")
    try:
        content = json.loads("\n".join(line for _, line in read_lines(path)))
        version = int(content["format_version"])
    except (ValueError, KeyError, TypeError, RecursionError, OverflowError) as error:
        raise damaged(path, error) from None
    if version > FORMAT_VERSION:
        raise BoostkitError(
            f"{path} has format version {version}, but this boostkit reads only up to "
            f"{FORMAT_VERSION}. Upgrade it."
        )
    return content


def damaged(path: Path, error: Exception) -> BoostkitError:
    """Word the error for a record with a missing or wrong field."""
    what = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
    return BoostkitError(f"{path} is damaged: {what}. Restore it, or run its step again.")


def _amount(value: Any) -> float:
    if isinstance(value, bool | str) or not 0 <= float(value) < math.inf:
        raise ValueError(f"{value!r} is not a number from 0 up")
    return float(value)


def _tuned(record: Any) -> dict[str, float]:
    return {name: float(value) for name, value in dict(record.get("tuned", {})).items()}


def _calibration(record: Any) -> Calibration | None:
    if (given := record.get("calibration")) is None:
        return None
    if not math.isfinite(offset := float(given["offset"])):
        raise ValueError(f"the offset of its calibration is {offset}")
    return Calibration(_amount(given["scale"]), offset, _amount(given.get("bend", 0)))


def write_round(directory: Path, record: Round) -> None:
    """Write ``round.json``."""
    write_record(directory / "round.json", record)


def read_round(directory: Path) -> Round:
    """Read ``round.json``."""
    content = read_record(path := directory / "round.json", "get_frame_weights")
    try:
        numbers = {
            f.name: _amount(content[f.name])
            for f in dataclasses.fields(Round)
            if f.name != "alphas" and (f.default is not None or content.get(f.name) is not None)
        }
        if not content["alphas"]:
            raise ValueError("it lists no system weight")
        return Round(alphas=[_amount(alpha) for alpha in content["alphas"]], **numbers)
    except (ValueError, KeyError, TypeError, OverflowError) as error:
        raise damaged(path, error) from None


def write_ensemble(directory: Path, ensemble: Ensemble) -> None:
    """Write ``ensemble.json``."""
    is_new = ensemble.kind == "mixed" or any(
        learner.feature_set or learner.adaptation for learner in ensemble.learners
    )
    write_record(directory / "ensemble.json", ensemble, 1 + is_new)
    mark_units(directory)


def mark_units(directory: Path) -> None:
    """Give version 3 to an ensemble with parts of words, which older readers would not join."""
    content = read_record(path := directory / "ensemble.json", "train_boost")
    if int(content["format_version"]) < 3 and any(directory.glob(f"language/**/{SEPARATOR_FILE}")):
        write_bytes(path, json.dumps(content | {"format_version": 3}, indent=2).encode() + b"\n")


def read_ensemble(directory: Path) -> Ensemble:
    """Read ``ensemble.json``."""
    content = read_record(path := directory / "ensemble.json", "train_boost")
    try:
        learners = [
            LearnerEntry(
                str(item["path"]),
                _amount(item["system_weight"]),
                bool(item["adapted"]),
                _tuned(item),
                str(item.get("feature_set", "")),
                str(item.get("adaptation", "")),
            )
            for item in content["learners"]
        ]
        for learner in learners:
            for path in map(Path, (learner.path, learner.feature_set)):
                if path.is_absolute() or ".." in path.parts:
                    raise ValueError(f"{path} lies outside the ensemble")
        if not learners:
            raise ValueError("it lists no learner")
        combine, kind = content.get("combine", "rover"), content.get("kind", "mixtures")
        for value, known in ((combine, COMBINATIONS), (kind, LEARNER_KINDS)):
            if value not in known:
                raise ValueError(f"{value!r} is none of {', '.join(known)}")
        method, settings = str(content["method"]), dict(content["settings"])
        return Ensemble(
            method, learners, settings, combine, kind, _tuned(content), _calibration(content)
        )
    except (ValueError, KeyError, TypeError, OverflowError) as error:
        raise damaged(path, error) from None


def write_decoded(directory: Path, record: Decoded) -> None:
    """Write ``decoded.json``."""
    write_record(directory / DECODED, record)


def read_decoded(directory: Path) -> Decoded:
    """Read ``decoded.json``, which directories of format version 1 lack."""
    content = read_record(path := directory / DECODED, "decode_boost")
    try:
        learners, lattices = (list(map(str, content[name])) for name in ("learners", "lattices"))
        weights = list(map(_amount, content["weights"]))
        scales = [[_amount(a), _amount(b), float(c)] for a, b, c in content.get("scales", ())]
        if not any(weights) or {len(weights), len(scales or weights)} != {len(lattices)}:
            raise ValueError("its weights and scales do not match its lattices")
        return Decoded(learners, lattices, weights, scales)
    except (ValueError, KeyError, TypeError, OverflowError) as error:
        raise damaged(path, error) from None
