"""The data directory of a user's untranscribed speech, cut as ``transcribe`` cuts."""

import logging
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from boostkit.errors import BoostkitError, counted, some
from boostkit.features.extractor import Extractor
from boostkit.formats.backups import discard
from boostkit.formats.corpus.audio import audio_files, without_repeated_video
from boostkit.formats.corpus.data_files import Tables, restrict
from boostkit.formats.text import write_keyed, write_lines
from boostkit.jobs.executors import Jobs
from boostkit.jobs.splitting import split_evenly
from boostkit.jobs.stage import Stage
from boostkit.pipeline.prepare.own.items import Item, Problems, scp_entry
from boostkit.pipeline.prepare.own.known_speech import content_name, items_of, overlap
from boostkit.pipeline.prepare.own.speakers import key_part
from boostkit.pipeline.prepare.recordings import AudioSpan, spoken_spans
from boostkit.pipeline.prepare.utterance_audio import files_named
from boostkit.pipeline.store.archives import file_versions

log = logging.getLogger(__name__)

PART, STAGE = "untranscribed", "prepare_untranscribed"
_UNREADABLE, _SILENT, _KNOWN = "unreadable", "without speech", "also transcribed or repeated"


def list_audio(audio: Path, data_root: Path) -> tuple[list[Item], list[str]]:
    """List a file, a folder or a data directory. Also return the names that no script can hold."""
    if not audio.exists():
        raise BoostkitError(f"--untranscribed {audio}: no such file or folder.")
    if (audio / "wav.scp").is_file():
        return items_of(audio), []
    own, problems = data_root.resolve(), Problems()
    paths = without_repeated_video(audio_files(audio)) if audio.is_dir() else [audio]
    entries = [scp_entry(p, problems) for p in paths if not p.resolve().is_relative_to(own)]
    items = [Item(entry, entry, "") for entry in entries if entry]
    return items, [name for names in problems.values() for name in names]


def _new_speech(
    items: Iterable[Item], transcribed: Iterable[Item], left_out: Problems
) -> list[list[AudioSpan]]:
    """Return the spans of each recording that hold no speech which has been listed before."""
    names: dict[str, str] = {}
    taken, recordings = defaultdict(list), defaultdict(list)

    def name_of(item: Item) -> str:
        return names.get(item.audio) or names.setdefault(item.audio, content_name(item.audio))

    for item in transcribed:
        taken[name_of(item)].append(item.span)
    for item in items:
        name = name_of(item)
        if any(overlap(item.span, span) for span in taken[name]):
            left_out.add(_KNOWN, item.place)
            continue
        taken[name].append(item.span)
        # A name that other files do not affect lets a recording keep its features.
        speaker = f"{key_part(Path(item.audio).stem)[-40:]}_{name[:12]}"
        recordings[item.audio].append(AudioSpan(item.audio, speaker, item.start, item.end))
    return list(recordings.values())


def cut_recordings(
    task: tuple[Extractor, Path], recordings: list[list[AudioSpan]]
) -> tuple[list[AudioSpan], dict[str, list[str]]]:
    """Return the pieces of speech, and by their fault the recordings that have none."""
    pieces, left_out = list[AudioSpan](), Problems()
    for spans in recordings:
        try:
            pieces += (found := spoken_spans(spans, *task))
            if not found:
                left_out.add(_SILENT, spans[0].audio)
        except BoostkitError as error:
            left_out.add(_UNREADABLE, error)
    return pieces, dict(left_out)


def _tables(pieces: list[AudioSpan]) -> Tables:
    keyed = {f"{one.speaker}-{round(1000 * one.start):09}": one for one in pieces}
    tables = {
        "wav.scp": {one.speaker: str(one.audio) for one in pieces},
        "segments": {k: f"{one.speaker} {one.start:.5f} {one.end:.5f}" for k, one in keyed.items()},
        "utt2spk": {key: one.speaker for key, one in keyed.items()},
    }
    return restrict(tables, keyed)


def _notice(left_out: Problems, listing: Path) -> str:
    if not left_out:
        discard(listing)
        return ""
    write_lines(listing, left_out.lines())
    kinds = (f"{len(cases)} {fault} ({some(cases, 2)})" for fault, cases in left_out.items())
    return f"left out of the untranscribed speech: {'; '.join(kinds)}. {listing} lists them."


def prepare_untranscribed(
    audio: Path,
    unchecked: list[Item],
    transcribed: list[Item],
    data_root: Path,
    extractor: Extractor,
    jobs: Jobs,
) -> None:
    """Write ``DATA_ROOT/untranscribed``, in which each recording is a speaker.

    It gets the ``unchecked`` phrases of a first pass, and all of ``audio`` but the recordings that
    hold those or any ``transcribed`` speech.
    """
    items, misnamed = list_audio(audio, data_root)
    left_out = Problems({_UNREADABLE: misnamed} if misnamed else {})
    recordings = _new_speech([*unchecked, *items], transcribed, left_out)
    sources = file_versions(files_named(str(spans[0].audio) for spans in recordings))
    settings = [span for spans in recordings for span in spans], sources, extractor
    with Stage(data_root, STAGE, [], settings, in_place=True) as stage:
        if stage.done:
            return
        pieces = list[AudioSpan]()
        if recordings:
            shards = [recordings[p] for p in split_evenly([1] * len(recordings), 16 * jobs.count)]
            task = extractor, stage.scratch.absolute()
            pieces, faults = jobs.run(cut_recordings, task, shards, stage, "cut_at_pauses")
            for fault, cases in faults.items():
                left_out.setdefault(fault, []).extend(cases)
        if notice := _notice(left_out, stage.log_file.with_suffix(".left_out")):
            log.warning("%s", notice)
        if not pieces:
            raise BoostkitError(
                f"--untranscribed {audio} holds no speech that can be used. Name a folder of other "
                "recordings, or take the option back with --untranscribed ''."
            )
        for name, table in _tables(pieces).items():
            write_keyed(stage.output / PART / name, table)
        files = counted(len({one.speaker for one in pieces}), "recording")
        minutes = sum(one.end - one.start for one in pieces) / 60
        log.info("%s: %s of %s, %.1f minutes.", PART, counted(len(pieces), "piece"), files, minutes)
