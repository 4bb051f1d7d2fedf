"""What the methods for learners on a fixed tree share.

Their tables can be large, so only the next weights and the figures are kept, in ``EXP/N/weights``.
A run that goes on from there scores the earlier learners again, which trains nothing.
"""

import abc
import logging
from collections.abc import Sequence
from pathlib import Path

from boostkit.formats.kaldi.tables import write_table
from boostkit.jobs import codec
from boostkit.jobs.stage import Stage, portable
from boostkit.pipeline.boost.aligned_data import AlignedData, aligned_files
from boostkit.pipeline.boost.boost_options import StateMethodOptions
from boostkit.pipeline.boost.rounds import Member, Reweighting, Run, Sample, Verdict, latest_weights
from boostkit.pipeline.store.dataset import data_files
from boostkit.pipeline.store.frame_store import FrameStore
from boostkit.pipeline.store.model_dir import ModelDir

log = logging.getLogger(__name__)


def write_weights(data: AlignedData, weights: FrameStore) -> None:
    """Write ``weights.ark`` as the stage's output, in doubles: these weights span a wide range."""
    items = (item for shard in data.dataset.shards for item in weights.items(shard))
    write_table(data.stage.output / "weights.ark", items)


class States(Reweighting):
    """The stores called ``weights`` hold what each round trains on."""

    trainer = "fixed-tree"

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self.options = run.settings(StateMethodOptions)
        self._alphas: list[float] = []

    def stage(self, out: Path, inputs: Sequence[Path]) -> Stage:
        """Return a stage that depends on the aligned data, the method and further inputs."""
        files, token = aligned_files(self.run, self.options.frame_weights)
        return Stage(out, "weights", [*files, *inputs], (portable(self.options), token))

    def aligned(self, stage: Stage) -> AlignedData:
        """Return the training data."""
        return AlignedData.of(self.run, self.options.frame_weights, stage)

    def sample(self, number: int, members: Sequence[Member]) -> Sample:
        """Return all sentences, with the latest weights."""
        return Sample(self.run.data, self.user_weights, latest_weights(members), are_factors=True)

    @abc.abstractmethod
    def update(self, data: AlignedData, models: list[ModelDir], alphas: list[float]) -> Verdict:
        """Score the last model, given the others' alphas, and store the next round's weights."""

    def judge(self, members: Sequence[Member]) -> Verdict:
        """Bring the stores up to the latest learner, unless its verdict is known."""
        models, out = (
            [ModelDir(one.directory) for one in members],
            members[-1].directory / "weights",
        )
        dev = data_files(self.run.options.dev, self.run.lang) if self.run.options.dev else []
        with self.stage(out, [*(model.model_path for model in models), *dev]) as stage:
            if not stage.done:
                data = self.aligned(stage)
                for number in range(len(self._alphas) + 1, len(models) + 1):
                    verdict = self.update(data, models[:number], self._alphas)
                    self._alphas = verdict.alphas
                write_weights(data, data.store("weights", len(models) + 1))
                codec.save(stage.output / ".verdict.npz", tuple(verdict))
        verdict = Verdict(*codec.load(out / ".verdict.npz"))
        worded = (f"{name.replace('_', ' ')} {v:.5g}" for name, v in verdict.figures.items())
        log.info("Learner %d: %s, alpha %.4f.", len(models), ", ".join(worded), verdict.alphas[-1])
        return verdict
