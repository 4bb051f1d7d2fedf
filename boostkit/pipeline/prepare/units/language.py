"""Building the lang directory to decode with, from transcripts and a choice of units."""

import dataclasses
import itertools
import logging
from collections import Counter
from collections.abc import Iterable, Sequence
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
from boostkit.pipeline.prepare.units.lexicon import write_lexicon
from boostkit.pipeline.prepare.units.tokens import Tokens, order_for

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


def _file(source: Path) -> Path:
    return source / "text" if source.is_dir() else source


def _read(sources: Iterable[Path], lang: Path) -> Sentences:
    """Read data directories or plain text, in the words of a lang directory."""
    known, directory = {canonical(e.word): e.word for e in lexicon_of(lang)}, LangDir(lang)
    oov = next(word for word, number in directory.words.items() if number == directory.oov)
    sentences = []
    for source in sources:
        rows = (
            DataDir(source).text.values()
            if source.is_dir()
            else (r for _, r in read_fields(source))
        )
        own = [list(map(canonical, words)) for words in rows if words]
        counts = Counter(itertools.chain(*own))
        unknown = Counter({word: n for word, n in counts.items() if word not in known})
        if 2 * unknown.total() >= counts.total():
            found = f"most of its words, such as {some(list(unknown))}, are not in {lang}"
            raise BoostkitError(
                f"{_file(source)}: {found if own else 'has no words'}. Give sentences in the "
                "lexicon's words, and no ARPA model."
            )
        sentences += [[known.get(word, oov) for word in words] for words in own]
    return sentences


def build_language(
    lang: Path, transcripts: Sequence[Path], out: Path, options: UnitOptions
) -> None:
    """Write a lang directory with ``G.fst``. It has the phones and pronunciations of ``lang``.

    ``transcripts`` are data directories or plain text. The dev set may be one of them.
    """
    if separator_of(lang):
        raise BoostkitError(f"{lang} has parts of words. Give the lang directory of whole words.")
    units, texts, dev = options.units or "words", [*filter(None, [options.text])], options.dev
    sources = [*transcripts, *texts, *filter(None, [dev if texts else None])]
    inputs, old = [*lang_files(lang), *map(_file, sources)], ["phones/*", FILE_NAME, *UNIT_FILES]
    with Stage(out, "format_lm", inputs, portable(options), replaces=old) as stage:
        if stage.done:
            return
        said, written = _read(transcripts, lang), _read(texts, lang)
        counts = Counter(itertools.chain(*said, *written))
        order, lexicon = options.order or order_for(units, counts.total()), None
        if units == "words":
            extend_lang(lang, [], stage.output)
        else:
            lexicon = Tokens.learn(lang, counts, units)
            write_lexicon(lexicon, lang, stage.output)
            unseen = {entry.word for entry in lexicon_of(lang)} - counts.keys()
            write_lines(stage.output / UNSEEN_WORDS, sorted(unseen))
        made = LangDir(stage.output)
        ids = arpa_symbols(made)
        marks = {"bos": ids["<s>"], "eos": ids["</s>"]}

        def numbered(sentences: Sentences) -> list[list[int]]:
            split = map(lexicon.split, sentences) if lexicon else sentences
            return [[ids[token] for token in tokens] for tokens in split]

        def model_of(sentences: Sentences) -> list[Ngrams]:
            return estimate(numbered(sentences), order, **marks, discounts=modified_discounts)

        model = model_of(said)
        if written:
            further, weight = model_of(written), 0.5
            others = [path for path in transcripts if dev and not path.samefile(dev)]
            if dev and others:
                own = model if len(others) == len(transcripts) else model_of(_read(others, lang))
                weight = best_weight(own, further, numbered(_read([dev], lang)), **marks)
            model = interpolate(model, further, weight)
            log.info("%s has a share of %.2f in the language model.", options.text, weight)
        if lexicon:
            model = with_rare_words(model, [ids[token] for token in lexicon.spoken(lang)])
        grammar = backoff_grammar(model, **marks, backoff=made.words["#0"])[0]
        write_object(stage.output / "G.fst", grammar)
        log.info("%s: a %d-gram model of %d %s.", out, order, len(model[0].words) - 2, units)
