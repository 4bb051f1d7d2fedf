"""Changing the words that a trained ensemble can recognise, with no retraining."""

import dataclasses
import logging
import os
from pathlib import Path

from boostkit.errors import BoostkitError, some
from boostkit.formats.corpus.lang_dir import LangDir
from boostkit.formats.own.ensemble import mark_units, read_ensemble, write_record
from boostkit.formats.text import write_lines
from boostkit.jobs.stage import Stage, fingerprint, locked, portable
from boostkit.options import option
from boostkit.pipeline.boost import language
from boostkit.pipeline.prepare.lang_extension import lang_files
from boostkit.pipeline.prepare.own.additions import AdditionOptions, Additions
from boostkit.pipeline.prepare.own.language import lexicon_lines
from boostkit.pipeline.prepare.rescoring_model import KEPT, kept_rescoring_model

log = logging.getLogger(__name__)

_GUESSED = "log/guessed_words.txt"


@dataclasses.dataclass(frozen=True)
class UpdateOptions(AdditionOptions):
    """The same, and what it is added to."""

    lang: Path | None = option(None, "lang directory with G.fst that replaces the ensemble's own")
    reset: bool = option(False, "start again from the language that the ensemble first had")


@dataclasses.dataclass(frozen=True)
class Updated:
    """What an update did."""

    lang: Path
    """The lang directory that the ensemble now transcribes with."""
    pronunciations: list[str] = dataclasses.field(default_factory=list)
    """Those that were added, as lines of a lexicon."""
    guessed: list[str] = dataclasses.field(default_factory=list)
    """Those of them that came from the letter-to-sound model."""
    left_out: list[str] = dataclasses.field(default_factory=list)
    """Words of the text or the language model that could not be pronounced."""

    @property
    def directory(self) -> Path:
        """Lets the result stand for its lang directory in a later call."""
        return self.lang


def _source(exp: Path, options: UpdateOptions) -> Path:
    """Return the lang directory to start from."""
    learner = exp / read_ensemble(exp).learners[0].path
    kept = language.original_language(exp) if options.reset else language.kept_language(exp)
    if not (lang := options.lang or kept):
        raise BoostkitError(
            f"{exp} carries no lexicon and language model. Give the lang directory that it "
            "decodes with as --lang."
        )
    if not (options.lm or (lang / "G.fst").is_file()):
        raise BoostkitError(f"{lang} has no G.fst. Make one with format-lm, or give --lm.")
    if not os.access(exp, os.W_OK):
        raise BoostkitError(f"{exp} is read-only. Update a copy of it.")
    LangDir(lang).check_phones_match(learner)
    return lang


def _rescoring(exp: Path, additions: Additions, options: UpdateOptions, stage: Stage) -> str:
    """Return the model to rescore with from now on, relative to the ensemble."""
    model = kept_rescoring_model(exp) if options.reset else language.kept_rescoring(exp)
    if model and (options.lm or options.lang):
        log.warning("%s would undo the new language model, so it is no longer used.", model)
        return ""
    if model and additions.write_rescoring(model, stage.output / KEPT):
        log.info("The model for rescoring was changed in the same way.")
        model = stage.directory / KEPT
    return str(model.relative_to(exp)) if model else ""


def _report(additions: Additions, out: Path) -> Updated:
    added, guessed = lexicon_lines(additions.entries), lexicon_lines(additions.guessed)
    if guessed:
        log.warning(
            "guessed how to pronounce %d words: %s. Review them in %s, and give those that you "
            "correct as --lexicon.",
            *(len(guessed), some([f"'{line}'" for line in guessed]), out / _GUESSED),
        )
    if additions.left_out:
        log.warning(
            "left out words that cannot be pronounced: %s. Spell them out, or give their phones "
            "in --lexicon.",
            some(additions.left_out, 10),
        )
    if additions.new_words:
        log.info("The language model has gained these words: %s.", some(additions.new_words, 10))
    return Updated(out, added, guessed, additions.left_out)


def update_language(exp: Path, options: UpdateOptions) -> Updated:
    """Give an ensemble a further lang directory, which it uses from then on."""
    if not (options.lexicon or options.text or options.lm or options.lang or options.reset):
        raise BoostkitError("nothing to add. Give --lexicon, --text or --lm (see --help).")
    _source(exp, options)  # refuses what is no ensemble before any folder is made in it
    given = [path for path in (options.lexicon, options.text, options.lm) if path]
    given += lang_files(options.lang) if options.lang else []
    with locked(exp / "language", wait=True):
        lang, earlier = _source(exp, options), language.updates(exp)
        mark, last = language.rescoring_mark(exp), language.last_update(exp)
        request = fingerprint(given, portable(options))
        if last and (last.request, last.in_place_of) == (request, mark):
            log.info("%s is up to date: the last update was the same.", exp)
            return Updated(earlier[-1])
        additions = Additions(lang, options)
        out = exp / language.UPDATES / str(int(earlier[-1].name) + 1 if earlier else 1)
        with Stage(out, "update_language", given + lang_files(lang), request, kind="lang") as stage:
            additions.write_lang(stage.output)
            record = language.UpdateRecord(
                request, _rescoring(exp, additions, options, stage), mark
            )
            write_record(stage.output / language.UPDATE_RECORD, record)
            write_lines(stage.output / _GUESSED, lexicon_lines(additions.guessed))
        mark_units(exp)
        return _report(additions, out)
