#!/usr/bin/env python3
"""Copy some of the utterances of a data directory into a new one.

The arguments are SOURCE NUM_UTTS DEST, or SOURCE DEST with --spk-list or --utt-list. By default
the utterances are spread evenly over the sorted list, and are the ones that Kaldi picks. Audio
and features are not copied: the new scp files point at the old data.

Example:
  utils/subset_data_dir.py --shortest data/train 2000 data/train_2kshort
  utils/subset_data_dir.py --spk-list dev_speakers.txt data/train data/dev
"""

import dataclasses
import logging
import random
import shutil
from pathlib import Path

from boostkit.cli import run
from boostkit.errors import BoostkitError, some
from boostkit.formats.config import convert
from boostkit.formats.corpus import data_files
from boostkit.formats.corpus.data_dir import DataDir, group_by_speaker
from boostkit.formats.kaldi.scp import EntryReader
from boostkit.formats.text import (
    read_fields,
    read_keyed,
    read_lines,
    split_key,
    write_keyed,
    write_lines,
)
from boostkit.jobs.stage import Stage
from boostkit.options import Options, flag, option

TASK = "Prepare"

log = logging.getLogger("boostkit.subset_data_dir")


@dataclasses.dataclass(frozen=True)
class SubsetOptions(Options):
    """Ways to choose, of which at most one may be given."""

    first: bool = option(False, "take the first NUM_UTTS utterances")
    last: bool = option(False, "take the last NUM_UTTS utterances")
    shortest: bool = option(False, "take the NUM_UTTS shortest utterances")
    per_spk: bool = option(False, "take up to NUM_UTTS utterances of each speaker")
    speakers: bool = option(False, "take whole speakers at random, until there are NUM_UTTS")
    spk_list: Path | None = option(None, "take the speakers in the first column of this file")
    utt_list: Path | None = option(None, "take the utterances in the first column of this file")


def spread(names: list[str], count: int) -> list[str]:
    """Give each half of the list half of the picks, and an odd one to the later half."""
    if count in (0, len(names)):
        return names[:count]
    middle = len(names) // 2
    return spread(names[:middle], count // 2) + spread(names[middle:], count - count // 2)


def lengths(data: DataDir) -> dict[str, float]:
    """Return a measure of each utterance's length, from the cheapest source that has them all."""
    for name in ("utt2num_frames", "feats.scp", "utt2dur"):
        table, path = data.table(name) if data.has(name) else {}, data.path / name
        if not table.keys() >= data.utt2spk.keys():
            continue
        if name != "feats.scp":
            return {u: convert(table[u], float, f"{path}: key {u}") for u in data.utt2spk}
        with EntryReader() as entries:
            return {u: entries.shape(table[u], f"{path}: key {u}")[0] for u in data.utt2spk}
    raise BoostkitError(
        f"{data.path}: --shortest needs every utterance in utt2num_frames, feats.scp or utt2dur. "
        "Run make_mfcc first, or fix_data_dir if some utterances have no features."
    )


def by_count(data: DataDir, count: int, opts: SubsetOptions) -> list[str]:
    names, groups = list(data.utt2spk), list(group_by_speaker(data.utt2spk).values())
    if not 0 < count <= len(names):
        raise BoostkitError(
            f"{data.path} has {len(names)} utterances, so NUM_UTTS must be between 1 and "
            f"{len(names)}, not {count}."
        )
    if opts.first or opts.last:
        return names[:count] if opts.first else names[-count:]
    if opts.shortest:
        return sorted(names, key=lengths(data).__getitem__)[:count]
    if opts.per_spk:
        return [name for group in groups for name in group[:: max(1, len(group) // count)][:count]]
    if not opts.speakers:
        return spread(names, count)
    random.Random(0).shuffle(groups)
    chosen: list[str] = []
    while len(chosen) < count:
        chosen += groups.pop()
    return chosen


def by_list(data: DataDir, path: Path, *, speakers: bool) -> list[str]:
    listed = {fields[0] for _, fields in read_fields(path)}
    keys = data.utt2spk if speakers else {name: name for name in data.utt2spk}
    chosen = [name for name, key in keys.items() if key in listed]
    if not chosen:
        what = "speaker" if speakers else "utterance"
        raise BoostkitError(f"{path}: its first column names no {what} of {data.path}.")
    if unknown := sorted(listed - set(keys.values())):
        log.warning("%s: %d names are not in %s: %s.", path, len(unknown), data.path, some(unknown))
    return chosen


def reference_lines(stm: Path, tables: data_files.Tables) -> list[str]:
    """Return the comments of an STM file, and its lines about the recordings in the tables."""
    names = set(data_files.keys_by_level(tables, tables["utt2spk"])[data_files.RECORDING].values())
    files = tables.get("reco2file_and_channel", {}).values()
    names.update(split_key(value)[0] for value in files if value)
    return [line for _, line in read_lines(stm) if line[:2] == ";;" or split_key(line)[0] in names]


def main(source: Path, num_utts: str, dest: Path | None = None, *, opts: SubsetOptions) -> Path:
    if len(given := [flag(name) for name, value in vars(opts).items() if value]) > 1:
        raise BoostkitError(f"{' and '.join(given)} exclude each other. Give one of them.")
    data, names = DataDir(source), data_files.keyed_files(source)
    listing = opts.spk_list or opts.utt_list
    if listing and dest is None:
        dest, chosen = Path(num_utts), by_list(data, listing, speakers=bool(opts.spk_list))
    elif not listing and dest is not None:
        chosen = by_count(data, convert(num_utts, int, "NUM_UTTS"), opts)
    else:
        raise BoostkitError("give SOURCE NUM_UTTS DEST, or SOURCE DEST after a list option.")

    copied = [source / "frame_shift", source / "glm", *sorted(source.glob("conf/*"))]
    inputs = [*(source / name for name in [*names, "stm"]), *copied]
    stale = ["stm", "frame_shift", *(data_files.keyed_files(dest) if dest.is_dir() else ())]
    with Stage(dest, "subset_data_dir", inputs, [names, chosen], replaces=stale) as stage:
        if stage.done:
            return dest
        tables = {name: read_keyed(source / name, allow_empty=True) for name in names}
        tables = data_files.restrict(tables, chosen)
        for name, table in tables.items():
            write_keyed(stage.output / name, table)
        if data.has("stm"):
            write_lines(stage.output / "stm", reference_lines(source / "stm", tables))
        for path in filter(Path.is_file, copied):
            target = stage.output / path.relative_to(source)
            target.parent.mkdir(exist_ok=True)
            shutil.copyfile(path, target)
        log.info("%s has %d of the %d utterances.", dest, len(chosen), len(data.utt2spk))
    return dest


if __name__ == "__main__":
    run(main)
