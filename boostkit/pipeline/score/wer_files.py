"""Scoring files of hypotheses against a file of references, whatever their formats."""

import contextlib
import dataclasses
import functools
import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from boostkit.arrays import Array, Bools, Doubles
from boostkit.errors import BoostkitError, about, some
from boostkit.formats.hypotheses import markup
from boostkit.formats.hypotheses.ctm import Key, StmSegment, Transcription, spread
from boostkit.formats.hypotheses.glm import read_glm
from boostkit.formats.hypotheses.recording_names import is_audio_name, named_like, recording_of
from boostkit.formats.hypotheses.transcripts import (
    FORMATS,
    on_common_channels,
    read_transcription,
)
from boostkit.formats.streams import Name
from boostkit.formats.text import canonical, read_keyed
from boostkit.options import option
from boostkit.pipeline.decode.recording_ctm import (
    Placement,
    as_recordings,
    is_by_utterance,
    read_placements,
)
from boostkit.pipeline.prepare.own.listing import ListingOptions
from boostkit.pipeline.score.corpus_reference import Corpus, as_trained, read_corpus, read_reference
from boostkit.scoring import rewriting, segmenting
from boostkit.scoring.alignment import Rules, Step, is_optional
from boostkit.scoring.details import alignments
from boostkit.scoring.mapping import Mapper, split_hyphens
from boostkit.scoring.normalize import NormalizeOptions, rewriters
from boostkit.scoring.wer import MODES, WerResult, compute_wer

log = logging.getLogger(__name__)

REF_FORMATS = (*FORMATS, "corpus")

_ASTRAY = 1.0  # seconds from any segment, beyond which a word is probably of untranscribed speech

Words = dict[str, list[str]]
_Places = Mapping[str, slice | Array]
"""Per utterance, where its words are in the row of all the hypotheses' words."""


@dataclasses.dataclass(frozen=True)
class MatchOptions(ListingOptions, NormalizeOptions):
    """How references and hypotheses are read, and what counts as an error."""

    hyp_format: str = option("auto", "format of the hypotheses", choices=FORMATS)
    ref_format: str = option("auto", "format of the references", choices=REF_FORMATS)
    segments: Path | None = option(
        None, "a segments file, if only one side is of whole recordings; by default that beside REF"
    )
    orthography: Path | None = option(
        None, "an orthography file, or an ensemble with one: read both sides as training does"
    )
    cer: bool = option(False, "count characters, without spaces, instead of words")
    utt2spk: Path | None = option(None, "the speaker of each utterance, for results by speaker")
    rules: str = option(
        "auto",
        "whose alignment to follow; auto is sclite for STM, TRN and --glm",
        choices=("auto", "kaldi", "sclite"),
    )
    glm: Path | None = option(None, "a GLM file, whose rules rewrite both sides")
    split_hyphens: bool = option(False, "split words at inner hyphens, after any GLM rules")
    case_sensitive: bool = option(False, "under sclite's rules, tell capitals apart, as its -s")
    optional_words: bool = option(True, "under sclite's rules, (word) may be left out, as its -D")
    fragments: bool = option(False, "under sclite's rules, wor- equals word, as its -F")

    @property
    def unit(self) -> str:
        """What the rate is called."""
        return "CER" if self.cer else "WER"


@dataclasses.dataclass(frozen=True)
class WerOptions(MatchOptions):
    """What is compared with what."""

    mode: str = option(
        "strict", "a missing hypothesis is an error, is left out, or is empty", choices=MODES
    )


class Scored(NamedTuple):
    """A result, and the tokens that were compared."""

    result: WerResult
    references: Words
    hypotheses: Words
    rules: Rules
    confidences: Mapping[str, Doubles]
    """Of each utterance's tokens, if they were asked for."""

    def alignments(self) -> Iterator[tuple[str, list[Step]]]:
        """Yield each utterance with its steps."""
        return alignments(*self[:4])

    def judged(self) -> tuple[Doubles, Bools]:
        """Return the confidence of each word of the hypotheses, and whether it is right."""
        steps = [(key, step) for key, own in self.alignments() for step in own if step.hypothesis]
        confidences = [self.confidences[key][step.place] for key, step in steps]
        return np.array(confidences), np.array([step.kind == "correct" for _, step in steps], bool)


def _segment_names(segments: Sequence[StmSegment]) -> list[str]:
    names: dict[str, None] = {}
    for (recording, channel), _, start, end, _ in segments:
        name = f"{recording}-{channel}-{start:.2f}-{end:.2f}"
        while name in names:
            name += "+"
        names[name] = None
    return list(names)


class Scorer:
    """Holds the references, and scores any number of systems against them."""

    def __init__(self, ref: Name, options: MatchOptions) -> None:
        self._options, self._path = options, Path(str(ref).removeprefix("ark:"))
        self._named: set[str] = set()  # in a warning
        self._read_glm = functools.cache(read_glm)
        self._read_placements = functools.cache(read_placements)
        self._hold(read_reference(ref, options.ref_format, options))

    def _hold(self, reference: Corpus | Transcription) -> None:
        options = self._options
        self._corpus = reference if isinstance(reference, Corpus) else None
        self._is_spelt = bool(self._corpus)
        self._speller: rewriting.Rewriter | None = None
        given = reference.transcripts if isinstance(reference, Corpus) else reference
        is_sctk = bool(options.glm) or given.form in ("stm", "trn")
        self._given, self._rules = given, Rules()
        if options.rules == "sclite" or (options.rules == "auto" and is_sctk):
            self._rules = Rules(
                True, options.case_sensitive, options.optional_words, options.fragments
            )
        self._recordings = {name for name, _ in given.keys}
        self._segment_names = _segment_names(given.segments)
        self._tokens: dict[bool, Words] = {}

    @functools.cached_property
    def utt2spk(self) -> dict[str, str] | None:
        """The speakers that the options give, or else those of a corpus or an STM file."""
        if self._options.utt2spk:
            table = {canonical(k): v for k, v in read_keyed(self._options.utt2spk).items()}
            names = (*self._given.names(), *self._segment_names)
            return {name: table[canonical(name)] for name in names if canonical(name) in table}
        if self._corpus:
            return self._corpus.speakers
        speakers = [segment.speaker for segment in self._given.segments]
        whole = {name: name for name in self._given.names()} if speakers else {}
        return whole | dict(zip(self._segment_names, speakers, strict=True)) or None

    def _rewriters(
        self, use: str, given: Transcription, normalize: bool = True
    ) -> list[rewriting.Rewriter]:
        options, steps = self._options, list[rewriting.Rewriter]()
        if path := options.glm:
            mapper = Mapper(self._read_glm(path, (use, given.form)), options.case_sensitive)

            def mapped(words: Sequence[str]) -> list[rewriting.Block]:
                # As in SCTK, a rule cannot span words that have their own times.
                runs = [[word] for word in words] if given.has_word_times else [words]
                with about(f"{path}: the result of its rules for '{' '.join(words)[:60]}'"):
                    return [(len(run), mapper.rewrite(run)) for run in runs]

            steps.append(mapped)
        if options.split_hyphens:
            steps.append(rewriting.word_by_word(split_hyphens))
        keeps_optional = self._rules.optional_words and use == "ref"
        rules = options.normalize if normalize else ()
        if options.orthography:  # it knows better which marks are punctuation
            rules = tuple(rule for rule in rules if rule != "punctuation")
        steps += rewriters(rules, keeps_optional=keeps_optional)
        if self._is_spelt or options.orthography:
            if not self._speller:
                texts = list(map(" ".join, self._given.words().values()))
                self._speller = as_trained(texts, options.orthography)
            steps.append(self._speller)
        if options.cer:
            steps.append(rewriting.word_by_word(self._characters))
        return steps

    def _characters(self, word: str) -> list[str]:
        if self._rules.optional_words and is_optional(word):
            return [f"({character})" for character in canonical(word[1:-1])]
        return list(canonical(word))

    def _references(self, by_segment: bool) -> Words:
        if by_segment not in self._tokens:
            named = zip(self._segment_names, self._given.segments, strict=True)
            texts = {name: one.words for name, one in named if one.words is not None}
            texts = texts if by_segment else self._given.words()
            for step in self._rewriters("ref", self._given):
                texts = {key: rewriting.rewritten_words(own, step) for key, own in texts.items()}
            self._tokens[by_segment] = texts
        return self._tokens[by_segment]

    def _placements(self, given: Transcription) -> dict[str, Placement]:
        """Return the segments that were named, or else those of the references' data directory."""
        if self._options.segments:
            return self._read_placements(self._options.segments)
        folder = self._path if self._path.is_dir() else self._path.parent
        is_data = self._path.is_dir() or self._path.name in ("text", "stm")
        has_table = any((folder / name).is_file() for name in ("segments", "reco2file_and_channel"))
        is_needed = not any(name in self._recordings for name, _ in given.keys)
        return self._read_placements(folder) if is_data and has_table and is_needed else {}

    def read(self, hyp: Name) -> Transcription:
        """Read hypotheses, and join their utterances if the references are of whole recordings."""
        given = read_transcription(hyp, self._options.hyp_format, alternatives=True)
        if not self._corpus and self._options.ref_format == "auto":
            self._try_corpus(given)
        if self._options.hyp_format == "auto" and self._is_bare(given, hyp):
            log.info("%s names no utterance, and is read as the words of one recording.", hyp)
            words = [name for name, _ in given.keys] + given.timed.words
            rows = {(recording_of(hyp), ""): spread(words, np.nan, np.nan)}
            given = Transcription.of_rows(rows, "plain")._replace(is_named_by_file=True)
        return self.fitted(given, hyp)

    def _files(self) -> set[str]:
        """Return the names of the references' whole recordings."""
        placed = self._corpus.placements.values() if self._corpus else ()
        return {place.recording for place in placed} or self._recordings

    def _knows(self, given: Transcription) -> bool:
        """Tell whether the references know any of the hypotheses by name."""
        known = {*self._recordings, *self._files(), *(self._corpus.names if self._corpus else ())}
        given = named_like(given, known, any_case=True, reverse=self._given.is_named_by_file)
        return any(name in known for name, _ in given.keys)

    def _try_corpus(self, given: Transcription) -> None:
        """Go by the audio of a data directory or manifest, if the hypotheses are named for that."""
        path = self._path.parent if self._path.name == "text" else self._path
        has_audio = (path / "wav.scp").is_file() or (self._given.form == "json" and path.is_file())
        if not has_audio:
            return
        is_by_path = any(is_audio_name(n) and n not in self._recordings for n, _ in given.keys)
        if is_by_path or not (self._knows(given) or self._placements(given)):
            is_first = not self._tokens  # all systems must meet the same words
            with contextlib.suppress(BoostkitError):  # then the error is that no names agree
                self._hold(read_corpus(path, self._options))
                self._is_spelt = is_first

    def _is_bare(self, given: Transcription, hyp: Name) -> bool:
        """Tell the one line that ``transcribe`` prints for one file from a line of Kaldi text."""
        if given.form != "text" or given.keys[1:] or self._knows(given):
            return False
        if not self._corpus and (not given.keys or re.search(r"[\d_]", given.keys[0][0])):
            return False
        own = Transcription.of_rows({(recording_of(hyp), ""): []}, "plain")
        return len(self._files()) == 1 or self._knows(own._replace(is_named_by_file=True))

    def fitted(self, given: Transcription, name: object) -> Transcription:
        """Join utterances into recordings, if only the references are of those."""
        placements = {} if self._corpus else self._placements(given)
        is_other = placements and not is_by_utterance(self._given, placements)
        if is_other and is_by_utterance(given, placements):
            # Words that only fill their segment still belong to it for certain.
            return as_recordings(given, placements, name)._replace(has_word_times=True)
        return given

    def _by_segments(self, given: Transcription, placements: dict[str, Placement]) -> _Places:
        """Cut whole recordings into utterances: by the words' times, or else by their text."""
        spans: dict[Key, list[tuple[float, float, str]]] = {}
        for name, (recording, key, start, end) in placements.items():
            for alias in {key, (recording, "")}:
                spans.setdefault(alias, []).append((start, end, name))
        given = named_like(given, {recording for recording, _ in spans})
        places: dict[str, slice | Array] = {}
        astray = 0
        found = zip(given.keys, given.names(), given.spans(), given.parts(), strict=True)
        for key, name, span, timed in found:
            if not (own := sorted(spans.get(key) or spans.get((name, ""), []))):
                places[name] = span
                continue
            starts, ends, names = zip(*own, strict=True)
            if given.has_word_times and not (self._corpus and self._corpus.is_rough):
                (first, last), middles = np.array([starts, ends]), segmenting.middles(timed)
                chosen = segmenting.by_nearness(middles, first, last)
                outside = np.maximum(first[chosen] - middles, middles - last[chosen])
                astray += int((outside > _ASTRAY).sum())
            elif len(names) == 1:
                chosen = np.zeros(len(timed.words), np.int64)
            else:
                texts = [self._references(False).get(one, []) for one in names]
                chosen = segmenting.by_text(timed.words, texts, self._rules)
            parts = segmenting.members(chosen, len(names))
            places |= {one: span.start + part for one, part in zip(names, parts, strict=True)}
        if astray and "astray" not in self._named:
            self._named.add("astray")
            log.warning(
                "%d %s lie over %g s outside the segments of %s, and count as insertions. Is "
                "all the speech transcribed there?",
                *(astray, "characters" if self._options.cer else "words", _ASTRAY, self._path),
            )
        return places

    def _by_stm(self, given: Transcription, keys: list[Key], by_segment: bool) -> _Places:
        """Cut at the segments of the references, which have ``keys``, and drop the ignored."""
        names = dict(zip(keys, self._given.names(), strict=True))
        common = dict(zip(self._given.keys, keys, strict=True))
        segments: dict[Key, list[tuple[str, StmSegment]]] = {}
        for name, segment in zip(self._segment_names, self._given.segments, strict=True):
            segments.setdefault(common[segment.key], []).append((name, segment))
        places: dict[str, slice | Array] = {}
        for key, span, timed in zip(given.keys, given.spans(), given.parts(), strict=True):
            if key not in segments or np.isnan(timed.start).any():
                places[names.get(key, "-".join(key))] = span
                continue
            own = segments[key]
            chosen = segmenting.by_ends(segmenting.middles(timed), [one.end for _, one in own])
            parts = segmenting.members(chosen, len(own))
            scored = {
                name: span.start + part
                for (name, one), part in zip(own, parts, strict=True)
                if one.words is not None
            }
            whole = np.concatenate([np.zeros(0, np.int64), *scored.values()])
            places |= scored if by_segment else {names[key]: whole}
        return places

    def _places(self, given: Transcription, by_segment: bool) -> _Places:
        if corpus := self._corpus:
            keys = [(corpus.names.get(name, name), channel) for name, channel in given.keys]
            return self._by_segments(given._replace(keys=keys), corpus.placements)
        reference, placements = self._given, self._placements(given)
        is_cut = placements and is_by_utterance(reference, placements)
        if is_cut and not is_by_utterance(given, placements):
            return self._by_segments(given, placements)
        given = named_like(
            given,
            self._recordings,
            any_case=not self._rules.case_sensitive,
            reverse=reference.is_named_by_file,
        )
        if not any(channel for _, channel in reference.keys):
            return dict(zip(given.names(), given.spans(), strict=True))
        keys, own = on_common_channels([reference.keys, given.keys])
        if reference.segments:
            return self._by_stm(given._replace(keys=own), keys, by_segment)
        names = dict(zip(keys, reference.names(), strict=True))
        return {names.get(k, "-".join(k)): s for k, s in zip(own, given.spans(), strict=True)}

    def score(
        self,
        given: Transcription,
        name: object,
        mode: str = "strict",
        *,
        whole: bool = False,
        confidences: bool = False,
        is_normalized: bool = False,
    ) -> Scored:
        """Score what ``read`` returns. An utterance that a CTM lacks is one with no words.

        STM references are scored segment by segment, unless ``whole`` is set or the words have
        no times of their own. Then each channel of a recording is one utterance.
        """
        by_segment = bool(self._given.segments) and given.has_word_times and not whole
        references = self._references(by_segment)
        for step in self._rewriters("hyp", given, not is_normalized):
            given = rewriting.rewritten(given, step)
        places, (words, *_, sure) = self._places(given, by_segment), given.timed
        hypotheses = {
            key: words[own] if isinstance(own, slice) else [words[n] for n in own.tolist()]
            for key, own in places.items()
        }
        is_related = not hypotheses or not hypotheses.keys().isdisjoint(references)
        if given.form == "ctm" and mode != "present" and is_related:
            hypotheses |= {key: [] for key in references if key not in hypotheses}
        has_marks = any(map(markup.has_alternatives, (words, self._given.timed.words)))
        rules = self._rules if self._rules.is_sclite or has_marks or self._options.glm else None
        try:
            result = compute_wer(references, hypotheses, mode, rules)
        except BoostkitError as error:
            hint = " Whole recordings need --segments." * (
                not is_related and (given.has_times or given.is_named_by_file)
            )
            form = "" if is_related else f", read as {given.form}"
            raise BoostkitError(f"{name}{form}: {error}{hint}") from None
        if extra := [key for key in hypotheses if key not in references and key not in self._named]:
            self._named.update(extra)
            log.warning("%s: not in the reference, and so not scored: %s.", name, some(extra, 3))
        kept = {key: sure[own] for key, own in places.items()} if confidences else {}
        return Scored(result, references, hypotheses, self._rules, kept)

    def score_files(self, hyps: Sequence[Name], mode: str) -> Iterator[Scored]:
        """Score systems on the same utterances, so that they can be compared."""
        if not self._given.segments:
            yield from (self.score(self.read(hyp), hyp, mode) for hyp in hyps)
            return
        systems = list(map(self.read, hyps))
        if rough := [str(h) for h, s in zip(hyps, systems, strict=True) if not s.has_word_times]:
            log.info("%s has no times of words, so recordings are scored whole.", some(rough))
        for hyp, system in zip(hyps, systems, strict=True):
            yield self.score(system, hyp, mode, whole=bool(rough))
