"""The training data under ALI's alignments, which learners on its tree and their methods share."""

import dataclasses
from collections.abc import Callable
from pathlib import Path

import numpy as np

from boostkit.arrays import Doubles
from boostkit.formats.corpus.lang_dir import LangDir
from boostkit.formats.kaldi.job_tables import job_files
from boostkit.jobs.executors import Jobs, Result, Task
from boostkit.jobs.skipped import report_skipped
from boostkit.jobs.stage import Stage
from boostkit.pipeline.boost.rounds import Run
from boostkit.pipeline.decode.forced_alignment import LANG_FILES
from boostkit.pipeline.store.dataset import Dataset, Shard, data_files
from boostkit.pipeline.store.frame_store import FrameStore, frame_weights, table_inputs
from boostkit.pipeline.store.model_dir import ModelDir, table_files
from boostkit.pipeline.train.ml_jobs import Labels

CLASSES = "classes"
"""The folder of an ensemble with the first weights of AdaBoost.M2, and any clusters of classes."""


def aligned_files(run: Run, prior: str) -> tuple[list[Path], str]:
    """List what results on the aligned data depend on, as ``table_inputs`` does."""
    weight_files, token = table_inputs(prior)
    files = [*data_files(run.data, run.lang), *ModelDir(run.ali).files, *job_files(run.ali, "ali")]
    files += [*weight_files, *table_files(run.ali, "trans")]
    return files + [run.lang / name for name in ("G.fst", "phones/sets.int", *LANG_FILES)], token


@dataclasses.dataclass(frozen=True)
class AlignedData:
    """Labelled frames, and where work on them runs."""

    dataset: Dataset
    lang: LangDir
    base: ModelDir
    labels: Labels
    folder: Path
    stage: Stage
    jobs: Jobs

    @staticmethod
    def read(
        run: Run, data: Path, ali: Path, prior: str, folder: Path, stage: Stage
    ) -> "AlignedData":
        """Check the alignments and the user's weights, and copy them to ``folder``."""
        base, lang = ModelDir(ali), LangDir(run.lang)
        lang.check_phones_match(ali)
        base.check_tree()
        dataset = Dataset(data, run.jobs, lang, pieces=2)
        labels = Labels.of(dataset, base, prior, folder)
        report_skipped(stage, dataset.skipped, dataset.size)
        return AlignedData(dataset, lang, base, labels, folder, stage, run.jobs)

    @staticmethod
    def of(run: Run, prior: str, stage: Stage) -> "AlignedData":
        """Return the training data. A run reads it once, so that its features stay cached."""
        if AlignedData not in run.shared:
            folder = run.scratch / "train"
            run.shared[AlignedData] = AlignedData.read(run, run.data, run.ali, prior, folder, stage)
        shared: AlignedData = run.shared[AlignedData]
        return dataclasses.replace(shared, stage=stage)

    def store(self, name: str, number: int, dtype: str = "<f8") -> FrameStore:
        """Name per-frame values of a round, counted from 1."""
        return FrameStore(self.folder / f"{name}.{number}", dtype)

    def run(self, function: Callable[[Task, Shard], Result], task: Task, name: str) -> Result:
        """Run a job over the shards."""
        return self.jobs.run(function, task, self.dataset.shards, self.stage, name)

    def counts(self, weights: FrameStore | None = None) -> Doubles:
        """Sum the weights of each pdf's frames, or else count them."""
        ids, total = self.labels.ids, np.zeros(self.base.tree.num_pdfs)
        for shard in self.dataset.shards:
            alignment, given = self.labels.read(shard)
            own = given * frame_weights(weights, shard)
            total += np.bincount(ids.pdf[alignment], own, len(total))
        return total
