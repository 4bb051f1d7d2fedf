"""The references of a test set, and how the words of both sides are rewritten to meet them."""

import dataclasses
import functools
from collections.abc import Iterable, Sequence
from pathlib import Path

from boostkit.errors import about
from boostkit.formats.hypotheses.ctm import StmSegment, Transcription
from boostkit.formats.hypotheses.glm import read_glm
from boostkit.formats.hypotheses.transcripts import (
    FORMATS,
)
from boostkit.formats.text import canonical, read_keyed, split_fields
from boostkit.options import option
from boostkit.pipeline.prepare.own.listing import ListingOptions
from boostkit.pipeline.score.corpus_reference import (
    Corpus,
    as_trained,
    orthography_of,
)
from boostkit.scoring import rewriting
from boostkit.scoring.alignment import Rules, is_optional
from boostkit.scoring.mapping import Mapper, split_hyphens
from boostkit.scoring.normalize import NormalizeOptions, rewriters, without_accents
from boostkit.scoring.wer import MODES
from boostkit.spelling.orthography import Orthography

REF_FORMATS = (*FORMATS, "corpus")

Words = dict[str, list[str]]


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


def _segment_names(segments: Sequence[StmSegment]) -> list[str]:
    names: dict[str, None] = {}
    for (recording, channel), _, start, end, _ in segments:
        name = f"{recording}-{channel}-{start:.2f}-{end:.2f}"
        while name in names:
            name += "+"
        names[name] = None
    return list(names)


class References:
    """Transcripts that have been read. With ``as_typed``, a corpus keeps its punctuation."""

    def __init__(
        self, reference: Corpus | Transcription, options: MatchOptions, *, as_typed: bool = False
    ) -> None:
        self._options, self._read_glm = options, functools.cache(read_glm)
        self.corpus = reference if isinstance(reference, Corpus) else None
        self._is_spelt = bool(options.orthography or (self.corpus and not as_typed))
        given = reference.transcripts if isinstance(reference, Corpus) else reference
        is_sctk = bool(options.glm) or given.form in ("stm", "trn")
        self.given, self.rules = given, Rules()
        if options.rules == "sclite" or (options.rules == "auto" and is_sctk):
            self.rules = Rules(
                True, options.case_sensitive, options.optional_words, options.fragments
            )
        self.recordings = {name for name, _ in given.keys}
        self.segment_names = _segment_names(given.segments)
        self._tokens: dict[bool, Words] = {}

    @functools.cached_property
    def utt2spk(self) -> dict[str, str] | None:
        """The speakers that the options give, or else those of a corpus or an STM file."""
        if self._options.utt2spk:
            table = {canonical(k): v for k, v in read_keyed(self._options.utt2spk).items()}
            names = (*self.given.names(), *self.segment_names)
            return {name: table[canonical(name)] for name in names if canonical(name) in table}
        if self.corpus:
            return {name: item.speaker for name, item in self.corpus.items.items()}
        speakers = [segment.speaker for segment in self.given.segments]
        whole = {name: name for name in self.given.names()} if speakers else {}
        return whole | dict(zip(self.segment_names, speakers, strict=True)) or None

    @functools.cached_property
    def _texts(self) -> list[str]:
        return list(map(" ".join, self.given.words().values()))

    @functools.cached_property
    def _orthography(self) -> Orthography:
        return orthography_of(self._texts, self._options.orthography)

    @functools.cached_property
    def _speller(self) -> rewriting.Rewriter:
        return as_trained(self._texts, self._orthography)

    @property
    def tones(self) -> str:
        """The marks of tone in their spelling."""
        return self._orthography.tones

    def rewritten(self, words: Iterable[str]) -> set[str]:
        """Rewrite each word of a list as the references are rewritten."""
        steps = self.rewriters("ref", self.given)
        each = (functools.reduce(rewriting.rewritten_words, steps, [word]) for word in words)
        return {word for own in each for word in own}

    def rewriters(
        self, use: str, given: Transcription, normalize: bool = True
    ) -> list[rewriting.Rewriter]:
        """Return the passes over the ``ref`` or the ``hyp``."""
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
        keeps_optional = self.rules.optional_words and use == "ref"
        # An orthography knows better which marks are punctuation, and needs to see the accents.
        later = ("accents", "punctuation") if options.orthography else ("accents",)
        rules = tuple(rule for rule in options.normalize if normalize and rule not in later)
        steps += rewriters(rules, keeps_optional=keeps_optional)
        steps += [self._speller] if self._is_spelt else []
        if "accents" in options.normalize:
            bare = functools.cache(lambda word: split_fields(without_accents(word, self.tones)))
            steps.append(rewriting.word_by_word(bare))
        if options.cer:
            steps.append(rewriting.word_by_word(self._characters))
        return steps

    def _characters(self, word: str) -> list[str]:
        if self.rules.optional_words and is_optional(word):
            return [f"({character})" for character in canonical(word[1:-1])]
        return list(canonical(word))

    def tokens(self, by_segment: bool) -> Words:
        """Return the rewritten words of each utterance, or of each segment of an STM file."""
        if by_segment not in self._tokens:
            named = zip(self.segment_names, self.given.segments, strict=True)
            texts = {name: one.words for name, one in named if one.words is not None}
            texts = texts if by_segment else self.given.words()
            for step in self.rewriters("ref", self.given):
                texts = {key: rewriting.rewritten_words(own, step) for key, own in texts.items()}
            self._tokens[by_segment] = texts
        return self._tokens[by_segment]
