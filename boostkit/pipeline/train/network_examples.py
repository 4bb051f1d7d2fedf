"""A network's training examples, in one file on disk from which batches are drawn at random."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from boostkit.acoustic.networks import Batch, in_input_order, inputs
from boostkit.arrays import Array, Doubles, Longs
from boostkit.features.distortion import Distortion
from boostkit.features.filterbank import FilterbankOptions
from boostkit.features.pipeline import AS_STORED
from boostkit.formats.own.network import STEP, Network
from boostkit.pipeline.store import feature_cache
from boostkit.pipeline.store.dataset import Dataset
from boostkit.pipeline.store.feature_settings import recorded_extractor
from boostkit.pipeline.train.ml_jobs import Labels

STRETCH = 48  # frames that a sequence is trained on
_RUN_UP = 12  # frames before them, which only set the state


class Stretches(NamedTuple):
    """The shape of a time-delay network's batch."""

    size: int
    frames: int
    reach: int
    """Further frames to each side, which are read and not labelled."""


class Examples(NamedTuple):
    """All utterances end to end, as the net reads them. Labels lag their frames by its delay."""

    rows: Array
    counts: Doubles
    """The summed weight of each output."""
    stride: int
    centres: Doubles | None = None
    """The frequencies of the bands, if the frames are those of a filterbank."""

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
        made = recorded_extractor(dataset.path)
        is_stored = labels.front_end.digest == AS_STORED.digest
        centres = made.centres if is_stored and isinstance(made, FilterbankOptions) else None
        return Examples(np.memmap(path, layout, "r"), counts, network.stride, centres)

    def batches(
        self, size: int, noise: float, rate: Callable[[float], float], random: np.random.Generator
    ) -> Iterator[Batch]:
        """Yield an epoch for an LSTM. ``rate`` maps the share that is done to a learning rate."""
        run_up, stretch = (-(-frames // self.stride) * self.stride for frames in (_RUN_UP, STRETCH))
        offsets = np.arange(-run_up, stretch).reshape(-1, 1, self.stride)
        first = random.integers(min(stretch, len(self.rows)))
        starts = random.permutation(np.arange(first, len(self.rows), stretch))
        for done in range(0, len(starts), size):
            places = offsets + starts[done : done + size, None]
            rows = np.asarray(self.rows[places % len(self.rows)])
            rows["weight"][: run_up // self.stride] = 0
            frames = rows["frame"] + noise * random.standard_normal(rows["frame"].shape, np.float32)
            yield Batch(frames, rows["label"], rows["weight"], rate(done / len(starts)))

    def starts(self, stretch: int, phases: int, random: np.random.Generator) -> Longs:
        """Cover the speech with stretches in random order, so many times and each a frame later."""
        starts = np.add.outer(np.arange(0, len(self.rows), stretch), np.arange(phases)).ravel()
        return random.permutation(starts + random.integers(stretch))

    def spaced_batches(
        self,
        starts: Longs,
        shape: Stretches,
        distortion: Distortion,
        rate: Callable[[float], float],
    ) -> Iterator[Batch]:
        """Yield an epoch for a time-delay network, in which every ``STEP``-th frame counts."""
        size, stretch, reach = shape
        offsets = np.arange(-reach, stretch - STEP + reach + 1)[:, None]
        frames, labels, weights = (np.asarray(self.rows[n]) for n in ("frame", "label", "weight"))
        for done in range(0, len(starts), size):
            own = starts[np.arange(done, done + size) % len(starts)]
            places = (own + np.rint(offsets * distortion.tempo(size)).astype(np.int64)) % len(
                frames
            )
            batch, counted = frames[places], places[reach:-reach:STEP]
            distortion.apply(batch)
            yield Batch(batch, labels[counted], weights[counted], rate(done / len(starts)))
