"""Building the lang directory to decode with, from transcripts and a choice of units."""

import dataclasses
import itertools
import logging
from collections import Counter
from pathlib import Path

from boostkit.errors import BoostkitError, some
from boostkit.formats.corpus.arpa import Ngrams
from boostkit.formats.corpus.data_dir import DataDir
from boostkit.formats.corpus.lang_dir import LangDir
from boostkit.formats.kaldi.objects import write_object
from boostkit.formats.own.orthography import FILE_NAME
from boostkit.formats.own.units import UNIT_FILES, UNSEEN_WORDS, separator_of
from boostkit.formats.text import canonical, read_fields, write_lines
from boostkit.graphs.grammar import backoff_grammar
from boostkit.graphs.kneser_ney import estimate, modified_discounts
from boostkit.graphs.ngram_mixing import best_weight, interpolate, with_rare_words
from boostkit.jobs.stage import Stage, portable
from boostkit.options import Options, option
from boostkit.pipeline.prepare.lang_extension import extend_lang, lang_files, lexicon_of
from boostkit.pipeline.prepare.language_model import arpa_symbols
from boostkit.pipeline.prepare.own.plan import with_runs
from boostkit.pipeline.prepare.units.lexicon import write_lexicon
from boostkit.pipeline.prepare.units.tokens import TokenLexicon, order_for

log = logging.getLogger(__name__)

UNITS = ("words", "pieces", "letters")

Sentences = list[list[str]]


@dataclasses.dataclass(frozen=True)
class UnitOptions(Options):
    """A language model that is estimated from text."""

    units: str | None = option(None, "estimate a model of these from text", choices=UNITS)
    order: int | None = option(None, "its order; else by the units and the text", least=1, most=9)
    text: Path | None = option(None, "further text, with a sentence on each line, to mix in")
    dev: Path | None = option(None, "data directory that sets the share of --text; else a half")
    with_dev: bool = option(False, "once that share is set, learn from the dev set's text too")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.with_dev and not self.dev:
            raise BoostkitError("--with-dev needs --dev, a data directory.")


def _file(source: Path) -> Path:
    return source / "text" if source.is_dir() else source


def _read(source: Path | None, lang: Path) -> Sentences:
    """Read a data directory or plain text, in the words of a lang directory."""
    if source is None:
        return []
    known, directory = {canonical(e.word): e.word for e in lexicon_of(lang)}, LangDir(lang)
    oov = next(word for word, number in directory.words.items() if number == directory.oov)
    rows = DataDir(source).text.values() if source.is_dir() else (r for _, r in read_fields(source))
    sentences = [list(map(canonical, words)) for words in rows if words]
    unknown = [word for words in sentences for word in words if word not in known]
    if 2 * len(unknown) >= sum(map(len, sentences)):
        found = (
            f"most of its words, such as {some(list(dict.fromkeys(unknown)))}, are not in {lang}"
        )
        raise BoostkitError(
            f"{_file(source)}: {found if sentences else 'has no words'}. Give sentences in the "
            "lexicon's words, and no ARPA model."
        )
    if unknown:
        log.info("%s: %d words that %s lacks count as %s.", _file(source), len(unknown), lang, oov)
    return [[known.get(word, oov) for word in words] for words in sentences]


def build_language(lang: Path, transcripts: Path, out: Path, options: UnitOptions) -> None:
    """Write a lang directory with ``G.fst``. It has the phones and pronunciations of ``lang``.

    ``transcripts`` is a data directory or plain text.
    """
    if separator_of(lang):
        raise BoostkitError(f"{lang} has parts of words. Give the lang directory of whole words.")
    units, dev = options.units or "words", options.dev if options.text or options.with_dev else None
    inputs = [*lang_files(lang), *map(_file, filter(None, [transcripts, options.text, dev]))]
    old = ["phones/*", FILE_NAME, *UNIT_FILES]
    with Stage(out, "format_lm", inputs, portable(options), replaces=old) as stage:
        if stage.done:
            return
        trained, written, held = (_read(path, lang) for path in (transcripts, options.text, dev))
        said = trained + held * options.with_dev
        counts = Counter(itertools.chain(*said, *written))
        order, tokens = options.order or order_for(units, counts.total()), None
        if units == "words":
            extend_lang(lang, [], stage.output)
            order = order if written or max(map(len, said)) > 1 else 1
        else:
            write_lexicon(tokens := TokenLexicon.learn(lang, counts, units), lang, stage.output)
            unseen = {entry.word for entry in lexicon_of(lang)} - counts.keys()
            write_lines(stage.output / UNSEEN_WORDS, sorted(unseen))
        made = LangDir(stage.output)
        ids = arpa_symbols(made)
        marks = {"bos": ids["<s>"], "eos": ids["</s>"]}

        def numbered(sentences: Sentences) -> list[list[int]]:
            split = map(tokens.split, sentences) if tokens else sentences
            return [[ids[token] for token in own] for own in split]

        def model_of(sentences: Sentences) -> list[Ngrams]:
            is_list = 2 * sum(len(words) == 1 for words in sentences) > len(sentences)
            sentences = with_runs(sentences) if is_list else sentences
            return estimate(numbered(sentences), order, **marks, discounts=modified_discounts)

        model = model_of(said)
        if written:
            further, unheard = model_of(written), model_of(trained) if options.with_dev else model
            weight = best_weight(unheard, further, numbered(held), **marks)
            model = interpolate(model, further, weight)
            log.info("%s has a share of %.2f in the language model.", options.text, weight)
        if tokens:
            model = with_rare_words(model, [ids[token] for token in tokens.spoken(lang)])
        grammar = backoff_grammar(model, **marks, backoff=made.words["#0"])[0]
        write_object(stage.output / "G.fst", grammar)
        log.info("%s: a %d-gram model of %d %s.", out, order, len(model[0].words) - 2, units)
