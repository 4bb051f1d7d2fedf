"""Ranking the words of an ensemble's training transcripts by how likely they are to be wrong.

Only the first learner is asked: later ones are trained to fit the very frames that are mislabelled.
"""

import dataclasses
import heapq
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from boostkit.arrays import Doubles, Ints
from boostkit.boosting.method import METHODS
from boostkit.errors import BoostkitError, some
from boostkit.formats.corpus.data_dir import DataDir
from boostkit.formats.corpus.lang_dir import LangDir
from boostkit.formats.kaldi.job_tables import has_table, job_files, read_job_table
from boostkit.formats.kaldi.keyed_archives import index_archive
from boostkit.formats.kaldi.scp import EntryReader
from boostkit.formats.own.ensemble import Ensemble, read_ensemble
from boostkit.lattices.nbest import nbest_paths
from boostkit.lattices.paths import arc_posteriors
from boostkit.lattices.trellis import Trellis
from boostkit.options import Options, flag, option
from boostkit.pipeline.store import feature_settings
from boostkit.pipeline.store.lattice_system import Interpreter, LatticeSystem, read_trellises
from boostkit.pipeline.store.model_dir import ModelDir
from boostkit.scoring.suspicion import blame, support, suspicion

_ACOUSTIC_SCALE = 0.1
_LEAST_SCORE = 0.005


@dataclasses.dataclass(frozen=True)
class SuspectOptions(Options):
    """Which transcripts, and how much of the ranking."""

    top: int = option(50, "number of words to list", least=1)
    data: Path | None = option(None, "the training data, if not where ensemble.json says")
    lang: Path | None = option(None, "the lang directory, if not where ensemble.json says")
    frame_shift: float = option(0.01, "seconds per frame, unless DATA/frame_shift has it", above=0)


class NoEvidenceError(BoostkitError):
    """The ensemble lacks something that the ranking needs."""


class Suspect(NamedTuple):
    """A word that may be wrong. Times are seconds from the start of the utterance."""

    utterance: str
    position: int
    """In the transcript, from 1."""
    word: str
    start: float
    end: float
    score: float
    heard: list[str] | None
    """What the recogniser has there, if it has a lattice."""


class Findings(NamedTuple):
    """The ranking, and what could not be ranked."""

    suspects: list[Suspect]
    transcripts: Mapping[str, list[str]]
    unknown: list[tuple[str, int]]
    """The words that the lexicon lacks, commonest first, with their counts."""
    unaligned: list[str]
    edited: list[str]
    """Utterances whose alignment does not spell the transcript as it is now."""
    data: Path


class _Aligned(NamedTuple):
    words: Ints
    spans: Ints
    blames: Doubles
    frames: int


def _locate(exp: Path, ensemble: Ensemble, name: str, given: Path | None, proof: str) -> Path:
    if given:
        return given
    recorded = ensemble.settings.get(name)
    if not isinstance(recorded, str):
        raise NoEvidenceError(
            f"{exp / 'ensemble.json'} names no {name} directory. Give {flag(name)}."
        )
    if not (exp / recorded / proof).is_file():
        raise NoEvidenceError(
            f"{exp / recorded / proof}: no such file. If the ensemble was moved, give {flag(name)}."
        )
    return exp / recorded


def _interpreter(ali: Path, lang: LangDir, frame_shift: float) -> Interpreter:
    lang.check_phones_match(ali)
    # The lexicon comes first, since it also shows whether a word is the one that was aligned.
    tables = [lang.path / "phones" / name for name in ("align_lexicon.int", "word_boundary.int")]
    if not (table := next((path for path in tables if path.is_file()), None)):
        raise NoEvidenceError(f"{tables[0]}: no such file. Make the directory with prepare_lang.")
    words, model = lang.path / "words.txt", ali / "final.mdl"
    return Interpreter(LatticeSystem(ali, words, model, table, frame_shift))


class _Ranker:
    """Goes once through the alignments and once through the lattices, keeping only words."""

    def __init__(self, learner: Path, data: Path, lang: Path, options: SuspectOptions) -> None:
        self.ali, self.lang, self.options = learner / "ali", LangDir(lang), options
        self.text = DataDir(data).text
        self.factor = ModelDir(self.ali).subsampling
        self.frame_shift = feature_settings.frame_shift(data, options.frame_shift) * self.factor
        self.interpreter = _interpreter(self.ali, self.lang, self.frame_shift)
        self.unaligned, self.edited = dict.fromkeys(self.text), list[str]()

    def aligned(self, scores: Path | None) -> Iterator[tuple[str, _Aligned]]:
        """Without frame scores, every frame has the loss 1."""
        entries, lang = index_archive(scores, "vector") if scores else {}, self.lang
        with EntryReader() as reader:
            for key, alignment in read_job_table(self.ali, "ali"):
                self.unaligned.pop(key, None)
                if not (self.text.get(key) and len(alignment)):
                    continue
                words = np.array([lang.words.get(w) or lang.oov for w in self.text[key]], np.int32)
                with self.interpreter.timing(f"{self.ali}: utterance {key}"):
                    spans = self.interpreter.timer.spelt_spans(words, alignment)
                if spans is None:
                    self.edited.append(key)
                    continue
                losses, where = np.ones(len(alignment)), f"{scores}: utterance {key}"
                if scores:
                    entry = entries.get(key)
                    losses = -reader.value(entry, "vector", where) if entry else np.zeros(0)
                    losses = losses[:: self.factor]
                    if len(losses) != len(alignment) or not np.isfinite(losses).all():
                        raise BoostkitError(
                            f"{where} is missing, not finite, or of another length than in "
                            f"{self.ali}. Run train_boost again."
                        )
                yield key, _Aligned(words, spans, blame(spans, losses), len(alignment))

    def _heard(self, lattice: Trellis, costs: Doubles, spans: Ints) -> list[list[str]]:
        """Return for each span the best path's words that share half of it, or of themselves."""
        _, arcs, own = self.interpreter.timer.spans(lattice, nbest_paths(lattice, costs, 1))
        names, places = self.interpreter.table.vocabulary(lattice.word[arcs], str(self.ali))
        shared = np.minimum(spans[:, 1:], own[:, 1]) - np.maximum(spans[:, :1], own[:, 0])
        halves = 2 * shared >= np.minimum(np.diff(spans), np.diff(own).T)
        return [[names[place] for place in places[row]] for row in halves]

    def suspects(self, key: str, aligned: _Aligned, lattice: Trellis | None) -> Iterator[Suspect]:
        """Score the words of one utterance that the lexicon has."""
        words, spans, blames, _ = aligned
        supports, heard = np.zeros(len(words)), None
        if lattice:
            costs = lattice.costs(_ACOUSTIC_SCALE)
            arcs = (
                self.interpreter.timer.arc_spans(lattice, costs),
                arc_posteriors(lattice, costs)[0],
            )
            supports, heard = (
                support(words, spans, lattice.word, *arcs),
                self._heard(lattice, costs, spans),
            )
        scores, seconds = suspicion(blames, supports), (spans * self.frame_shift).round(4)
        for n in np.flatnonzero((scores >= _LEAST_SCORE) & (words != self.lang.oov)).tolist():
            start, end = seconds[n].tolist()
            yield Suspect(
                key,
                n + 1,
                self.text[key][n],
                start,
                end,
                float(scores[n]),
                heard[n] if heard else None,
            )

    def all_suspects(self, scores: Path | None, denlats: Path | None) -> Iterator[Suspect]:
        """Yield the suspects of every utterance for which there is any evidence."""
        waiting = dict(self.aligned(scores))
        for archive in job_files(denlats, "lat") if denlats else ():
            for key, lattice in read_trellises(archive):
                if key in waiting and lattice:
                    if lattice.time[-1] != waiting[key].frames or not lattice.is_timed:
                        raise BoostkitError(
                            f"{archive}: utterance {key} has another length than in {self.ali}. "
                            "Run train_boost again."
                        )
                    with self.interpreter.timing(f"{archive}: key {key}"):
                        yield from self.suspects(key, waiting.pop(key), lattice)
        for key, aligned in waiting.items() if scores else ():
            yield from self.suspects(key, aligned, None)


def _evidence(learner: Path, method: str) -> tuple[Path | None, Path | None]:
    """Return the frame scores and the lattices, or None for either."""
    if not has_table(learner / "ali", "ali"):
        raise NoEvidenceError(f"{learner / 'ali'} has no alignments. train_boost makes them.")
    scores, denlats = learner / "weights/log_f.ark", learner / "denlats"
    by_frame = scores.is_file() and method in METHODS and METHODS[method].judges == "frames"
    if not (by_frame or has_table(denlats, "lat")):
        raise NoEvidenceError(
            f"{learner} has neither frame scores nor denominator lattices. "
            "Run train_boost with --method frame-anyboost; one round is enough."
        )
    if not has_table(denlats, "lat"):
        return scores, None
    ModelDir(learner / "ali").check_made(denlats)
    return scores if by_frame else None, denlats


def find_bad_transcripts(exp: Path, options: SuspectOptions) -> Findings:
    """Rank the training words of an ensemble, most suspect first."""
    ensemble = read_ensemble(exp)
    learner = exp / ensemble.learners[0].path
    evidence = _evidence(learner, ensemble.method)
    data = _locate(exp, ensemble, "data", options.data, "text")
    lang = _locate(exp, ensemble, "lang", options.lang, "words.txt")
    ranker = _Ranker(learner, data, lang, options)
    suspects = heapq.nsmallest(
        options.top, ranker.all_suspects(*evidence), key=lambda s: (-s.score, s[:2])
    )
    text, unaligned, edited = ranker.text, list(ranker.unaligned), ranker.edited
    if 2 * (len(unaligned) + len(edited)) > len(text):
        raise NoEvidenceError(
            f"{ranker.ali} has no alignment that spells the transcript for most utterances of "
            f"{data} ({some(unaligned + edited, 3)}). Give the --data and --lang of the training."
        )
    unknown = Counter(w for words in text.values() for w in words if w not in ranker.lang.words)
    return Findings(suspects, text, unknown.most_common(), unaligned, edited, data)
