"""Guides for the search of a data set, from the lattices that another model made of it."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from boostkit.arrays import Array
from boostkit.formats.kaldi.job_tables import job_files
from boostkit.pipeline.store.dataset import Dataset, Shard
from boostkit.pipeline.store.frame_store import FrameStore
from boostkit.pipeline.store.lattice_system import read_trellises
from boostkit.pipeline.store.model_dir import ModelDir
from boostkit.search.guide import NO_GUIDE, Guide, likely_phones, phone_bits


class Guides(NamedTuple):
    """The guides of a data set, as jobs get them."""

    likely: FrameStore
    bit_of_pdf: Array
    beam: float

    def of(self, shard: Shard) -> Iterator[Guide]:
        """Yield each utterance's guide. One that had no lattice has none."""
        for _, likely in self.likely.items(shard):
            yield Guide(likely, self.bit_of_pdf, self.beam) if likely.any() else NO_GUIDE


class EarlierSearch(NamedTuple):
    """A decode directory of the same data, and the model that made it."""

    directory: Path
    system: ModelDir
    beam: float
    """For the phones that its lattices lack."""

    @property
    def files(self) -> list[Path]:
        """The files that a guided search depends on."""
        return job_files(self.directory, "lat")

    def guides(self, guided: ModelDir, dataset: Dataset, scratch: Path) -> Guides:
        """Read the lattices, for a model with the same phones."""
        bit_of_phone, bit_of_pdf = phone_bits(guided.transitions.ids)
        bit_of_id = bit_of_phone[self.system.transitions.ids.phone]
        table = (
            (key, likely_phones(trellis, bit_of_id), archive)
            for archive in self.files
            for key, trellis in read_trellises(archive)
            if trellis
        )
        (store := FrameStore(scratch / "guides", "<u8")).fill(dataset, table, "decoded frames")
        return Guides(store, bit_of_pdf, float(self.beam))
