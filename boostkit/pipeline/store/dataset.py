"""A data directory with features, cut into shards that each fit in memory."""

import copy
import dataclasses
import itertools
import logging
import os
from collections import Counter
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from boostkit.arrays import Ints, Longs, offsets_of
from boostkit.errors import BoostkitError, some
from boostkit.formats.corpus.data_dir import DataDir, group_by_speaker
from boostkit.formats.corpus.lang_dir import LangDir
from boostkit.formats.kaldi.scp import EntryReader, archive_of
from boostkit.formats.kaldi.tables import read_script
from boostkit.formats.text import encode, read_keyed, split_fields
from boostkit.jobs.executors import Jobs
from boostkit.jobs.splitting import split_evenly, split_speakers

log = logging.getLogger(__name__)

SHARD_FRAMES = 200_000
_MOST_UNKNOWN_WORDS = 0.5
_reported: set[str] = set()  # one run of train_boost reads the same transcripts many times


@dataclasses.dataclass(frozen=True, eq=False)
class Shard:
    """Some utterances of one job, in key order. Per-frame arrays hold them end to end."""

    owner: str
    """Names the ``Dataset``, for caches."""
    number: int
    job: int
    data: Path
    keys: list[str]
    speakers: list[str]
    cut_speakers: list[str]
    """Those who also have utterances in other shards."""
    bounds: Longs
    feats: list[str]
    cmvn: list[str]
    words: Ints
    word_bounds: Longs
    lattices: dict[str, list[str]] = dataclasses.field(default_factory=dict)
    """By table name, an scp entry for each utterance, or '' for none."""

    def rows(self, index: int) -> slice:
        """Return the frames of one utterance."""
        return slice(int(self.bounds[index]), int(self.bounds[index + 1]))

    def subsampled(self, factor: int) -> "Shard":
        """Return the shard as a learner sees it that scores one frame in ``factor``."""
        return dataclasses.replace(self, bounds=offsets_of(-(-np.diff(self.bounds) // factor)))

    def transcript(self, index: int) -> Ints:
        """Return the word ids of one utterance."""
        return self.words[self.word_bounds[index] : self.word_bounds[index + 1]]


def script_files(script: Path) -> list[Path]:
    """Return a script file and the files that it points into."""
    names = {archive_of(entry) for _, entry, _ in read_script(script)} if script.is_file() else ()
    return [script, *sorted(Path(name) for name in names if name)]


def data_files(data: Path, lang: Path | None = None) -> list[Path]:
    """List the files that a ``Dataset`` depends on."""
    if not (data / "feats.scp").is_file():
        advice = "Run make_mfcc or make_plp first." if data.is_dir() else "Check the path."
        raise BoostkitError(f"{data / 'feats.scp'}: no such file. {advice}")
    files = [data / "utt2spk", *script_files(data / "feats.scp"), *script_files(data / "cmvn.scp")]
    return files + ([data / "text", lang / "words.txt", lang / "oov.int"] if lang else [])


def word_ids(data: Path, lang: LangDir) -> dict[str, Ints]:
    """Look up the transcripts, and say how many words the lexicon lacks."""
    ids = {w: n for w, n in lang.words.items() if n and w not in ("<s>", "</s>", "#0")}
    unknown: Counter[str] = Counter()
    transcripts = {}
    for key, text in read_keyed(data / "text", allow_empty=True).items():
        words = split_fields(text)
        unknown.update(word for word in words if word not in ids)
        transcripts[key] = np.array([ids.get(word, lang.oov) for word in words], np.int32)
    if unknown:
        share = unknown.total() / sum(map(len, transcripts.values()))
        commonest = some([f"{word} ({count})" for word, count in unknown.most_common()])
        message = f"{data / 'text'}: {share:.1%} of words are not in {lang.path}: {commonest}."
        if share > _MOST_UNKNOWN_WORDS:
            raise BoostkitError(f"{message} {_likely_cause(unknown, ids)}")
        level = logging.DEBUG if message in _reported else logging.INFO
        log.log(level, "%s They are trained as the OOV word.", message)
        _reported.add(message)
    return transcripts


def _likely_cause(unknown: Counter[str], lexicon: Mapping[str, int]) -> str:
    folded, marks = {word.casefold() for word in lexicon}, "\"'.,;:!?()[]-\u2018\u2019\u201c\u201d"
    tests = {
        "upper and lower case": lambda word: word.casefold() in folded,
        "punctuation": lambda word: word.strip(marks) in lexicon,
        "case and punctuation": lambda word: word.strip(marks).casefold() in folded,
    }
    cured = {name: sum(n for w, n in unknown.items() if test(w)) for name, test in tests.items()}
    cause = max(cured, key=cured.__getitem__)
    if 2 * cured[cause] < unknown.total():
        return "Is the lexicon for another language or text encoding?"
    return f"The likely cause is {cause}: write the words as the lexicon does."


class Dataset:
    """The utterances that have a speaker, features and, given a lang directory, a transcript.

    Jobs hold whole speakers, as in Kaldi, and name the output archives. ``pieces`` is the least
    number of shards for each worker: more even out work whose cost is hard to predict.
    """

    def __init__(
        self, data: Path, jobs: Jobs, lang: LangDir | None = None, *, pieces: int = 1
    ) -> None:
        self.path = data
        self.skipped: dict[str, str] = {}
        """Why each unusable utterance is left out. Steps add to it."""
        directory = DataDir(data)
        self._speakers = directory.utt2spk
        self.size = len(self._speakers)
        self._feats = directory.table("feats.scp")
        if not directory.has("cmvn.scp"):
            raise BoostkitError(f"{data / 'cmvn.scp'}: no such file. Run compute_cmvn_stats first.")
        self._cmvn = directory.table("cmvn.scp")
        self._words = word_ids(data, lang) if lang else None
        self.frames = self._count_frames()
        self.shards = self._cut(jobs, pieces)
        self.num_jobs = min(jobs.count, len(set(self._speakers.values())))

    def _count_frames(self) -> dict[str, int]:
        frames: dict[str, int] = {}
        self.dim, script = 0, self.path / "feats.scp"
        with EntryReader() as entries:
            for key, speaker in self._speakers.items():
                if key not in self._feats:
                    self.skipped[key] = "not in feats.scp"
                    continue
                if self._words is not None and key not in self._words:
                    self.skipped[key] = "not in text"
                    continue
                rows, columns = entries.shape(self._feats[key], f"{script}: key {key}")
                if not rows:
                    self.skipped[key] = "no frames"
                    continue
                if key not in self._cmvn and speaker not in self._cmvn:
                    raise BoostkitError(
                        f"{self.path / 'cmvn.scp'} lacks the speaker {speaker} of utterance {key}. "
                        "Run compute_cmvn_stats again."
                    )
                if columns != (self.dim or columns):
                    raise BoostkitError(
                        f"{script}: utterance {key} has {columns} columns, but those before it "
                        f"have {self.dim}. Make all features with one configuration."
                    )
                frames[key], self.dim = rows, columns
        if not frames:
            reasons = some([f"{key} ({reason})" for key, reason in self.skipped.items()], 3)
            raise BoostkitError(f"{self.path}: no utterance of utt2spk is usable: {reasons}.")
        return frames

    def _cut(self, jobs: Jobs, pieces: int) -> list[Shard]:
        groups = list(group_by_speaker(self._speakers).values())
        cuts = split_speakers([len(group) for group in groups], jobs.count)
        totals = Counter(self._speakers[key] for key in self.frames)
        # Shards of one size, and a multiple of the workers in number, keep every worker busy.
        frames, owner = sum(self.frames.values()), os.urandom(8).hex()
        wanted = jobs.workers * max(pieces, -(-frames // (SHARD_FRAMES * jobs.workers)))
        shards: list[Shard] = []
        for job, (first, last) in enumerate(itertools.pairwise(cuts), 1):
            keys = [key for group in groups[first:last] for key in group if key in self.frames]
            keys.sort(key=encode)
            sizes = [self.frames[key] for key in keys]
            for part in split_evenly(sizes, max(1, round(wanted * sum(sizes) / frames))):
                shards.append(self._shard(owner, len(shards), job, keys[part], totals))
        return shards

    def _shard(
        self, owner: str, number: int, job: int, keys: list[str], totals: Counter[str]
    ) -> Shard:
        speakers = [self._speakers[key] for key in keys]
        words = [self._words[key] if self._words else np.zeros(0, np.int32) for key in keys]
        return Shard(
            *(owner, number, job, self.path, keys, speakers),
            cut_speakers=[name for name, n in Counter(speakers).items() if n < totals[name]],
            bounds=offsets_of([self.frames[key] for key in keys]),
            feats=[self._feats[key] for key in keys],
            cmvn=[self._cmvn.get(key) or self._cmvn[self._speakers[key]] for key in keys],
            words=np.concatenate(words),
            word_bounds=offsets_of(list(map(len, words))),
        )

    def shard_of(self, keys: list[str]) -> Shard:
        """Return a further shard, of utterances that one job must have together."""
        return self._shard(os.urandom(8).hex(), 0, 1, keys, Counter(self._speakers.values()))

    def subsampled(self, factor: int) -> "Dataset":
        """Return a view with one frame in ``factor``. It shares ``skipped`` and the lattices."""
        view = copy.copy(self)
        view.frames = {key: -(-frames // factor) for key, frames in self.frames.items()}
        view.shards = [shard.subsampled(factor) for shard in self.shards]
        return view

    def attach_lattices(self, name: str, entries: Mapping[str, str]) -> None:
        """Tell each shard where its utterances' lattices are."""
        for shard in self.shards:
            shard.lattices[name] = [entries.get(key, "") for key in shard.keys]
        self.skipped |= {key: f"no {name} lattice" for key in self.frames if key not in entries}
