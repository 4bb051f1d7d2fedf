"""Which transcript goes with which recording: by their names, or by ELAN's links."""

import contextlib
import itertools
import operator
import os
import re
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from boostkit.errors import BoostkitError
from boostkit.formats.annotations.elan import Link, link_to, read_links
from boostkit.formats.corpus.audio import SUFFIXES
from boostkit.formats.corpus.file_names import FileFinder
from boostkit.formats.text import canonical
from boostkit.pipeline.prepare.own.annotations import PLAIN, SUBTITLES, TIERED

TRANSCRIPTS = (*PLAIN, *TIERED, *SUBTITLES)
"""What may lie beside a recording, in any case. An earlier kind wins."""


class Pair(NamedTuple):
    """A recording and a file that says what is in it."""

    audio: Path
    transcript: Path
    origin: float = 0.0
    """The second of the recording at which the file's times begin."""
    is_linked: bool = False
    """Whether the recording was found through a link, and not beside the file by its name."""


class Pairing(NamedTuple):
    """How the files of a corpus belong together."""

    pairs: list[Pair]
    alone: list[Path]
    """Recordings that have no transcript."""
    lost: dict[Path, str]
    """Files of tiers whose recording is nowhere, and its name or what else is wrong."""


def _by_name(recordings: Sequence[Path]) -> dict[Path, Path]:
    """Find the file beside each recording: ``a.txt``, ``a.wav.txt``, or subtitles ``a.en.srt``."""
    finder, beside = FileFinder(), dict[tuple[Path, str, str], list[Path]]()
    for folder in {audio.parent for audio in recordings}:
        for name, stored in sorted(finder.names(folder).items(), reverse=True):
            stem, suffix = os.path.splitext(name)
            if suffix.lower() in TRANSCRIPTS and os.path.isfile(folder / stored):
                beside.setdefault((folder, stem, suffix.lower()), [folder / stored])
                match = re.fullmatch(r"(.+)(\.[a-z]{2,3})(-\w+)*\.(srt|vtt)", name)
                if match and match[2] not in SUFFIXES:
                    beside.setdefault((folder, match[1], "language"), []).append(folder / stored)
    found = {}
    for audio in recordings:
        stems = canonical(audio.stem), canonical(audio.name)
        files = (
            beside.get((audio.parent, s, k), []) for k in (*TRANSCRIPTS, "language") for s in stems
        )
        if len(paths := next(filter(None, files), [])) == 1:
            # Two recordings' names may differ only in their Unicode form.
            exact = audio.with_suffix(paths[0].suffix)
            found[audio] = exact if not exact.name.isascii() and exact.is_file() else paths[0]
    return found


def _folded(name: str) -> str:
    return canonical(name).casefold()


def _shared(one: Sequence[str], other: Sequence[str]) -> int:
    """Count the names with which two lists both start."""
    return len(list(itertools.takewhile(bool, map(operator.eq, one, other))))


def _links(transcript: Path) -> list[Link]:
    if transcript.suffix.lower() == ".eaf":
        with contextlib.suppress(BoostkitError):  # reading its tiers will report it
            return read_links(transcript)
    return []


def _sought(transcript: Path) -> str:
    try:
        links = read_links(transcript) if transcript.suffix.lower() == ".eaf" else []
    except BoostkitError:
        return "it is not a sound ELAN file"
    return next((p.name for link in links for p in link.paths[-1:]), "none has its name")


def _origin(audio: Path, links: Sequence[Link]) -> float:
    return link.origin if (link := link_to(audio, links)) else 0.0


class _Media:
    """Finds linked recordings, though the corpus has usually moved since they were linked."""

    def __init__(self, unclaimed: Iterable[Path]) -> None:
        self._finder, self._by_stem = FileFinder(), dict[str, list[Path]]()
        self._folders: dict[Path, dict[str, str]] = {}
        for audio in unclaimed:
            self._by_stem.setdefault(_folded(audio.stem), []).append(audio)

    def _at(self, path: Path, suffixes: Sequence[str] = ()) -> Path | None:
        """Look for a recording in any case, as Windows does, or else with one of ``suffixes``."""
        if path.suffix.lower() not in SUFFIXES:
            return None
        if found := self._finder.find(path):
            return found
        if path.parent not in self._folders:
            names = self._finder.names(path.parent).values()
            self._folders[path.parent] = {_folded(name): name for name in names}
        stored, stem = self._folders[path.parent], _folded(path.stem)
        same = (stored.get(stem + suffix) for suffix in (path.suffix.lower(), *suffixes))
        return next((path.with_name(name) for name in same if name), None)

    def _in_corpus(self, transcript: Path, path: Path) -> Path | None:
        """Of the recordings with that stem, take the one whose place fits better than any other."""

        def fit(audio: Path) -> tuple[int, ...]:
            tails = [[*map(_folded, one.parent.parts[::-1])] for one in (audio, path)]
            near = _shared(audio.parent.parts, transcript.parent.parts)
            is_beside, is_same = audio.parent == transcript.parent, audio.suffix == path.suffix
            return is_beside, _shared(*tails), near, is_same

        found = sorted(self._by_stem.get(_folded(path.stem), []), key=fit, reverse=True)
        return found[0] if found and (not found[1:] or fit(found[0]) > fit(found[1])) else None

    def find(self, transcript: Path, link: Link) -> Path | None:
        """Try the relative address, the file's own folder, the corpus, and the full address."""
        paths = [path for path in link.paths if path.name]
        places = [transcript.parent / path for path in paths if not path.is_absolute()]
        places += [transcript.parent / path.name for path in paths]
        for found in (
            map(self._at, places),
            (self._at(place, SUFFIXES) for place in places),
            (self._in_corpus(transcript, path) for path in paths),
            map(self._at, filter(Path.is_absolute, paths)),
        ):
            if audio := next(filter(None, found), None):
                return _plain(audio)
        return None


def _plain(path: Path) -> Path:
    """Resolve ``..`` as it is written, unless a symbolic link gives it another meaning."""
    short = Path(os.path.normpath(path))
    return short if short.is_file() and short.samefile(path) else path.resolve()


def identity(audio: Path) -> str:
    """Name a recording whatever its format, as a video and the sound saved from it are one."""
    return os.path.join(os.path.realpath(audio.parent), audio.stem)


def pair_of(transcript: Path, beside: Path | None) -> Pair | str:
    """Pair one file with the recording of its name or a linked one, or else say what is missing."""
    links, media = _links(transcript), _Media([])
    audio = beside or next(filter(None, (media.find(transcript, link) for link in links)), None)
    return (
        Pair(audio, transcript, _origin(audio, links), not beside) if audio else _sought(transcript)
    )


def pair_up(recordings: Sequence[Path], tiered: Collection[Path]) -> Pairing:
    """Pair recordings with the files beside them, and then the rest of ``tiered`` by their links.

    Of the recordings that one file links, the first sound is used. A TextGrid has no links, and
    takes the one recording of its name that lies elsewhere in the corpus.
    """
    named, real = _by_name(recordings), identity
    pairs, claimed, linked = list[Pair](), set(map(real, named)), set[str]()
    media, lost = _Media(a for a in recordings if a not in named), dict[Path, str]()
    unclaimed = set(map(real, recordings)) - claimed
    for audio, transcript in named.items():
        links = _links(transcript)
        found = {
            a: link for link in links[::-1] if unclaimed and (a := media.find(transcript, link))
        }
        linked |= set(map(real, found)) - {real(audio)}
        stems = {_folded(path.stem) for link in links for path in link.paths}
        others = [one for one in reversed(found) if real(one) in unclaimed]
        if others and _folded(audio.stem) not in stems:
            pairs.append(Pair(others[0], transcript, found[others[0]].origin, True))
            claimed.discard(real(audio))
        else:
            pairs.append(Pair(audio, transcript, _origin(audio, links)))
    for transcript in sorted(set(tiered) - set(named.values())):
        links = _links(transcript) or [Link(f"{transcript.stem}.wav", "")]
        usable = [(a, link) for link in links if (a := media.find(transcript, link))]
        linked |= {real(audio) for audio, _ in usable}
        if not usable:
            lost[transcript] = _sought(transcript)
        elif claimed.isdisjoint(real(audio) for audio, _ in usable):
            pairs.append(Pair(usable[0][0], transcript, _origin(usable[0][0], links), True))
    paired = {pair.audio for pair in pairs}
    return Pairing(
        pairs, [a for a in recordings if a not in paired and real(a) not in linked], lost
    )
