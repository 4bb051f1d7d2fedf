"""A network's training examples, in one file on disk from which batches are drawn at random."""

import mmap
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from boostkit.arrays import Array, Doubles, Ints, Longs
from boostkit.features.distortion import Distortion
from boostkit.features.pipeline import AS_STORED
from boostkit.formats.own.network import STEP, Network
from boostkit.networks.basics import Batch, in_input_order, inputs
from boostkit.networks.chain import StateBigram
from boostkit.pipeline.store import feature_cache
from boostkit.pipeline.store.dataset import Dataset
from boostkit.pipeline.store.feature_settings import recorded_extractor
from boostkit.pipeline.store.frame_store import FrameStore
from boostkit.pipeline.train.ml_jobs import Labels
from boostkit.pipeline.train.soft_labels import LIKELIEST

STRETCH = 48  # frames that a sequence is trained on
WIDE = 128
"""Features of more dimensions are an encoder's states."""
_RUN_UP = 12  # frames before them, which only set the state
_NEARBY = np.array([0, -1, 1, -2, 2, -3, 3])  # MMI lets a label be so many frames early or late
_LEAK = 0.1
_SOFT_SHARE = np.float32(0.7)  # of a frame's weight, if teachers have scored it
_BLOCK = 1 << 16  # rows


class Stretches(NamedTuple):
    """The shape of a time-delay network's batch."""

    size: int
    frames: int
    reach: int
    """Further frames to each side, which are read and not labelled."""


class LabelledSpeech(NamedTuple):
    """A data set and its labels."""

    dataset: Dataset
    labels: Labels
    is_guessed: bool = False
    soft: tuple[FrameStore, ...] = ()
    """Each teacher's soft labels."""


def _utterances(speech: LabelledSpeech, network: Network, layout: np.dtype) -> Iterator[Array]:
    """Yield the rows of each utterance that has any weight."""
    dataset, labels, _, stores = speech
    for shard in dataset.shards:
        features = feature_cache.features(shard, labels.front_end, keep=False)
        alignment, weights = labels.read(shard)
        outputs = network.outputs[labels.ids.pdf[alignment]]
        soft = [np.hsplit(store.read(shard), 2) for store in stores]
        for rows in map(shard.rows, range(len(shard.keys))):
            if weights[rows].any():
                own = np.zeros(rows.stop - rows.start + network.delay, layout)
                own["frame"] = inputs(network, features[rows])
                own["label"][network.delay :] = in_input_order(network, outputs[rows])
                own["weight"][network.delay :] = in_input_order(network, weights[rows])
                if soft:
                    states, shares = (np.hstack([one[n][rows] for one in soft]) for n in (0, 1))
                    own["states"], own["shares"] = network.outputs[states.astype(int)], shares
                yield own


class Examples(NamedTuple):
    """All utterances end to end, as the net reads them. Labels lag their frames by its delay."""

    rows: Array
    counts: Doubles
    """The summed weight of each output."""
    stride: int
    centres: Doubles | None = None
    """The frequencies of the bands, if the frames begin with those of a filterbank."""
    guessed: int = 0
    """So many of the last rows have labels that are guesses."""

    @staticmethod
    def write(path: Path, parts: Sequence[LabelledSpeech], network: Network) -> "Examples":
        """Leave out the utterances that have no weight."""
        frame = "frame", "f2" if len(network.mean) > WIDE else "f4", len(network.mean)
        count = LIKELIEST * len(parts[0].soft)
        soft = [("states", "i4", count), ("shares", "f2", count)] * bool(count)
        layout = np.dtype([frame, ("label", "i4"), ("weight", "f4"), *soft])
        counts, guesses = np.zeros(len(network.log_priors)), 0
        path.unlink(missing_ok=True)  # an earlier mapping of it must not shrink
        with open(path, "w+b") as file:
            for speech in sorted(parts, key=lambda speech: speech.is_guessed):
                for own in _utterances(speech, network, layout):
                    counts += np.bincount(own["label"], own["weight"], len(counts))
                    guesses += len(own) * speech.is_guessed
                    file.write(own.tobytes())
            file.flush()
            rows = np.ndarray(
                file.tell() // layout.itemsize,
                layout,
                mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ),
            )
        made = recorded_extractor(parts[0].dataset.path)
        is_stored = parts[0].labels.front_end.digest == AS_STORED.digest
        centres = made.centres if made and is_stored else None
        return Examples(rows, counts, network.stride, centres, guesses)

    def _forget(self) -> None:
        """Leave what has been read to the system's cache, so that this process stays small."""
        if isinstance(self.rows.base, mmap.mmap):
            self.rows.base.madvise(mmap.MADV_DONTNEED)

    def chain(self, step: int) -> StateBigram:
        """Count which label follows which, so many frames later."""
        states, arcs = len(self.counts), np.zeros(0, np.int64)
        counts: Array = np.zeros(0)
        for first in range(0, len(self.rows), _BLOCK):
            labels = self.rows["label"][first : first + _BLOCK + step].astype(np.int64)
            more = labels[:-step] * states + labels[step:]
            arcs, places = np.unique(np.append(arcs, more), return_inverse=True)
            counts = np.bincount(places, np.append(counts, np.ones(len(more))))
            self._forget()
        return StateBigram.of(states, arcs // states, arcs % states, counts, _LEAK)

    def _nearby(self, places: Longs) -> Ints:
        return np.asarray(self.rows["label"][(places[..., None] + _NEARBY) % len(self.rows)])

    def _targets(self, places: Longs) -> tuple[Array, Array]:
        """Return the labels and their weights. Any soft labels follow along a further axis."""
        labels, weights = self.rows["label"][places], self.rows["weight"][places]
        if "states" not in (self.rows.dtype.names or ()):
            return labels, weights
        shares = _SOFT_SHARE * self.rows["shares"][places].astype(np.float32)
        shares = np.dstack([1 - shares.sum(axis=2), shares])
        return np.dstack([labels, self.rows["states"][places]]), weights[..., None] * shares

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
            frames = rows["frame"] + noise * random.standard_normal(rows["frame"].shape, np.float32)
            rows = rows[run_up // self.stride :]
            nearby = self._nearby(places[-len(rows) :, :, self.stride // 2])
            self._forget()
            yield Batch(frames, rows["label"], rows["weight"], rate(done / len(starts)), nearby)

    def starts(
        self, stretch: int, phases: int, random: np.random.Generator, known_share: float = 0.0
    ) -> Longs:
        """Cover the speech with stretches in random order, so many times and each a frame later.

        The speech whose labels are known is repeated until it has its share.
        """
        known, firsts = len(self.rows) - self.guessed, np.arange(0, len(self.rows), stretch)
        if (lacking := round(known_share / (1 - known_share) * self.guessed - known)) > 0:
            firsts = np.append(firsts, random.integers(known, size=lacking // stretch))
        starts = np.add.outer(firsts, np.arange(phases)).ravel()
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
        frames = self.rows["frame"]
        for done in range(0, len(starts), size):
            own = starts[np.arange(done, done + size) % len(starts)]
            places = own + np.rint(offsets * distortion.tempo(size)).astype(np.int64)
            places %= len(frames)
            batch, counted = frames[places].astype(np.float32), places[reach:-reach:STEP]
            distortion.apply(batch)
            targets, nearby = self._targets(counted), self._nearby(counted)
            self._forget()
            yield Batch(batch, *targets, rate(done / len(starts)), nearby)
