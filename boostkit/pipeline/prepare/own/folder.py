"""The utterances of a folder of recordings and the files that say what is in them."""

import logging
import re
from collections.abc import Collection, Iterator
from pathlib import Path

from boostkit.errors import BoostkitError, some
from boostkit.formats import digests
from boostkit.formats.annotations.first_pass import UNSEGMENTED
from boostkit.formats.annotations.tiers import Interval, Tier, seconds_inside
from boostkit.formats.corpus.audio import SUFFIXES, audio_files, without_repeated_video
from boostkit.formats.own.stamp import stamp_file
from boostkit.pipeline.prepare.own.annotations import PLAIN, SUBTITLES, TIERED, read_speech
from boostkit.pipeline.prepare.own.items import (
    NO_TEXT,
    Item,
    Problems,
    RoughItem,
    UncheckedItem,
    scp_entry,
    tier_place,
)
from boostkit.pipeline.prepare.own.pairing import TRANSCRIPTS, Pair, pair_up
from boostkit.pipeline.prepare.own.speakers import key_part

log = logging.getLogger(__name__)

UNCLEAR = "Files in which several tiers could be the transcript. Choose with --tiers"
ALIGN_STAGE = "align_corpus"

_NUMBERED_VOICE = re.compile(r"(speaker|spk)[ _-]?(\d+|[a-z])", re.I)
_MOST_NAMED = 100


def speaker_of(tier: Tier, pair: Pair, known: Collection[str] = ()) -> str:
    """Name a tier's speaker. A program that numbers the voices starts again in each recording."""
    if tier.name and key_part(tier.name) in known:
        return tier.name
    if pair.transcript.suffix.lower() in SUBTITLES and _NUMBERED_VOICE.fullmatch(tier.speaker):
        return f"{pair.audio.parent.name} {pair.audio.stem} {tier.speaker}"
    return tier.speaker


def _content(items: list[Item]) -> tuple[tuple[float, float, str], ...]:
    return tuple(Interval(item.start, item.end, item.text) for item in items)


def _is_output(path: Path, corpus: Path) -> bool:
    """Tell whether a file lies in a folder of the corpus that ``align`` has written."""
    below = (folder for folder in path.parents if corpus in folder.parents)
    return any(stamp_file(folder, ALIGN_STAGE).exists() for folder in below)


class Folder:
    """A folder, or one recording or file of tiers."""

    def __init__(self, corpus: Path) -> None:
        files = audio_files(corpus, (*SUFFIXES, *TRANSCRIPTS)) if corpus.is_dir() else [corpus]
        recordings = without_repeated_video([p for p in files if p.suffix.lower() in SUFFIXES])
        homes = {path.parent for path in recordings}
        files = [path for path in files if path.parent in homes or not _is_output(path, corpus)]
        tiered = [path for path in files if path.suffix.lower() in TIERED]
        self.pairs, self._alone, self._lost = pair_up(recordings, tiered)
        self._transcripts = {
            path for path in files if path.suffix.lower() in TRANSCRIPTS and path.parent in homes
        }.union(tiered)
        self._corpus, self._used, self._left_out = corpus, set[str](), dict[str, str]()

    @property
    def has_plain_text(self) -> bool:
        """Whether any recording has a text file of its own."""
        return any(pair.transcript.suffix.lower() in PLAIN for pair in self.pairs)

    def _read(
        self, pair: Pair, wanted: str, encoding: str, problems: Problems, known: Collection[str]
    ) -> Iterator[Item]:
        if not (entry := scp_entry(pair.audio, problems)):
            return
        if isinstance(said := read_speech(pair.transcript, pair.origin, wanted, encoding), str):
            yield Item(str(pair.audio), entry, said)
            return
        kind: type[Item] = RoughItem if pair.transcript.suffix.lower() in SUBTITLES else Item
        self._left_out |= said.left_out
        if said.unclear:
            problems.add(UNCLEAR, f"{pair.transcript}: {some(said.unclear, _MOST_NAMED)}")
        elif said.unchecked is None and not any(tier.intervals for tier in said.speech):
            others = some(list(said.left_out), _MOST_NAMED)
            advice = f": choose among the tiers {others} with --tiers" if others else ""
            problems.add("Empty transcripts", f"{pair.transcript}{advice}")
        rows: list[tuple[type[Item], Tier]] = [(kind, tier) for tier in said.speech]
        for kind, tier in rows + [(UncheckedItem, tier) for tier in said.unchecked or ()]:
            if tier.intervals and pair.transcript.suffix.lower() in TIERED:
                self._used.add(tier.name)
            speaker = speaker_of(tier, pair, known)
            if tier.name == UNSEGMENTED and not speaker and any(t.speaker for t in said.speech):
                speaker = f"{pair.audio.parent.name} {pair.audio.stem} {UNSEGMENTED}"
            for start, end, text in tier.intervals:
                place = tier_place(pair.transcript, tier.name, start)
                if max(start, 0) < end:
                    yield kind(place, entry, text, speaker, max(start, 0.0), end)
                else:
                    problems.add("Annotations that take no time. Align or remove them", place)

    def _without_repeats(self, found: dict[Pair, list[Item]], problems: Problems) -> list[Item]:
        """Leave out what links alone bring in a second time."""
        originals, copies = dict[object, list[Path]](), list[str]()
        items, heard = list[Item](), dict[str, list[Interval]]()
        for pair, own in sorted(found.items(), key=lambda one: one[0].is_linked):
            same = originals.setdefault(_content(own), [])
            spans = [Interval(item.start, item.end, "") for item in own]
            if not pair.is_linked:
                same.append(pair.audio)
            elif own and (
                first := next((a for a in same if digests.same_content(a, pair.audio)), 0)
            ):
                copies.append(f"{pair.audio} (of {first})")
                continue
            elif own:
                earlier = heard.setdefault(own[0].audio, [])
                if 2 * seconds_inside(spans, earlier).sum() > sum(b - a for a, b, _ in spans):
                    heading = "Files that annotate the same speech as another. Keep one"
                    problems.add(heading, f"{pair.transcript}: {pair.audio}")
                    continue
                earlier += spans
            items += own
        if copies:
            log.warning(
                "%d recordings are left out, since they are exact copies of others, with the same "
                "transcripts: %s.",
                *(len(copies), some(copies, 2)),
            )
        return items

    def _report(self) -> None:
        lost = {path: name for path, name in self._lost.items() if path.suffix.lower() == ".eaf"}
        if lost:
            log.warning(
                "%d ELAN files are left out, since their recordings cannot be found: %s. To use "
                "one, put its recording beside it.",
                *(len(lost), some([f"{path} ({name})" for path, name in lost.items()], 3)),
            )
        used = {pair.transcript for pair in self.pairs}
        if unused := sorted(map(str, self._transcripts - used - lost.keys())):
            log.warning(
                "these files are not used as the transcript of any recording: %s.", some(unused)
            )
        if self._used:
            log.info("The speech is on these tiers: %s.", some(sorted(self._used), _MOST_NAMED))
        if ignored := sorted(f"{name} ({why})" for name, why in self._left_out.items()):
            log.warning("these tiers are ignored: %s. See --tiers.", some(ignored, _MOST_NAMED))

    def items(
        self, wanted: str, encoding: str, problems: Problems, known: Collection[str]
    ) -> list[Item]:
        """Read all transcripts. ``wanted`` is a regular expression for the tiers' names."""
        if self._lost and not (self.pairs or self._alone):
            lost = some([f"{path} ({name})" for path, name in self._lost.items()], 3)
            raise BoostkitError(f"no recording can be found for {lost}. Put each beside its file.")
        if not (self.pairs or self._alone):
            raise BoostkitError(f"{self._corpus} holds no recordings, no manifest and no wav.scp.")
        for audio in self._alone:
            problems.add(NO_TEXT, f"{audio}: write its words in {audio.stem}.txt")
        found, seen = dict[Pair, list[Item]](), set[Path]()
        for pair in self.pairs:
            if pair.transcript in seen:
                problems.add(
                    "Recordings that share a transcript with another. Keep one", pair.audio
                )
                continue
            seen.add(pair.transcript)
            try:
                found[pair] = list(self._read(pair, wanted, encoding, problems, known))
            except BoostkitError as error:
                problems.add("Transcripts that cannot be read", error)
        self._report()
        return self._without_repeats(found, problems)
