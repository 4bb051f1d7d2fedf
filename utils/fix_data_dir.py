#!/usr/bin/env python3
"""Sort a data directory, and keep the utterances that all its files list.

It also drops repeated and malformed lines, removes Windows line ends and byte-order marks, and
derives spk2utt from utt2spk. Before it changes anything, it copies the files to DATA/.backup, or
to .backup.2, .backup.3 and so on: no backup is ever overwritten.

Example:
  utils/fix_data_dir.py data/train
"""

import dataclasses
import itertools
import logging
import os
import shutil
import tempfile
from collections.abc import Iterable
from pathlib import Path

from boostkit.cli import run
from boostkit.errors import BoostkitError, some
from boostkit.formats import moved
from boostkit.formats.corpus import data_checks, data_files
from boostkit.formats.text import write_keyed
from boostkit.jobs.stage import locked
from boostkit.options import Options, option

TASK = "Prepare"

log = logging.getLogger("boostkit.fix_data_dir")

# As in Kaldi, an utterance must be in these. Other files are only cut down to match.
_DECIDING = (
    *("feats.scp", "text", "segments", "wav.scp", "utt2lang", "utt2dur", "utt2num_frames"),
    *("cmvn.scp", "spk2gender"),
)


@dataclasses.dataclass(frozen=True)
class FixOptions(Options):
    """Files to treat besides the usual ones and those named utt2*, spk2* and reco2*."""

    utt_extra_files: tuple[str, ...] = option((), "more files that are keyed by utterance")
    spk_extra_files: tuple[str, ...] = option((), "more files that are keyed by speaker")


def complete_utterances(data: Path, tables: data_files.Tables) -> set[str]:
    kept = set(tables["utt2spk"])
    keys = data_files.keys_by_level(tables, kept)
    for name in (name for name in _DECIDING if name in tables):
        own = keys[data_files.level_of(name, tables)]
        if lacking := sorted(u for u in kept if own.get(u) not in tables[name]):
            log.warning("%s lacks %d utterances: %s.", data / name, len(lacking), some(lacking))
            kept.difference_update(lacking)
        if not kept:
            raise BoostkitError(
                f"no utterance would remain after {data / name}, so nothing was changed. "
                "Check that its keys are spelt as in utt2spk, or remove the file."
            )
    return kept


def back_up(data: Path, names: Iterable[str], staging: Path) -> Path:
    """Copy files into a folder that gets its name only when it is whole."""
    staging.mkdir()
    for name in names:
        if (data / name).exists():
            shutil.copyfile(data / name, staging / name)
    folders = (data / (f".backup.{n}" if n > 1 else ".backup") for n in itertools.count(1))
    return staging.rename(next(folder for folder in folders if not os.path.lexists(folder)))


def main(data: Path, *, opts: FixOptions) -> Path:
    levels = dict.fromkeys(opts.utt_extra_files, data_files.UTTERANCE)
    levels |= dict.fromkeys(opts.spk_extra_files, data_files.SPEAKER)
    if outside := [name for name in levels if os.path.basename(name) != name]:
        raise BoostkitError(f"extra files must be names inside {data}, not {some(outside)}.")
    names = {"utt2spk", *data_files.keyed_files(data), *(n for n in levels if (data / n).exists())}
    with locked(data), tempfile.TemporaryDirectory(prefix=".fix.", dir=data) as scratch:
        for script in filter(moved.is_script, (data / name for name in names)):
            moved.settle(script, rewrite=True)
        files = [data_checks.KeyedFile.read(data / name) for name in sorted(names)]
        for fault in (fault for file in files for fault in file.faults()):
            log.warning("%s", fault)
        tables = {file.path.name: file.table for file in files}
        if not (utt2spk := tables["utt2spk"]):
            raise BoostkitError(f"{data / 'utt2spk'}: lists no utterances, so nothing was changed.")
        fixed = data_files.restrict(tables, complete_utterances(data, tables), levels)
        for name, table in fixed.items():
            write_keyed(Path(scratch, name), table)
            if dropped := sorted(tables.get(name, table).keys() - table.keys()):
                log.info("%s loses %d lines: %s.", data / name, len(dropped), some(dropped))

        changed = [
            name
            for name in fixed
            if not (data / name).exists()
            or (data / name).read_bytes() != Path(scratch, name).read_bytes()
        ]
        outcome = "nothing needed fixing"
        if changed:
            outcome = f"the old files are in {back_up(data, fixed, Path(scratch, '.backup'))}"
        for name in changed:  # a link is replaced, so the directory that it points into stays as is
            os.replace(Path(scratch, name), data / name)
    log.info("kept %d of %d utterances; %s.", len(fixed["utt2spk"]), len(utt2spk), outcome)
    checked = (name for name in fixed if name in data_checks.CHECKED_FILES)
    remaining = {name: data_checks.KeyedFile(data / name, fixed[name]) for name in checked}
    for fault in data_checks.mismatches(remaining):
        log.warning("%s Make that file again, or remove it.", fault)
    if clash := data_checks.order_clash(data / "utt2spk", fixed["utt2spk"]):
        log.warning("%s", clash)
    return data


if __name__ == "__main__":
    run(main)
