"""The data directories of a user's corpus: which utterance goes where, and writing them."""

import logging
import os
from collections import defaultdict
from collections.abc import Collection
from pathlib import Path

from boostkit.errors import BoostkitError, counted, some
from boostkit.formats.corpus.data_files import restrict
from boostkit.formats.text import read_fields, write_keyed
from boostkit.pipeline.prepare.own import checks, plan
from boostkit.pipeline.prepare.own.checks import Checked
from boostkit.pipeline.prepare.own.known_speech import LearntSpeech, overlap
from boostkit.pipeline.prepare.own.listing import Item, Problems

log = logging.getLogger(__name__)

PARTS = ("train", "dev", "long")
FILES = ("wav.scp", "segments", "text", "utt2spk", "spk2utt")
FEWEST_UTTERANCES = 10


def refuse_to_overwrite(
    data_root: Path,
    inputs: list[Path],
    stage: str = "prepare_custom",
    parts: Collection[str] = (*PARTS, "local/dict"),
) -> None:
    """Keep the output away from the inputs, and from data directories of the user's own."""
    folders = [(data_root / name).resolve() for name in (*parts, "local")]
    for given in inputs:
        if any(map(given.resolve().is_relative_to, folders)):
            raise BoostkitError(f"{given} would be overwritten in {data_root}. Work elsewhere.")
    if data_root.is_file():
        raise BoostkitError(f"{data_root} is a file. The last argument is the output folder.")
    if any((data_root / f".{stage}.{state}").exists() for state in ("done", "work")):
        return
    # Even with copies kept, the other files of such a folder would not fit the new ones.
    for name in parts:
        if theirs := sorted((data_root / name).glob("[!.]*")):
            raise BoostkitError(
                f"{theirs[0].parent} already holds {some([path.name for path in theirs], 3)}, "
                "which prepare-custom did not write. Choose another output folder or --workdir."
            )


def _listed(data_root: Path, table: str, parts: Collection[str]) -> set[str]:
    files = filter(Path.is_file, (data_root / name / table for name in parts))
    return {fields[0] for path in files for _, fields in read_fields(path)}


def earlier_speakers(data_root: Path) -> set[str]:
    """Return the speakers of the last preparation."""
    return _listed(data_root, "spk2utt", PARTS)


def earlier_dev(data_root: Path, keys: Collection[str]) -> set[str]:
    """Return what the last preparation held out, if it divided just these utterances."""
    is_same = _listed(data_root, "utt2spk", ("train", "dev")) == set(keys)
    return _listed(data_root, "utt2spk", ["dev"]) if is_same else set()


def _recording(item: Item) -> object:
    """Know a file under any of its names."""
    try:
        status = os.stat(item.audio)
    except (OSError, ValueError):
        return item.audio
    return (status.st_dev, status.st_ino) if status.st_ino else item.audio


def note_shared_speech(own: list[Item], others: list[Item], flag: str, fatal: Problems) -> None:
    """Refuse speech to measure on that is also learnt or tuned on."""
    spans = defaultdict(list)
    for item in others:
        spans[_recording(item)].append(item.span)
    for item in own:
        if any(overlap(item.span, span) for span in spans[_recording(item)]):
            heading = f"Speech of {flag} that is also trained or tuned on. Keep the corpora apart"
            fatal.add(heading, item.place)


def with_new_keys(own: list[Item], others: list[Item]) -> list[Item]:
    """Rename the utterances whose keys another corpus has."""
    theirs = {item.key for item in others}
    taken, renamed = theirs | {item.key for item in own}, []
    for item in own:
        key = item.key
        while item.key in theirs and key in taken:
            key += "-dev"
        taken.add(key)
        renamed.append(item._replace(key=key))
    return renamed


def uncut(usable: list[Checked], problems: Problems) -> list[Checked]:
    """Return those that can be decoded whole, as the speech to tune or test on is."""
    heading = f"Over {checks.LONGEST_SECONDS} s to decode in one piece. Mark segments in them"
    for one in usable:
        if one.seconds > checks.LONGEST_SECONDS:
            problems.add(heading, one.item.place)
    return [one for one in usable if one.seconds <= checks.LONGEST_SECONDS]


def split(
    usable: list[Checked], dev: list[Checked], data_root: Path, learnt: LearntSpeech | None = None
) -> dict[str, list[Checked]]:
    """Put each utterance in one of ``PARTS``, and return those parts that have any.

    Without a ``dev`` set, some are held out: the same as before, so that nothing is trained again.
    """
    long = checks.too_long(usable)
    cut = {one.item.key for one in long}
    short, held = [one for one in usable if one.item.key not in cut], set[str]()
    if not dev and len(short) >= FEWEST_UTTERANCES:
        held = earlier_dev(data_root, [one.item.key for one in short]) or plan.hold_out(short)
        if learnt:
            known = {one.item.key for one in short if learnt.has(one.item)}
            held = plan.hold_out_unlearnt(short, held, known)
    if long:
        log.warning(
            "%d recordings last over %d s, with one transcript or with subtitles. They are in the "
            "folder long, to be cut by cut-long-recordings, which boostkit run custom does.",
            *(len({one.item.audio for one in long}), checks.LONGEST_SECONDS),
        )
    train, out = ([one for one in short if (one.item.key in held) == b] for b in (False, True))
    return {name: part for name, part in zip(PARTS, (train, dev or out, long), strict=True) if part}


def write_parts(root: Path, parts: dict[str, list[Checked]]) -> None:
    """Write a data directory for each part."""
    everything = [one for part in parts.values() for one in part]
    items = [one.item for one in everything]
    tables = {
        "text": {one.item.key: " ".join(one.words) for one in everything},
        "utt2spk": {item.key: item.speaker for item in items},
        "wav.scp": {item.key: item.audio for item in items},
    }
    if any((item.start, item.end) != (0, -1) for item in items):
        names = {item.audio: item.key for item in reversed(items)}
        tables["wav.scp"] = {name: audio for audio, name in names.items()}
        tables["segments"] = {i.key: f"{names[i.audio]} {i.start:.3f} {i.end:.3f}" for i in items}
    for name, part in parts.items():
        for file, table in restrict(tables, [one.item.key for one in part]).items():
            write_keyed(root / name / file, table)
        speakers, minutes = {one.item.speaker for one in part}, sum(o.seconds for o in part) / 60
        sizes = name, counted(len(part), "utterance"), counted(len(speakers), "speaker"), minutes
        log.info("%s: %s of %s, %.1f minutes.", *sizes)
