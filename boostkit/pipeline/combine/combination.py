"""What the steps that combine systems share: joining them by utterance, and writing the result.

Systems differ in their order and their number of jobs, and gzip cannot seek. So a first pass
spools each utterance's record to a scratch file, and a second reads the records by their offsets.
"""

import contextlib
import dataclasses
import itertools
import json
import logging
import shutil
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from boostkit.arrays import Doubles
from boostkit.combine.weights import WeightOptions, per_system, warn_of_absent
from boostkit.errors import BoostkitError, some
from boostkit.formats.hypotheses.ctm import TimedWords, ctm_lines
from boostkit.formats.kaldi.job_tables import has_table
from boostkit.formats.streams import open_output
from boostkit.formats.text import canonical, encode
from boostkit.jobs.executors import Jobs
from boostkit.jobs.splitting import split_evenly
from boostkit.jobs.stage import Stage
from boostkit.options import option
from boostkit.pipeline.decode.recording_ctm import RecordingOptions, write_recording_ctm

log = logging.getLogger(__name__)

_SHARD_UTTERANCES = 2000


@dataclasses.dataclass(frozen=True)
class CombinationOptions(WeightOptions):
    """How the systems' costs become posteriors, and how the systems are weighted."""

    lmwt: float = option(15.0, "weight of language model costs against acoustic costs", above=0)
    word_ins_penalty: float = option(0.0, "added to the language model cost of each word")
    posterior_scale: float | None = option(
        None, "divides acoustic cost + lmwt * LM cost; the LM weight if not given", above=0
    )
    system_lmwts: tuple[float, ...] = option(
        (), "an LM weight per system, in place of --lmwt", above=0
    )
    sharpness: tuple[float, ...] = option(
        (), "a factor per system on its log posteriors; above 1 favours its best path", above=0
    )
    frame_shift: float = option(0.01, "seconds per frame, before any subsampling", above=0)

    def scales(self, stated: Sequence[Doubles | None]) -> Doubles:
        """Return per system the factors of acoustic costs, LM costs and the number of words.

        ``stated`` has an item per system: the factors that it brings along, or None.
        """
        lmwts = per_system(self.system_lmwts, [self.lmwt] * len(stated), "--system-lmwts")
        sharpness = per_system(self.sharpness, [1.0] * len(stated), "--sharpness")
        rows = [
            np.array([1, lmwt, lmwt * self.word_ins_penalty]) / (self.posterior_scale or lmwt)
            if own is None
            else own
            for own, lmwt in zip(stated, lmwts, strict=True)
        ]
        return np.array(rows) * np.array(sharpness)[:, None]


class Combined(NamedTuple):
    """The files that a combination wrote."""

    text: Path
    ctm: Path
    recordings_ctm: Path | None
    """The CTM of whole recordings, if there were segments."""


def finish(out: Path, options: RecordingOptions) -> Combined:
    """Add any CTM of whole recordings to a finished combination."""
    return Combined(out / "text", out / "ctm", write_recording_ctm(out, options.segments))


def check_output(out: Path, systems: Sequence[Path], inputs: Sequence[Path]) -> None:
    """Refuse to write into a system, which is what a forgotten OUT would do."""
    written = {out.resolve() / "text", out.resolve() / "ctm"}
    if (
        has_table(out, "lat")
        or out.is_file()
        or out.resolve() in map(Path.resolve, systems)
        or any(path.resolve() in written for path in inputs if path.name in ("text", "ctm"))
    ):
        raise BoostkitError(f"{out} holds a system's output. Name a new directory last, as OUT.")


class Part(NamedTuple):
    """Some input files of one system, and the scratch file for their records."""

    system: int
    files: list[Path]
    spool: Path


Spooled = list[tuple[int, int, list[str], list[int]]]
"""Per part: its system, its number, and the keys and offsets of its records."""
Index = dict[str, list[tuple[int, int] | None]]
"""Per utterance and system: a part's number and an offset in its spool."""


class Portion(NamedTuple):
    """Utterances to decide on, and the folder for their ``text`` and ``ctm``."""

    places: Index
    spools: list[Path]
    folder: Path


def write_spool(part: Part, records: Iterable[tuple[str, Any]]) -> Spooled:
    """Store records that consist of a list of strings, then arrays. A record may be None."""
    keys, offsets = [], []
    with open_output(part.spool) as stream:
        for key, record in records:
            keys.append(key)
            offsets.append(stream.tell())
            strings, *arrays = record or [None]
            shapes = [(array.dtype.str, array.shape, array.nbytes) for array in arrays]
            stream.write(json.dumps([strings, shapes]).encode() + b"\n")
            stream.write(b"".join(array.tobytes() for array in arrays))
    return [(part.system, int(part.spool.name), keys, offsets)]


def _read_record(stream: IO[bytes], offset: int, kind: Any) -> Any:
    stream.seek(offset)
    strings, shapes = json.loads(stream.readline())
    arrays = [np.frombuffer(stream.read(n), dtype).reshape(shape) for dtype, shape, n in shapes]
    return None if strings is None else kind(strings, *arrays)


def _spell_alike(vocabularies: list[list[str]]) -> None:
    """Give words that differ only in Unicode's normal form the spelling of the first."""
    spellings: dict[str, str] = {}
    for words in vocabularies:
        if not "".join(words).isascii():
            words[:] = [spellings.setdefault(canonical(word), word) for word in words]


def read_spools(shard: Portion, kind: Any) -> Iterator[tuple[str, list[Any]]]:
    """Yield each utterance with every system's record, or None where a system has none."""
    streams: dict[int, IO[bytes]] = {}
    with contextlib.ExitStack() as stack:
        for key, places in shard.places.items():
            if len(streams) > 4 * len(places):  # systems may have thousands of parts
                stack.close()
                streams.clear()
            for part in {place[0] for place in places if place} - streams.keys():
                streams[part] = stack.enter_context(open(shard.spools[part], "rb"))
            records = [p and _read_record(streams[p[0]], p[1], kind) for p in places]
            _spell_alike([record[0] for record in records if record])
            yield key, records


def _join(spooled: Spooled, names: Sequence[Path], abstains: Sequence[bool]) -> Index:
    index: Index = {}
    spellings: dict[str, str] = {}
    for system, part, keys, offsets in spooled:
        for key, offset in zip(keys, offsets, strict=True):
            places = index.setdefault(
                spellings.setdefault(canonical(key), key), [None] * len(names)
            )
            if places[system]:
                raise BoostkitError(f"{names[system]} holds the utterance {key} twice. Keep one.")
            places[system] = part, offset
    if not index:
        raise BoostkitError(f"there are no utterances in {some([str(name) for name in names])}.")
    for system, name in enumerate(names):
        absent = [key for key in index if not index[key][system]]
        warn_of_absent(name, absent, len(index), abstains=bool(abstains) and abstains[system])
    return index


def gather(
    spool: Callable[[Any, Part], Spooled],
    task: Any,
    systems: Sequence[tuple[Path, list[list[Path]]]],
    stage: Stage,
    jobs: Jobs,
    abstains: Sequence[bool] = (),
) -> list[Portion]:
    """Run the first pass over each system's name and parts. Return shards in byte order."""
    listed = [(number, files) for number, (_, parts) in enumerate(systems) for files in parts]
    parts = [Part(*entry, stage.scratch / "spool" / str(n)) for n, entry in enumerate(listed)]
    names = [name for name, _ in systems]
    index = _join(jobs.run(spool, task, parts, stage, "read"), names, abstains)
    keys, spools = sorted(index, key=encode), [part.spool for part in parts]
    spans = split_evenly([1] * len(keys), max(jobs.count, len(keys) // _SHARD_UTTERANCES))
    return [
        Portion({key: index[key] for key in keys[span]}, spools, stage.scratch / f"result.{number}")
        for number, span in enumerate(spans)
    ]


def write_decisions(
    shard: Portion, decisions: Iterable[tuple[str, TimedWords]], subfolder: str = ""
) -> None:
    """Write one shard's ``text`` and ``ctm``."""
    folder = shard.folder / subfolder
    with open_output(folder / "text") as text, open_output(folder / "ctm") as ctm:
        for key, timed in decisions:
            text.write(encode(" ".join([key, *timed.words]) + "\n"))
            lines = ctm_lines(itertools.repeat((key, "1")), timed)
            ctm.write(encode("".join(f"{line}\n" for line in lines)))


def join_decisions(shards: Sequence[Portion], stage: Stage, subfolder: str = "") -> None:
    """Put the shards' files together as the stage's output."""
    for name in ("text", "ctm"):
        with open_output(stage.output / subfolder / name) as whole:
            for shard in shards:
                with open(shard.folder / subfolder / name, "rb") as part:
                    shutil.copyfileobj(part, whole)
    count = sum(len(shard.places) for shard in shards)
    log.info("Wrote %d utterances to %s and its ctm.", count, stage.directory / subfolder / "text")
