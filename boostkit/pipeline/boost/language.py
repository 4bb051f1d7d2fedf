"""The lexicon and language model that an ensemble carries, and that ``transcribe`` uses.

``EXP/language/NAME`` is a copy of the lang directory that the ensemble was tuned or first decoded
with, and until then of the one that goes with its training.
Each run of ``update_language`` adds one more, ``EXP/language/updates/N``; the last is in use.
"""

import dataclasses
import glob
import itertools
import logging
import os
import shutil
from pathlib import Path

from boostkit.errors import BoostkitError
from boostkit.formats.corpus.lang_dir import LangDir
from boostkit.formats.own.ensemble import mark_units, read_ensemble, read_record
from boostkit.formats.own.units import UNIT_FILES
from boostkit.formats.text import read_lines, write_lines
from boostkit.jobs.progress import quietly
from boostkit.jobs.stage import Stage, fingerprint, locked
from boostkit.pipeline.boost.planning.plans import has_preset, stored_plan
from boostkit.pipeline.prepare.lang_extension import lang_files
from boostkit.pipeline.prepare.rescoring_model import keep_rescoring_model, kept_rescoring_model

log = logging.getLogger(__name__)

UPDATES = Path("language/updates")
UPDATE_RECORD = "update.json"
_EARLIER = Path("language/earlier")
_FIRST_LEARNER = Path("language/.first_learner")
"""A digest of the first learner when the language was kept, which shows a later retraining."""
_GUESS = Path("language/.guess")
"""Marks a language that training found by its name, which gives way to any that the user names."""
_DEFINING = ("words.txt", "L.fst", "G.fst")


@dataclasses.dataclass(frozen=True)
class UpdateRecord:
    """What an update holds beside its lang directory's files."""

    request: str
    """A digest of the files and options that it was made from."""
    rescoring: str
    """The model to rescore with from now on, relative to the ensemble, or nothing."""
    in_place_of: str
    """What ``rescoring_mark`` gave at the time."""


def original_language(exp: Path) -> Path | None:
    """Return the lang directory that an ensemble had before any update."""
    return min((path.parent for path in exp.glob("language/*/G.fst")), default=None)


def updates(exp: Path) -> list[Path]:
    """Return the finished updates of an ensemble's language, oldest first."""
    found = (path.parent for path in (exp / UPDATES).glob("*/L.fst"))
    return sorted((path for path in found if path.name.isdecimal()), key=lambda p: int(p.name))


def kept_language(exp: Path) -> Path | None:
    """Return the lang directory that an ensemble transcribes with."""
    return made[-1] if (made := updates(exp)) else original_language(exp)


def last_update(exp: Path) -> UpdateRecord | None:
    """Return the record of the update that is in use."""
    if not (made := updates(exp)):
        return None
    content = read_record(made[-1] / UPDATE_RECORD, "update_language")
    return UpdateRecord(*(str(content.get(f.name, "")) for f in dataclasses.fields(UpdateRecord)))


def rescoring_mark(exp: Path) -> str:
    """Tell one rescoring model from another, without reading a file of gigabytes."""
    model = kept_rescoring_model(exp)
    return fingerprint([model / "words.txt"], (model / "G.fst").stat().st_size) if model else ""


def kept_rescoring(exp: Path) -> Path | None:
    """Return the model that goes with ``kept_language`` for rescoring, if there is one."""
    if (update := last_update(exp)) and update.in_place_of == rescoring_mark(exp):
        return exp / update.rescoring if update.rescoring else None
    return kept_rescoring_model(exp)


def set_aside(folder: Path, exp: Path) -> Path:
    """Move a folder of the ensemble's language to where nothing uses it, and return that place."""
    places = (exp / _EARLIER / f"{folder.name}.{n}" for n in itertools.count(1))
    place = next(place for place in places if not place.exists())
    place.parent.mkdir(exist_ok=True)
    return folder.rename(place)


def _is_same(first: Path, second: Path) -> bool:
    digests = {fingerprint([lang / name for name in _DEFINING], None) for lang in (first, second)}
    return len(digests) == 1


def planned_rescoring(exp: Path, lang: Path) -> Path | None:
    """Return the model that rescores a search with ``lang``, if the ensemble's preset says so."""
    if not (model := kept_rescoring_model(exp)):
        return None
    own = original_language(exp)
    if has_preset(stored_plan(exp)) and own and _is_same(own, lang):
        return model
    log.info("To rescore as the dev set and transcribe do, add --rescore %s.", model)
    return None


def _is_outdated(kept: Path, lang: Path, exp: Path, learner: Path) -> bool:
    """Tell whether the ensemble has been trained again since it took ``kept``."""
    try:
        LangDir(kept).check_phones_match(learner)
    except BoostkitError:
        return True
    record = exp / _FIRST_LEARNER
    digests = [line for _, line in read_lines(record)] if record.is_file() else []
    return kept.name == lang.resolve().name and digests not in ([], [_digest(learner)])


def _is_guess(exp: Path) -> bool:
    return (exp / _GUESS).exists() and not updates(exp)


def _digest(learner: Path) -> str:
    return fingerprint([learner / "final.mdl", learner / "network.safetensors"], None)


def _copy(lang: Path, target: Path) -> None:
    files = lang_files(lang)
    with (
        quietly(),
        Stage(target, "keep_language", files, replaces=["phones/*", *UNIT_FILES]) as stage,
    ):
        if not stage.done:
            (stage.output / "phones").mkdir()
            for path in files:
                shutil.copyfile(path, stage.output / path.relative_to(lang))


def keep_language(lang: Path, exp: Path, *, trained_with: bool = False) -> None:
    """Copy a lang directory into an ensemble that has none, unless that is read-only.

    One that the ensemble has stays, unless ``lang`` is what it was just ``trained_with``, or it has
    been trained again since. The name is kept, because the learners' graphs are known by it.
    """
    if (
        not (exp / "ensemble.json").is_file()
        or not (lang / "G.fst").is_file()
        or lang.resolve().is_relative_to((exp / "language").resolve())
        or not os.access(original_language(exp) or exp, os.W_OK)
    ):
        return
    _keep(lang, exp, exp / read_ensemble(exp).learners[0].path, trained_with=trained_with)
    mark_units(exp)


def _keep(
    lang: Path, exp: Path, learner: Path, *, trained_with: bool = False, is_guess: bool = False
) -> None:
    with locked(exp / "language", wait=True):  # another test set's decoding may be copying it
        kept = original_language(exp)
        is_same_guess = kept and _is_guess(exp) and kept.name == lang.resolve().name
        if kept and not is_same_guess and not _is_same(kept, lang):
            if not (trained_with or _is_guess(exp) or _is_outdated(kept, lang, exp, learner)):
                log.info(
                    "transcribe keeps using %s. To change that, run: boostkit update-language "
                    "--lang %s %s",
                    *(kept_language(exp), lang, exp),
                )
                return
            if (exp / UPDATES).is_dir():
                log.warning(
                    "%s was trained with a new language, so its updates were moved to %s. Run "
                    "update-language again to add their words.",
                    *(exp, set_aside(exp / UPDATES, exp)),
                )
            log.info("%s replaces the language that is now in %s.", lang, set_aside(kept, exp))
            kept = None
        if is_guess:  # first, or an interrupted copy would pass for the user's choice
            write_lines(exp / _GUESS, [lang.resolve().name])
        _copy(lang, kept or exp / "language" / lang.resolve().name)
        write_lines(exp / _FIRST_LEARNER, [_digest(learner)])
        if not is_guess:
            (exp / _GUESS).unlink(missing_ok=True)


def take_language(source: Path, lang: Path, exp: Path) -> None:
    """Give an ensemble a lang directory, and the rescoring model of another ensemble or none."""
    keep_language(lang, exp, trained_with=True)
    if model := kept_rescoring(source):
        keep_rescoring_model(model, lang, exp)
    elif unused := kept_rescoring_model(exp):
        set_aside(unused, exp)


def with_grammar(lang: Path) -> Path | None:
    """Find the lang directory that has a language model for another, by Kaldi's usual names."""
    folder, name = lang.resolve().parent, f"{lang.resolve().name}_test"
    further = folder.glob(f"{glob.escape(name)}_*/G.fst")
    smallest = sorted(further, key=lambda path: (path.stat().st_size, path))
    grammars = [folder / name / "G.fst", lang / "G.fst", *smallest]
    return next((path.parent for path in grammars if path.is_file()), None)


def keep_likely_language(lang: Path, exp: Path, learner: Path) -> None:
    """Let an ensemble that was trained on ``lang`` without a dev set transcribe at once."""
    kept = original_language(exp)
    if not (found := with_grammar(lang)):
        if not kept:
            log.info("Found no G.fst beside %s, so transcribe will need --lang.", lang)
        return
    if kept and not _is_guess(exp) and not _is_outdated(kept, found, exp, learner):
        return
    try:
        LangDir(found).check_phones_match(learner)
    except BoostkitError:
        log.info("%s has other phones than %s, so transcribe will need --lang.", found, lang)
        return
    if not found.resolve().is_relative_to((exp / "language").resolve()):
        _keep(found, exp, learner, is_guess=True)
