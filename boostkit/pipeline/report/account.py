"""An account of a system's errors: by speaker, by kind and by letter, and what would help most."""

import dataclasses
import functools
from collections import Counter
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import NamedTuple

from boostkit.errors import BoostkitError
from boostkit.formats.text import canonical, encode
from boostkit.pipeline.report.vocabulary import read_vocabulary
from boostkit.pipeline.score.wer_files import ReferenceScorer, ScoredTokens
from boostkit.scoring.alignment import align
from boostkit.scoring.details import columns
from boostkit.scoring.error_kinds import (
    ACCENTS,
    BOUNDARIES,
    KINDS,
    NEW,
    OTHER,
    error_kinds,
    letters,
)
from boostkit.scoring.normalize import without_accents
from boostkit.scoring.wer import count_errors, percent

_LETTER_PAIRS = 12
_ENOUGH_WORDS = 50  # of a speaker, and of the others, to compare them
_WORSE = 1.2  # times the others' rate, from which a speaker stands out
_WORTH_NAMING = 0.1  # of the errors


@dataclasses.dataclass
class Tally:
    """The counts of some utterances."""

    words: int = 0
    new_words: int = 0
    characters: int = 0
    character_errors: int = 0
    kinds: Counter[str] = dataclasses.field(default_factory=Counter)
    """The word errors."""

    def add(self, other: "Tally") -> None:
        """Count further utterances."""
        for name, value in vars(other).items():
            setattr(self, name, getattr(self, name) + value)

    @property
    def wer(self) -> float:
        """The word error rate in percent."""
        return percent(self.kinds.total(), self.words)

    @property
    def cer(self) -> float:
        """The character error rate in percent."""
        return percent(self.character_errors, self.characters)

    @property
    def new_share(self) -> float:
        """The percent of the reference's words that the vocabulary lacks."""
        return percent(self.new_words, self.words)


class Remedy(NamedTuple):
    """Something to do, and the number of errors that it bears on."""

    errors: int
    title: str
    reason: str


class Account(NamedTuple):
    """A system's errors on one test set."""

    total: Tally
    speakers: dict[str, Tally]
    """Empty unless there are several, and not one for each utterance."""
    utterances: dict[str, Tally]
    has_vocabulary: bool
    confused: list[tuple[str, str, int, float]]
    """A letter, what it was taken for, how often, and in what percent of its uses."""

    @property
    def kinds(self) -> list[tuple[str, int, float]]:
        """Each kind with its errors, and their percent of all."""
        counts = self.total.kinds
        named = (kind for kind in KINDS if self.has_vocabulary or kind != NEW)
        return [(kind, counts[kind], percent(counts[kind], counts.total())) for kind in named]

    def tables(self) -> list[list[str]]:
        """Word the figures for a terminal."""
        rates = [["SPEAKER", "#WORDS", "%WER", "%CER", "%NEW"]]
        for name, own in [*self.speakers.items(), ("SUM", self.total)]:
            rates += [
                [name, str(own.words), *(f"{x:.2f}" for x in (own.wer, own.cer, own.new_share))]
            ]
        kinds = [[kind, str(count), f"{share:.1f}"] for kind, count, share in self.kinds]
        return [columns(rates, 1), columns([["KIND", "#ERRORS", "%ERRORS"], *kinds], 1)]

    def _weakest_speaker(self) -> Remedy | None:
        """Find who has most errors on known words beyond what the others' rate would give."""
        total, found = self.total, []
        for name, own in self.speakers.items():
            words, errors = own.words - own.new_words, own.kinds.total() - own.kinds[NEW]
            other_words = total.words - total.new_words - words
            if min(words, other_words) < _ENOUGH_WORDS:
                continue
            usual = (total.kinds.total() - total.kinds[NEW] - errors) / other_words
            if errors > _WORSE * usual * words:
                reason = (
                    f"{name} has {percent(errors, words):.0f} errors in 100 known words, and the "
                    f"other speakers have {100 * usual:.0f}. Transcribe more of that speaker, and "
                    "train again."
                )
                found.append(
                    Remedy(round(errors - usual * words), f"More speech of {name}", reason)
                )
        return max(found, default=None)

    def remedies(self, *, has_encoder: bool) -> list[Remedy]:
        """List what would help, with that first which bears on the most errors."""
        kinds, speaker = self.total.kinds, self._weakest_speaker()
        text = (
            f"{self.total.new_share:.1f}% of the spoken words are new to the recogniser. Any "
            "written text in the language teaches it words: give it to update-language as --text."
        )
        sound = "These are known words that were misheard. " + (
            "The recogniser already has a pretrained encoder, so transcribe more speech."
            if has_encoder
            else "A model that was trained on much other speech may hear them better: give run "
            "custom one as --front-end. More transcribed speech helps too."
        )
        spelling = (
            "These words have the right letters, but other accents or spaces. Check that the "
            "transcripts write each word in one way. To score without tones, use "
            "--normalize accents."
        )
        found = [
            Remedy(kinds[NEW], "More text", text),
            *filter(None, [speaker]),
            Remedy(
                kinds[OTHER] - (speaker.errors if speaker else 0),
                "More speech" if has_encoder else "A pretrained encoder",
                sound,
            ),
            Remedy(kinds[ACCENTS] + kinds[BOUNDARIES], "Consistent spelling", spelling),
        ]
        least = max(_WORTH_NAMING * kinds.total(), 1)
        return sorted((one for one in found if one.errors >= least), reverse=True)


def account_of(
    scored: ScoredTokens,
    known: Collection[str] | None,
    utt2spk: Mapping[str, str] | None,
    tones: str = "",
) -> Account:
    """Go through the errors of words. ``tones`` are the marks of tone that are not accents."""
    bare = functools.cache(lambda word: without_accents(word, tones))
    total, speakers, utterances = Tally(), dict[str, Tally](), {}
    uses, pairs = Counter[str](), Counter[tuple[str, str]]()
    is_caseless = scored.rules.is_sclite and not scored.rules.case_sensitive

    def folded(word: str) -> str:
        return canonical(word.lower() if is_caseless else word)

    known = None if known is None else set(map(folded, known))
    for key, found in scored.alignments():
        # What the rules count as right, such as an optional word left out, has no wrong letters.
        steps = [
            step._replace(
                reference=folded(step.reference),
                hypothesis=folded(step.reference if step.kind == "correct" else step.hypothesis),
            )
            for step in found
        ]
        said, heard = (
            [s.reference for s in steps if s.reference],
            [s.hypothesis for s in steps if s.hypothesis],
        )
        texts = tuple("".join(said)), tuple("".join(heard))
        new = 0 if known is None else sum(word not in known for word in said)
        own = Tally(
            len(said),
            new,
            len(texts[0]),
            sum(count_errors(*texts)),
            error_kinds(steps, known, bare),
        )
        utterances[key] = own
        total.add(own)
        speakers.setdefault((utt2spk or {}).get(key, key), Tally()).add(own)
        uses.update(spelt := letters(said))
        by_letter = align(spelt, letters(heard)) if own.character_errors else []
        pairs.update(step[1:3] for step in by_letter if step.kind == "substitution")
    names = sorted(speakers, key=encode) if 1 < len(speakers) < len(utterances) else []
    confused = [(a, b, n, percent(n, uses[a])) for (a, b), n in pairs.most_common(_LETTER_PAIRS)]
    return Account(total, {n: speakers[n] for n in names}, utterances, known is not None, confused)


def account_by(scorer: ReferenceScorer, scored: ScoredTokens, vocabulary: Path | None) -> Account:
    """Account for what a scorer found. The vocabulary is rewritten as the references were."""
    if scorer.options.cer:
        raise BoostkitError(
            "--vocabulary divides the errors of words, and gives the CER too. Drop --cer."
        )
    known = scorer.references.rewritten(read_vocabulary(vocabulary)) if vocabulary else None
    return account_of(scored, known, scorer.references.utt2spk, scorer.references.tones)
