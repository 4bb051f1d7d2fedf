"""A network's training examples, in one file on disk from which batches are drawn at random."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from boostkit.acoustic.networks import Batch, in_input_order, inputs
from boostkit.arrays import Array, Doubles, Floats
from boostkit.formats.own.network import STEP, Network
from boostkit.pipeline.store import feature_cache
from boostkit.pipeline.store.dataset import Dataset
from boostkit.pipeline.train.ml_jobs import Labels

_STRETCH = 48  # frames that a sequence is trained on
_POOL = 1 << 20  # random numbers, from which each batch takes a run
_RUN_UP = 12  # frames before them, which only set the state


class Examples(NamedTuple):
    """All utterances end to end, as the net reads them. Labels lag their frames by its delay."""

    rows: Array
    counts: Doubles
    """The summed weight of each output."""
    stride: int

    @staticmethod
    def write(path: Path, dataset: Dataset, labels: Labels, network: Network) -> "Examples":
        """Leave out the utterances that have no weight."""
        layout = np.dtype([("frame", "f4", len(network.mean)), ("label", "i4"), ("weight", "f4")])
        counts = np.zeros(len(network.log_priors))
        path.unlink(missing_ok=True)  # an earlier mapping of it must not shrink
        with open(path, "wb") as file:
            for shard in dataset.shards:
                features = feature_cache.features(shard, labels.front_end, keep=False)
                alignment, weights = labels.read(shard)
                outputs = network.outputs[labels.ids.pdf[alignment]]
                counts += np.bincount(outputs, weights, len(counts))
                for rows in map(shard.rows, range(len(shard.keys))):
                    if weights[rows].any():
                        own = np.zeros(rows.stop - rows.start + network.delay, layout)
                        own["frame"] = inputs(network, features[rows])
                        own["label"][network.delay :] = in_input_order(network, outputs[rows])
                        own["weight"][network.delay :] = in_input_order(network, weights[rows])
                        file.write(own.tobytes())
        return Examples(np.memmap(path, layout, "r"), counts, network.stride)

    def batches(
        self, size: int, noise: float, rate: Callable[[float], float], random: np.random.Generator
    ) -> Iterator[Batch]:
        """Yield an epoch for an LSTM. ``rate`` maps the share that is done to a learning rate."""
        run_up, stretch = (
            -(-frames // self.stride) * self.stride for frames in (_RUN_UP, _STRETCH)
        )
        offsets = np.arange(-run_up, stretch).reshape(-1, 1, self.stride)
        first = random.integers(min(stretch, len(self.rows)))
        starts = random.permutation(np.arange(first, len(self.rows), stretch))
        for done in range(0, len(starts), size):
            places = offsets + starts[done : done + size, None]
            rows = np.asarray(self.rows[places % len(self.rows)])
            rows["weight"][: run_up // self.stride] = 0
            frames = rows["frame"] + noise * random.standard_normal(rows["frame"].shape, np.float32)
            yield Batch(frames, rows["label"], rows["weight"], rate(done / len(starts)))

    def spaced_batches(
        self,
        size: int,
        reach: int,
        spoiling: tuple[float, float],
        rate: Callable[[float], float],
        random: np.random.Generator,
    ) -> Iterator[Batch]:
        """Likewise for a time-delay network: stretches in which every ``STEP``-th frame counts.

        ``spoiling`` is the noise on each frame, and the distortion of each stretch.
        """
        (noise, distortion), count = spoiling, len(self.rows)
        starts = np.add.outer(np.arange(0, count, _STRETCH), np.arange(STEP)).ravel()
        starts = random.permutation(starts + random.integers(_STRETCH))
        offsets = np.arange(-reach, _STRETCH - STEP + reach + 1)[:, None]
        frames, labels, weights = (np.asarray(self.rows[n]) for n in ("frame", "label", "weight"))
        dim = frames.shape[1]
        pool = random.standard_normal(_POOL + size * dim * max(dim, len(offsets)), np.float32)

        def normal(*shape: int) -> Floats:
            return pool[random.integers(_POOL) :][: int(np.prod(shape))].reshape(shape)

        for done in range(0, len(starts), size):
            own = starts[np.arange(done, done + size) % len(starts)]
            tempo = 1 + distortion / 3 * random.uniform(-1, 1, size)
            places = (own + np.rint(offsets * tempo).astype(np.int64)) % count
            batch, counted = frames[places], places[reach:-reach:STEP]
            if distortion:  # as if by another speaker, or after a worse adaptation
                mixed = batch.swapaxes(0, 1) @ normal(size, dim, dim) / np.float32(np.sqrt(dim))
                batch += distortion * (mixed.swapaxes(0, 1) + 0.7 * normal(size, dim))
            batch += noise * normal(*batch.shape)
            yield Batch(batch, labels[counted], weights[counted], rate(done / len(starts)))
