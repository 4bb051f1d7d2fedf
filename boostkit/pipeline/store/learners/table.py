"""A table of log-likelihoods from any toolkit, beside a tree and a transition model."""

import dataclasses
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from boostkit.arrays import Floats
from boostkit.errors import BoostkitError, some
from boostkit.formats.kaldi.scp import EntryReader
from boostkit.formats.text import read_keyed
from boostkit.pipeline.store.dataset import Dataset, Shard, script_files
from boostkit.pipeline.store.learners.interface import CHAIN_SCALE, Learner, SpeakerInputs
from boostkit.pipeline.store.model_files import SUBSAMPLING_FILE, ModelFiles

_SLACK = 2  # toolkits differ in what they do at an utterance's ends
_FLOOR = -1e4  # stands for the log of zero, which would make every path's cost infinite


def _script(system: ModelFiles, data: Path) -> Path:
    own = system.path / f"loglikes.{data.resolve().name}.scp"
    return own if own.exists() else system.path / "loglikes.scp"


@dataclasses.dataclass(frozen=True, eq=False)
class TableLearner(Learner):
    """``loglikes.NAME.scp`` is for the data directory NAME, and ``loglikes.scp`` for any other."""

    NOUN = "a table of log-likelihoods"
    FILES = ("loglikes*.scp", SUBSAMPLING_FILE)
    LM_WEIGHT = 10.0  # as is usual for a network

    script: Path
    entries: dict[str, str]
    pdfs: int

    @classmethod
    def holds(cls, system: ModelFiles) -> bool:
        """Look for a table."""
        return any(system.path.glob("loglikes*.scp")) or (system.path / "loglikes.ark").exists()

    @classmethod
    def is_chain(cls, system: ModelFiles) -> bool:
        """Go by the topology."""
        return not system.transitions.topology.is_plain

    @classmethod
    def input_files(cls, system: ModelFiles, data: Path, inputs: SpeakerInputs) -> list[Path]:
        """List the data's table and its archives."""
        return script_files(_script(system, data))

    @classmethod
    def load(cls, system: ModelFiles, dataset: Dataset, inputs: SpeakerInputs) -> "TableLearner":
        """Read the list of entries, which must cover the data."""
        script = _script(system, dataset.path)
        entries = read_keyed(script) if script.exists() else {}
        if missing := [key for key in dataset.frames if key not in entries]:
            raise BoostkitError(
                f"{script} has no log-likelihoods for {some(missing)} of {dataset.path}. List a "
                f"matrix for each utterance in it, or in loglikes.{dataset.path.resolve().name}"
                ".scp beside it."
            )
        used, pdfs = {key: entries[key] for key in dataset.frames}, system.transitions.num_pdfs
        scale = CHAIN_SCALE if cls.is_chain(system) else 1.0
        return cls(script, used, pdfs, scale=scale, subsampling=system.subsampling)

    def log_likelihoods(self, shard: Shard) -> Iterator[Floats]:
        """Read each utterance's matrix, repeating or dropping its last rows to fit the frames."""
        sizes = np.diff(shard.subsampled(self.subsampling).bounds).tolist()
        with EntryReader() as reader:
            for key, frames in zip(shard.keys, sizes, strict=True):
                where = f"{self.script}: key {key}"
                table = reader.value(self.entries[key], "matrix", where)
                rows, columns = table.shape
                if columns != self.pdfs or abs(rows - frames) > _SLACK:
                    raise BoostkitError(
                        f"{where} has {rows} rows and {columns} columns, but there are {frames} "
                        f"frames to score and {self.pdfs} pdfs. If the network scores one frame in "
                        f"N, write N to {self.script.parent / SUBSAMPLING_FILE}."
                    )
                if not (table < -_FLOOR).all():
                    raise BoostkitError(f"{where} holds NaN or huge values. Compute it again.")
                yield np.maximum(table[np.minimum(np.arange(frames), rows - 1)], _FLOOR)


KIND = TableLearner
