"""``reranker.json``: a net with one hidden layer, and the settings of its inputs."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from boostkit.arrays import Doubles
from boostkit.formats.own.ensemble import damaged, read_record, write_record

NAME = "reranker.json"
FEATURES = ("lm_backoff_mode", "log_utterance_posterior", "word_posterior", "frame_posterior")


@dataclasses.dataclass(frozen=True)
class Net:
    """Predicts ``tanh(features @ hidden + hidden_bias) @ output + output_bias``."""

    hidden: Doubles
    """(features, units)."""
    hidden_bias: Doubles
    output: Doubles
    output_bias: float


@dataclasses.dataclass(frozen=True)
class _Record:
    features: tuple[str, ...]
    net: dict[str, Any]
    settings: dict[str, Any]


def write_reranker(directory: Path, net: Net, settings: dict[str, Any]) -> None:
    """Write ``reranker.json``."""
    numbers = {name: np.asarray(value).tolist() for name, value in vars(net).items()}
    write_record(directory / NAME, _Record(FEATURES, numbers, settings))


def read_reranker(path: Path) -> tuple[Net, dict[str, Any]]:
    """Read the net and its settings from the file, or from its directory."""
    content = read_record(path := path / NAME if path.is_dir() else path, "train_reranker")
    try:
        if tuple(content["features"]) != FEATURES:
            raise ValueError(f"its features are not {', '.join(FEATURES)}")
        parts = [np.array(content["net"][f.name], np.float64) for f in dataclasses.fields(Net)]
        units = parts[1].size
        if [part.shape for part in parts] != [(len(FEATURES), units), (units,), (units,), ()]:
            raise ValueError("the sizes of its layers do not match")
        if not all((np.abs(part) < 1e30).all() for part in parts):
            raise ValueError("it has a weight that is not a finite number")
        return Net(parts[0], parts[1], parts[2], float(parts[3])), dict(content["settings"])
    except (ValueError, KeyError, TypeError, OverflowError) as error:
        raise damaged(path, error) from None
