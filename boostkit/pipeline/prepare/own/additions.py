"""Adding a user's words and text to a finished lang directory, and to a rescoring model."""

import dataclasses
import itertools
import logging
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from boostkit.errors import BoostkitError, about, some
from boostkit.formats.corpus.arpa import Ngrams
from boostkit.formats.corpus.lang_dir import LangDir
from boostkit.formats.corpus.lexicon import Entry
from boostkit.formats.corpus.symbols import read_symbols
from boostkit.formats.kaldi.objects import read_object, write_object
from boostkit.formats.own.units import separator_of
from boostkit.formats.text import canonical, is_undecoded
from boostkit.graphs.grammar import backoff_grammar
from boostkit.graphs.kneser_ney import estimate
from boostkit.graphs.ngram_mixing import interpolate, ngrams_of, with_rare_words, with_words
from boostkit.options import Options, option
from boostkit.pipeline.prepare.lang_extension import (
    extend_lang,
    lexicon_of,
    marked_phones,
    silence_phones,
)
from boostkit.pipeline.prepare.language_model import arpa_symbols, read_language_model
from boostkit.pipeline.prepare.own import language
from boostkit.pipeline.prepare.own.listing import check_encoding
from boostkit.pipeline.prepare.rescoring_model import write_model
from boostkit.pipeline.prepare.units.lexicon import write_lexicon
from boostkit.pipeline.prepare.units.tokens import TokenLexicon, order_for
from boostkit.spelling.orthography import Orthography
from boostkit.spelling.pronouncing import pronounce

log = logging.getLogger(__name__)

_ORDER = 3  # of a model that is estimated from text alone
_WORDS_FOR_HALF, _LEAST_WEIGHT = 1000, 0.1
_MANY_UNUSED = 1000


@dataclasses.dataclass(frozen=True)
class AdditionOptions(Options):
    """What is added."""

    lexicon: Path | None = option(None, "new words, one on each line, with or without their phones")
    text: Path | None = option(None, "sentences to mix into the language model")
    lm: Path | None = option(None, "ARPA model or plain text that replaces the language model")
    text_weight: float | None = option(
        None, "share of --text in the mixture; else from 0.1 to 0.5, by its length", least=0, most=1
    )
    encoding: str = option("", "of files that are not Unicode, such as cp1252")

    def __post_init__(self) -> None:
        super().__post_init__()
        check_encoding(self.encoding)
        if self.text and self.lm:
            raise BoostkitError("give --text to add to the language model, or --lm to replace it.")
        if self.text_weight is not None and not (self.text and 0 < self.text_weight < 1):
            raise BoostkitError("--text-weight needs --text, and a value between 0 and 1.")


class Additions:
    """The user's files, in the words and phones of one lang directory."""

    def __init__(self, lang: Path, options: AdditionOptions) -> None:
        self._lang, self._options, self._old = lang, options, lexicon_of(lang)
        self._orthography = Orthography.of(lang)
        self._arpa = options.lm if options.lm and language.is_arpa(options.lm) else None
        self._modelled = language.arpa_words(self._arpa) if self._arpa else []
        self._tokens = TokenLexicon.read(lang) if separator_of(lang) else None
        if self._tokens and self._tokens.has_parts(self._modelled):
            self._modelled = []  # the model is of tokens, which need no pronunciations
        self.entries: list[Entry] = []
        """The new pronunciations, which include the guessed ones."""
        self.new_words: list[str] = []
        """The listed words that the language model lacked. ``write_lang`` finds them."""
        self._listed = self._read_lexicon(options.lexicon) if options.lexicon else []
        known = {entry.word for entry in self._old + self.entries}
        speller, text = language.speller_of(lang, self._listed), options.text or options.lm
        lines = language.read_sentences(text, options.encoding) if text and not self._arpa else []
        spelt = language.spell(lines, speller)[0]
        wanted = Counter(itertools.chain(self._listed, *spelt))
        # A word of the model that is known in another case is for read_language_model to report.
        wanted.update(w for w in self._modelled if w[0] not in "<[{(" and not speller.find(w))
        del wanted[speller.noise]
        missing = [word for word, _ in wanted.most_common() if word not in known]
        examples = language.spoken(self._old + self.entries, silence_phones(lang))
        self._noises = {entry.word for entry in self._old} - {entry.word for entry in examples}
        readable = [word for word in missing if not is_undecoded(word)]
        self.guessed = pronounce(readable, examples, self._orthography)
        self.entries += self.guessed
        known.update(entry.word for entry in self.guessed)
        self.left_out = [word for word in missing if word not in known]
        """Words whose pronunciation cannot be guessed, such as numbers."""
        if refused := [word for word in self._listed if word not in known]:
            raise BoostkitError(
                f"{options.lexicon}: cannot guess how to pronounce {some(refused)}. Write the "
                "phones after each, or spell out numbers and signs."
            )
        known.discard(speller.noise)
        stretches = (itertools.groupby(words, known.__contains__) for words in spelt)
        self._sentences = [list(part) for one in stretches for is_known, part in one if is_known]
        if lines and not self._sentences:
            raise BoostkitError(f"{text}: none of its words can be pronounced with {lang}.")

    def _read_lexicon(self, path: Path) -> list[str]:
        """Take the new pronunciations, and return the words as the lang directory spells them."""
        given = language.read_own_lexicon(path, self._options.encoding, bare_words=True)
        if bad := next((entry for entry in given if is_undecoded(entry.word)), None):
            raise BoostkitError(
                f"{path}: line {bad.line} is not UTF-8. Pass --encoding, say cp1252."
            )
        old = {canonical(entry.word): entry.word for entry in self._old}
        cased = self._orthography.in_case_of(old, [e.word for e in given if e.word not in old])
        given = [e._replace(word=old.get(e.word) or old.get(cased[e.word], e.word)) for e in given]
        had = {(entry.word, tuple(map(canonical, entry.phones))) for entry in self._old}
        fresh = {entry[:2]: entry for entry in given if entry.phones and entry[:2] not in had}
        self.entries += fresh.values()
        words = list(dict.fromkeys(entry.word for entry in given))
        # The whole lexicon again, with a few more lines, does not ask for all of its words.
        repeated = {entry.word for entry in given if entry[:2] in had}
        is_whole = len(repeated) > max(len(old) / 2, _MANY_UNUSED)
        return [word for word in words if not (is_whole and word in repeated)]

    def _sentences_for(self, symbols: Iterable[str]) -> list[list[str]]:
        """Return the text in words or in tokens, as a model with these symbols has it."""
        if self._tokens and self._tokens.has_parts(symbols):
            return list(map(self._tokens.split, self._sentences))
        return self._sentences

    def _estimate(self, ids: Mapping[str, int], order: int) -> list[Ngrams]:
        if self._tokens and self._tokens.has_parts(ids):
            order = order_for(self._tokens.kind, sum(map(len, self._sentences)))
        sentences = [[ids[word] for word in words] for words in self._sentences_for(ids)]
        return estimate(sentences, order, bos=ids["<s>"], eos=ids["</s>"])

    def _with_text(self, model: list[Ngrams], ids: Mapping[str, int]) -> list[Ngrams]:
        if not self._options.text:
            return model
        size = sum(map(len, self._sentences))
        suited = min(max(size / (size + _WORDS_FOR_HALF), _LEAST_WEIGHT), 0.5)
        own = self._estimate(ids, max(min(len(model), _ORDER), 2))
        return interpolate(model, own, self._options.text_weight or suited)

    def write_lang(self, out: Path) -> None:
        """Write the new lang directory, with its ``G.fst``."""
        if self._tokens:
            marked_phones(self.entries, read_symbols(self._lang / "phones.txt"), self._lang)
            self._tokens.add(self.entries)
            # A listed word gets a token, as that can be made likely without its neighbours.
            whole = {entry.word for entry in self.entries}.intersection(self._listed)
            self._tokens.make_whole(whole.union(map(canonical, self._modelled)))
            self._listed = [word for word in self._listed if self._tokens.split([word]) == [word]]
            write_lexicon(self._tokens, self._lang, out)
        else:
            extend_lang(self._lang, self.entries, out)
        if not (self._listed or self._options.text or self._options.lm):
            return
        lang, old = LangDir(out), self._lang / "G.fst"
        ids = arpa_symbols(lang)
        marks = {"bos": ids["<s>"], "eos": ids["</s>"], "backoff": lang.words["#0"]}
        if self._arpa:
            later = set(self._listed) - set(map(canonical, self._modelled))
            now = {word: number for word, number in ids.items() if word not in later}
            model = read_language_model(self._arpa, now, self._lang / "words.txt").orders
        elif self._options.lm:
            model = self._estimate(ids, _ORDER)
        else:
            with about(old, "Give a whole new model as --lm."):
                model = self._with_text(ngrams_of(read_object(old, "fst"), **marks), ids)
        has = set(model[0].words[:, 0].tolist())
        self.new_words = [w for w in self._listed if ids[w] not in has and w not in self._noises]
        model = _with_words(model, self.new_words, ids)
        if self._tokens and not self._arpa:
            model = with_rare_words(model, [ids[token] for token in self._tokens.spoken(out)])
        write_object(out / "G.fst", backoff_grammar(model, **marks)[0])

    def write_rescoring(self, source: Path, out: Path) -> bool:
        """Make the same change to a rescoring model, unless it needs none. Tell which it was.

        A word that such a model lacks keeps its cost from the first pass, so it need not be added.
        """
        ids = read_symbols(source / "words.txt")
        normal = {canonical(word): number for word, number in ids.items()}
        rare = [word for word in self.new_words if canonical(word) in normal]
        if not (rare or self._options.text):
            return False
        free, names = itertools.count(max(ids.values()) + 1), dict(ids)
        sentences = self._sentences_for(ids)
        for word in dict.fromkeys(itertools.chain(["<s>", "</s>"], rare, *sentences)):
            if canonical(word) not in normal:
                names[word] = next(free)
            ids[word] = names.get(word) or normal[canonical(word)]
        marks = {"bos": ids["<s>"], "eos": ids["</s>"], "backoff": 0}
        with about(source / "G.fst"):
            grammar = read_object(source / "G.fst", "fst")
            model = ngrams_of(grammar, **marks)
        model = _with_words(self._with_text(model, ids), rare, ids)
        write_model(backoff_grammar(model, **marks)[0], names, out)
        return True


def _with_words(model: list[Ngrams], words: Iterable[str], ids: Mapping[str, int]) -> list[Ngrams]:
    numbers = np.array([ids[word] for word in words])
    return with_words(model, numbers, bos=ids["<s>"], eos=ids["</s>"]) if len(numbers) else model
