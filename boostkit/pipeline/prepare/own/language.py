"""The lexicon and language model for a user's text, from as much of them as the user has."""

import dataclasses
import itertools
import logging
import re
import textwrap
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from boostkit.errors import BoostkitError, some
from boostkit.formats.corpus.arpa import read_arpa
from boostkit.formats.corpus.arpa_writer import model_lines
from boostkit.formats.corpus.dict_dir import UNKNOWN_WORD
from boostkit.formats.corpus.lang_dir import LangDir
from boostkit.formats.corpus.lexicon import RESERVED_WORDS, Entry
from boostkit.formats.corpus.lexicon_layouts import read_any_lexicon
from boostkit.formats.own.units import separator_of
from boostkit.formats.text import canonical, is_undecoded, read_lines, read_text
from boostkit.graphs.kneser_ney import estimate
from boostkit.graphs.ngram_mixing import best_weight, interpolate
from boostkit.graphs.phone_set import BOUNDARIES
from boostkit.pipeline.prepare.lang_extension import lexicon_of, silence_phones
from boostkit.pipeline.prepare.language_model import read_language_model
from boostkit.spelling.orthography import PLAIN, Orthography
from boostkit.spelling.pronouncing import is_spelt_out, pronounce, spelt_out
from boostkit.spelling.speller import Speller, own_vocabulary

log = logging.getLogger(__name__)

_ARPA_NAME = re.compile(r"\.(arpa|bin|binary|klm|dmp|fst|carpa)(\.gz)?$", re.I)
_PARAGRAPH = 200  # characters on a line, from which it is split into sentences
_SENTENCE_END = re.compile(r"(?<=[.!?\u0964\u061f])\s+|(?<=[\u3002\uff01\uff1f])")
_FEWEST_NEW = 0.03  # of the dev set's words, for an open vocabulary to be worth a trial
FURTHER_TEXT = "local/lm_text.txt"
"""The sentences of ``--lm``, in the lexicon's words."""


def read_own_lexicon(path: Path, encoding: str = "", *, bare_words: bool = False) -> list[Entry]:
    """Read a lexicon of any layout, and refuse phones that a lang directory cannot have."""
    entries = read_any_lexicon(path, encoding, bare_words=bare_words)
    faulty = [
        f"{entry.line} ({entry.word})"
        for entry in entries
        if any(p[0] == "#" or p == "<eps>" or p[-2:] in BOUNDARIES for p in entry.phones)
    ]
    if faulty:
        raise BoostkitError(
            f"{path}: no phone may be <eps>, start with # or end in _B, _E, _I or _S. "
            f"See line {some(faulty)}."
        )
    return entries


def is_arpa(path: Path) -> bool:
    """Tell a language model from plain text. A damaged or binary one still counts as a model."""
    head = (line for _, line in itertools.islice(read_lines(path), 1000))
    return bool(_ARPA_NAME.search(path.name)) or any(
        line in ("\\data\\", "\\1-grams:") for line in head
    )


def arpa_words(path: Path) -> list[str]:
    """List the words of a language model."""
    return [word for word in read_arpa(path, {}).unknown if word not in RESERVED_WORDS]


def read_sentences(path: Path, encoding: str = "") -> list[str]:
    """Read plain text, with a sentence or a paragraph on each line."""
    lines = read_text(path, encoding).split("\n")
    if bad := next((n for n, line in enumerate(lines, 1) if is_undecoded(line)), None):
        raise BoostkitError(f"{path}: line {bad} is not UTF-8. Pass --encoding cp1252, say.")
    parts = (_SENTENCE_END.split(line) if line[_PARAGRAPH:] else [line] for line in lines)
    if sentences := [one for part in parts for one in part if one.strip()]:
        return sentences
    raise BoostkitError(f"{path} is empty. Write a sentence on each line.")


def commonest(counts: Counter[str], most: int = 8) -> str:
    """List things with their counts."""
    return some([f"{thing} ({count})" for thing, count in counts.most_common()], most)


def speller_of(lang: Path, more_words: Iterable[str] = ()) -> Speller:
    """Return what reads text as the transcripts of a lang directory were read."""
    directory, orthography = LangDir(lang), Orthography.of(lang)
    oov = next(word for word, number in directory.words.items() if number == directory.oov)
    whole = orthography != PLAIN and is_spelt_out(
        spoken(lexicon_of(lang), silence_phones(lang)), orthography
    )
    words = (e.word for e in lexicon_of(lang)) if separator_of(lang) else directory.words
    known = dict.fromkeys(word for word in words if word not in RESERVED_WORDS)
    return Speller([*known, *more_words], oov, orthography, whole=whole)


def _report_changes(speller: Speller, recased: Counter[str]) -> None:
    dropped, respelt = speller.changes()
    comments = Counter[str]()
    for comment, count in speller.comments.items():
        comments[textwrap.shorten(comment, 40, placeholder="...")] += count
    for notice, counts, most in (
        ("Comments that are not speech", comments, 3),
        ("Marks left out as punctuation", dropped, 12),
        ("Words respelt for their case or marks", respelt + recased, 3),
    ):
        if counts:
            log.info("%s: %d, namely %s.", notice, counts.total(), commonest(counts, most))


def spell(texts: Iterable[str], speller: Speller) -> tuple[list[list[str]], dict[str, str]]:
    """Split texts into words. Those that are new take the case of the speller's vocabulary.

    Also return how each new word was most often typed.
    """
    spelt = list(map(speller.words, texts))
    new = Counter(word for words in spelt for word in words if word not in speller.known)
    del new[speller.noise]
    cased = speller.orthography.in_case_of(speller.known, new)
    typed = {cased[word]: word for word, _ in reversed(new.most_common())}
    _report_changes(
        speller, Counter({f"{w} as {cased[w]}": n for w, n in new.items() if cased[w] != w})
    )
    if speller.doubts:
        cases = [f"{form} ({' or '.join(words)})" for form, words in speller.doubts.items()]
        log.warning("these fit several words of the lexicon; the first is taken: %s.", some(cases))
    return [[cased.get(word, word) for word in words] for words in spelt], typed


def spoken(entries: Iterable[Entry], silences: Iterable[str] = ("SIL", "SPN")) -> list[Entry]:
    """Leave out the entries for silence and noise, whose spelling says nothing of their sound."""
    silent = set(silences)
    return [e for e in entries if silent.isdisjoint(e.phones) and e.word[0] not in "<[{("]


def lexicon_lines(entries: Iterable[Entry]) -> list[str]:
    """Word entries as a lexicon has them."""
    return [f"{entry.word} {' '.join(entry.phones)}" for entry in entries]


@dataclasses.dataclass
class OwnLanguage:
    """What the user gave, which ``complete`` adds to."""

    given: list[Entry] = dataclasses.field(default_factory=list)
    """The user's lexicon. Without one, letters are the phones."""
    model_words: list[str] = dataclasses.field(default_factory=list)
    """Those of the user's ARPA model that the lexicon lacks."""
    text: list[str] = dataclasses.field(default_factory=list)
    """The sentences that the user gave for the language model."""
    orthography: Orthography = PLAIN
    added: list[Entry] = dataclasses.field(default_factory=list)
    typed: dict[str, str] = dataclasses.field(default_factory=dict)
    """How the user wrote each word that the lexicon lacks."""
    noises: Counter[str] = dataclasses.field(default_factory=Counter)
    _text_words: list[list[str]] = dataclasses.field(default_factory=list)

    @property
    def entries(self) -> list[Entry]:
        """The whole lexicon."""
        return self.given + self.added

    def read_model(self, lm: Path, lexicon: Path | None, encoding: str) -> None:
        """Take in an ARPA model or plain text."""
        if not is_arpa(lm):
            self.text = read_sentences(lm, encoding)
        elif lexicon:
            words = ["<s>", "</s>", *dict.fromkeys(entry.word for entry in self.given)]
            model = read_language_model(lm, {w: n for n, w in enumerate(words)}, lexicon)
            self.model_words = list(map(canonical, model.unknown))
        else:
            self.model_words = list(map(canonical, arpa_words(lm)))

    def complete(self, texts: Mapping[str, str], *, guess: bool) -> dict[str, list[str]]:
        """Return the words of each transcript, and pronounce those that the lexicon lacks."""
        modelled = [word for word in self.model_words if word[0] not in "<[{("]
        known = [entry.word for entry in self.given] + modelled
        if not self.given:
            known += own_vocabulary([*texts.values(), *self.text], known, self.orthography)
        speller = Speller(known, orthography=self.orthography)
        spelt, self.typed = spell([*texts.values(), *self.text], speller)
        transcripts, self._text_words = spelt[: len(texts)], spelt[len(texts) :]
        self.noises = speller.noises
        said, written = (
            {word for words in part for word in words if not is_undecoded(word)} - {UNKNOWN_WORD}
            for part in (transcripts, self._text_words)
        )
        if not self.given:
            # Other words get only letters that the transcripts have, as no others can be trained.
            self.added = spelt_out(sorted(said), self.orthography)
            others = sorted(written.union(modelled) - said)
            self.added += pronounce(others, self.added, self.orthography)
        elif guess:
            missing = (said | written) - {entry.word for entry in self.given}
            self.added = pronounce(sorted(missing), spoken(self.given), self.orthography)
        return dict(zip(texts, transcripts, strict=True))

    def further_text(self) -> list[str]:
        """Return the lines of ``FURTHER_TEXT``."""
        return [" ".join(words) for words in self._text_words if words]

    def has_new_words(self, train: Iterable[Sequence[str]], dev: Iterable[Sequence[str]]) -> bool:
        """Tell whether a model of words would lack a notable part of the dev set's."""
        seen = set(itertools.chain(*train, *self._text_words))
        is_new = [word not in seen for words in dev for word in words]
        return sum(is_new) > _FEWEST_NEW * len(is_new)

    def estimated_model(
        self, transcripts: Sequence[Sequence[str]], order: int, dev: Sequence[Sequence[str]]
    ) -> Iterator[str]:
        """Yield an ARPA model of the transcripts, mixed with one of any text as suits ``dev``."""
        known = {entry.word for entry in self.entries}
        names = sorted({"<s>", "</s>", UNKNOWN_WORD, *known})
        ids = {word: number for number, word in enumerate(names)}
        bos, eos = ids["<s>"], ids["</s>"]
        said, written, held = (
            [[ids.get(word, ids[UNKNOWN_WORD]) for word in words] for words in part if words]
            for part in (transcripts, self._text_words, dev)
        )
        model, *others = (
            estimate(part, order, bos=bos, eos=eos) for part in (said, written) if part
        )
        for further in others:
            weight = best_weight(model, further, held, bos=bos, eos=eos)
            model = interpolate(model, further, weight)
            log.info("The further text has a share of %.2f in the language model.", weight)
        return model_lines(model, names)
