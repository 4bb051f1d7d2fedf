"""Scoring files of hypotheses against a file of references, whatever their formats."""

import contextlib
import functools
import logging
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from boostkit.arrays import Array, Bools, Doubles
from boostkit.errors import BoostkitError, some
from boostkit.formats.hypotheses import markup
from boostkit.formats.hypotheses.ctm import Key, StmSegment, Transcription, spread
from boostkit.formats.hypotheses.recording_names import is_audio_name, named_like, recording_of
from boostkit.formats.hypotheses.transcripts import (
    on_common_channels,
    read_transcription,
)
from boostkit.formats.streams import Name
from boostkit.pipeline.decode.recording_ctm import (
    Placement,
    as_recordings,
    is_by_utterance,
    read_placements,
)
from boostkit.pipeline.score.corpus_reference import looks_like_corpus, read_corpus, read_reference
from boostkit.pipeline.score.references import MatchOptions, References, Words
from boostkit.scoring import rewriting, segmenting
from boostkit.scoring.alignment import Rules, Step
from boostkit.scoring.details import alignments
from boostkit.scoring.wer import WerResult, compute_wer

log = logging.getLogger(__name__)

_ASTRAY = 1.0  # seconds from any segment, beyond which a word is probably of untranscribed speech

_Places = Mapping[str, slice | Array]
"""Per utterance, where its words are in the row of all the hypotheses' words."""


class ScoredTokens(NamedTuple):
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


class ReferenceScorer:
    """Holds the references, and scores any number of systems against them."""

    def __init__(self, ref: Name, options: MatchOptions, *, prefers_corpus: bool = False) -> None:
        self.options, self.path = options, Path(str(ref).removeprefix("ark:"))
        self._named: set[str] = set()  # in a warning
        self._read_placements = functools.cache(read_placements)
        prefers_corpus |= bool(options.orthography or options.tiers or options.encoding)
        reference = read_reference(ref, options.ref_format, options, prefers_corpus=prefers_corpus)
        self.references = References(reference, options)
        self._has_scored = False

    def _placements(self, given: Transcription) -> dict[str, Placement]:
        """Return the segments that were named, or else those of the references' data directory."""
        if self.options.segments:
            return self._read_placements(self.options.segments)
        folder = self.path if self.path.is_dir() else self.path.parent
        is_data = self.path.is_dir() or self.path.name in ("text", "stm")
        has_table = any((folder / name).is_file() for name in ("segments", "reco2file_and_channel"))
        is_needed = not any(name in self.references.recordings for name, _ in given.keys)
        return self._read_placements(folder) if is_data and has_table and is_needed else {}

    def read(self, hyp: Name) -> Transcription:
        """Read hypotheses, and join their utterances if the references are of whole recordings."""
        given = read_transcription(hyp, self.options.hyp_format, alternatives=True)
        if not self.references.corpus and self.options.ref_format == "auto":
            self._try_corpus(given)
        if self.options.hyp_format == "auto" and self._is_bare(given, hyp):
            log.info("%s names no utterance, and is read as the words of one recording.", hyp)
            words = [name for name, _ in given.keys] + given.timed.words
            rows = {(recording_of(hyp), ""): spread(words, np.nan, np.nan)}
            given = Transcription.of_rows(rows, "plain")._replace(is_named_by_file=True)
        return self.fitted(given, hyp)

    def _files(self) -> set[str]:
        """Return the names of the references' whole recordings."""
        placed = self.references.corpus.placements.values() if self.references.corpus else ()
        return {place.recording for place in placed} or self.references.recordings

    def _is_key(self, first: str) -> bool:
        """Tell an utterance's name from a word, by marks that the references' words lack."""
        words = self.references.given.timed.words
        has_tone_digits = 4 * sum(w[-1:].isdigit() and not w.isdigit() for w in words) > len(words)
        return "_" in first or (any(map(str.isdigit, first)) and not has_tone_digits)

    def _knows(self, given: Transcription) -> bool:
        """Tell whether the references know any of the hypotheses by name."""
        known = {
            *self.references.recordings,
            *self._files(),
            *(self.references.corpus.names if self.references.corpus else ()),
        }
        if given.form == "text" and len(given.keys) == 1 and not self._is_key(given.keys[0][0]):
            known.add("")  # so that a lone file does not claim a line whatever its first word
        given = named_like(
            given, known, any_case=True, reverse=self.references.given.is_named_by_file
        )
        return any(name in known for name, _ in given.keys)

    def _try_corpus(self, given: Transcription) -> None:
        """Go by the audio of bare transcripts, if the hypotheses are named for that."""
        path = self.path.parent if self.path.name == "text" else self.path
        is_json = self.references.given.form == "json" and path.is_file()
        is_folder = path.is_dir() and looks_like_corpus(path)
        if not (is_json or is_folder or (path / "wav.scp").is_file()):
            return
        is_by_path = any(
            is_audio_name(n) and n not in self.references.recordings for n, _ in given.keys
        )
        if is_by_path or not (self._knows(given) or self._placements(given)):
            with contextlib.suppress(BoostkitError):  # then the error is that no names agree
                corpus = read_corpus(path, self.options)
                # All systems must meet the same words.
                self.references = References(corpus, self.options, as_typed=self._has_scored)
        elif is_folder and not (self.options.normalize or self._has_scored):
            own, heard = ({*"".join(one.timed.words)} for one in (self.references.given, given))
            if any(mark.isupper() or mark in ".,?!" for mark in own - heard):
                log.warning(
                    "%s is scored as typed, so its capitals and punctuation count as errors. "
                    "Add --ref-format corpus to read it as training does.",
                    path,
                )

    def _is_bare(self, given: Transcription, hyp: Name) -> bool:
        """Tell the one line that ``transcribe`` prints for one file from a line of Kaldi text."""
        if given.form != "text" or given.keys[1:] or self._knows(given):
            return False
        if not self.references.corpus and (not given.keys or self._is_key(given.keys[0][0])):
            return False
        own = Transcription.of_rows({(recording_of(hyp), ""): []}, "plain")
        return len(self._files()) == 1 or self._knows(own._replace(is_named_by_file=True))

    def fitted(self, given: Transcription, name: object) -> Transcription:
        """Join utterances into recordings, if only the references are of those."""
        placements = {} if self.references.corpus else self._placements(given)
        is_other = placements and not is_by_utterance(self.references.given, placements)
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
            if given.has_word_times and not (
                self.references.corpus and self.references.corpus.is_rough
            ):
                (first, last), middles = np.array([starts, ends]), segmenting.middles(timed)
                chosen = segmenting.by_nearness(middles, first, last)
                outside = np.maximum(first[chosen] - middles, middles - last[chosen])
                astray += int((outside > _ASTRAY).sum())
            elif len(names) == 1:
                chosen = np.zeros(len(timed.words), np.int64)
            else:
                texts = [self.references.tokens(False).get(one, []) for one in names]
                chosen = segmenting.by_text(timed.words, texts, self.references.rules)
            parts = segmenting.members(chosen, len(names))
            places |= {one: span.start + part for one, part in zip(names, parts, strict=True)}
        if astray and "astray" not in self._named:
            self._named.add("astray")
            log.warning(
                "%d %s lie over %g s outside the segments of %s, and count as insertions. Is "
                "all the speech transcribed there?",
                *(astray, "characters" if self.options.cer else "words", _ASTRAY, self.path),
            )
        return places

    def _by_stm(self, given: Transcription, keys: list[Key], by_segment: bool) -> _Places:
        """Cut at the segments of the references, which have ``keys``, and drop the ignored."""
        names = dict(zip(keys, self.references.given.names(), strict=True))
        common = dict(zip(self.references.given.keys, keys, strict=True))
        segments: dict[Key, list[tuple[str, StmSegment]]] = {}
        for name, segment in zip(
            self.references.segment_names, self.references.given.segments, strict=True
        ):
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
        if corpus := self.references.corpus:
            keys = [(corpus.names.get(name, name), channel) for name, channel in given.keys]
            return self._by_segments(given._replace(keys=keys), corpus.placements)
        reference, placements = self.references.given, self._placements(given)
        is_cut = placements and is_by_utterance(reference, placements)
        if is_cut and not is_by_utterance(given, placements):
            return self._by_segments(given, placements)
        given = named_like(
            given,
            self.references.recordings,
            any_case=not self.references.rules.case_sensitive,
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
    ) -> ScoredTokens:
        """Score what ``read`` returns. An utterance that a CTM lacks is one with no words.

        STM references are scored segment by segment, unless ``whole`` is set or the words have
        no times of their own. Then each channel of a recording is one utterance.
        """
        by_segment = bool(self.references.given.segments) and given.has_word_times and not whole
        references, self._has_scored = self.references.tokens(by_segment), True
        for step in self.references.rewriters("hyp", given, not is_normalized):
            given = rewriting.rewritten(given, step)
        places, (words, *_, sure) = self._places(given, by_segment), given.timed
        hypotheses = {
            key: words[own] if isinstance(own, slice) else [words[n] for n in own.tolist()]
            for key, own in places.items()
        }
        is_related = not hypotheses or not hypotheses.keys().isdisjoint(references)
        if given.form == "ctm" and mode != "present" and is_related:
            hypotheses |= {key: [] for key in references if key not in hypotheses}
        has_marks = any(map(markup.has_alternatives, (words, self.references.given.timed.words)))
        rules = (
            self.references.rules
            if self.references.rules.is_sclite or has_marks or self.options.glm
            else None
        )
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
        return ScoredTokens(result, references, hypotheses, self.references.rules, kept)

    def score_files(self, hyps: Sequence[Name], mode: str) -> Iterator[ScoredTokens]:
        """Score systems on the same utterances, so that they can be compared."""
        if not self.references.given.segments:
            yield from (self.score(self.read(hyp), hyp, mode) for hyp in hyps)
            return
        systems = list(map(self.read, hyps))
        if rough := [str(h) for h, s in zip(hyps, systems, strict=True) if not s.has_word_times]:
            log.info("%s has no times of words, so recordings are scored whole.", some(rough))
        for hyp, system in zip(hyps, systems, strict=True):
            yield self.score(system, hyp, mode, whole=bool(rough))
