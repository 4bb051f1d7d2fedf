#!/usr/bin/env python3
"""Check and prepare your own recordings for training.

CORPUS is a folder of recordings with a transcript, a TextGrid, an ELAN file or subtitles beside
each; a manifest in CSV, TSV or JSON Lines; or a Kaldi data directory. LEXICON has a word and its
phones on each line. Words that it lacks get a guessed pronunciation, listed for review in
DATA_ROOT/log/guessed_words.txt. Without LEXICON, letters are the phones. Which marks are letters or
tones is inferred, and written to DATA_ROOT/local/dict/orthography.txt in the form that
--orthography reads.

All problems are reported together, before any output. Writes DATA_ROOT/{train,dev}, and in
DATA_ROOT/local: dict, lm.arpa.gz, mfcc.conf and sizes. Recordings that must first be cut go to
DATA_ROOT/long. `boostkit run custom` runs this and then trains.

Example:
  boostkit prepare-custom recordings lexicon.txt data
"""

import dataclasses
import logging
from collections import Counter
from pathlib import Path

from boostkit.cli import run
from boostkit.errors import BoostkitError, some
from boostkit.formats.corpus.data_files import restrict
from boostkit.formats.corpus.dict_dir import UNKNOWN_WORD, write_dict_dir
from boostkit.formats.corpus.lexicon import Entry
from boostkit.formats.own.orthography import FILE_NAME, read_settings
from boostkit.formats.text import read_fields, read_keyed, write_keyed, write_lines
from boostkit.jobs.executors import Jobs
from boostkit.jobs.stage import Stage, portable
from boostkit.options import option
from boostkit.pipeline.prepare.corpus import LANGUAGE_MODEL, copy_language_model
from boostkit.pipeline.prepare.extraction import ChannelOption, files_named
from boostkit.pipeline.prepare.own import checks, plan
from boostkit.pipeline.prepare.own.checks import Checked
from boostkit.pipeline.prepare.own.language import (
    FURTHER_TEXT,
    OwnLanguage,
    commonest,
    lexicon_lines,
    read_own_lexicon,
)
from boostkit.pipeline.prepare.own.listing import Item, ListingOptions, Problems, list_corpus
from boostkit.pipeline.prepare.units.language import UNITS
from boostkit.pipeline.store.archives import file_versions
from boostkit.spelling.inference import infer
from boostkit.spelling.scripts import is_mostly_unspaced, is_symbol

TASK = "Prepare"
MAIN_OPTIONS = "speakers tiers orthography lm skip_bad"

log = logging.getLogger("boostkit.local.prepare_custom")

_FEWEST_UTTERANCES = 10
_FEW_MINUTES = 10
_USUAL_ROUNDS = (3, 4, 1, 2, *range(5, 11))
_SHOWN = 5
_MOST_UNKNOWN, _MOST_GUESSED = 0.2, 0.5  # shares of the transcripts' words
_PARTS = ("train", "dev", "long")


@dataclasses.dataclass(frozen=True)
class CustomOptions(ChannelOption, ListingOptions):
    """The language model, and what to do about problems."""

    lm: Path | None = option(
        None, "ARPA model, or plain text that adds to the transcripts in estimating one"
    )
    lm_order: int = option(3, "order of the estimated model", least=1, most=6)
    units: str = option(
        "auto",
        "what the recipe's language model is of; pieces and letters can spell new words, and auto "
        "decides on the dev set",
        choices=("auto", *UNITS),
    )
    skip_bad: bool = option(False, "leave out the utterances that have problems, and go on")
    rounds: int = option(3, "number of learners, for the estimate of the time", least=1)
    guess_words: bool = option(
        True, "pronounce the words that the lexicon lacks; else they are trained as noise"
    )
    orthography: Path | None = option(
        None, "file of the marks that are letters, letter groups, tones and comments; else inferred"
    )


def refuse_to_overwrite(data_root: Path, inputs: list[Path]) -> None:
    folders = [(data_root / name).resolve() for name in (*_PARTS, "local")]
    for given in inputs:
        if any(map(given.resolve().is_relative_to, folders)):
            raise BoostkitError(f"{given} would be overwritten in {data_root}. Work elsewhere.")
    if data_root.is_file():
        raise BoostkitError(f"{data_root} is a file. The last argument is the output folder.")
    if any(
        (data_root / name).exists() for name in (".prepare_custom.done", ".prepare_custom.work")
    ):
        return
    # Even with copies kept, the other files of such a folder would not fit the new ones.
    for name in (*_PARTS, "local/dict"):
        if theirs := sorted((data_root / name).glob("[!.]*")):
            raise BoostkitError(
                f"{theirs[0].parent} already holds {some([path.name for path in theirs], 3)}, "
                "which prepare-custom did not write. Choose another output folder or --workdir."
            )


def earlier_speakers(data_root: Path) -> set[str]:
    files = filter(Path.is_file, (data_root / name / "spk2utt" for name in _PARTS))
    return {fields[0] for path in files for _, fields in read_fields(path)}


def read_language(lexicon: Path | None, options: CustomOptions, fatal: Problems) -> OwnLanguage:
    language = OwnLanguage()
    try:
        language.given = read_own_lexicon(lexicon, options.encoding) if lexicon else []
        if options.lm:
            language.read_model(options.lm, lexicon, options.encoding)
        if options.lm and not language.text and options.units in ("pieces", "letters"):
            raise BoostkitError(
                f"{options.lm} is a model of words, but --units {options.units} needs text. Give "
                "its text as --lm, or give the recipe this model as --rescore."
            )
    except BoostkitError as error:
        fatal.add("The lexicon" if lexicon and not language.given else "The language model", error)
    return language


def settle_orthography(language: OwnLanguage, items: list[Item], given: Path | None) -> None:
    settings = read_settings(given) if given else {}
    texts = (item.text for item in items)
    language.orthography = infer(texts, settings, has_lexicon=bool(language.given))
    advice = f" To change that, give a copy of local/dict/{FILE_NAME} as --orthography."
    if items:
        log.info("Spelling: %s.%s", language.orthography.summary(), advice * (not given))


def check_vocabulary(
    utterances: list[Checked], language: OwnLanguage, logs: Path, fatal: Problems
) -> None:
    """Say which words the user did not pronounce, and list them in files."""
    counts = Counter(word for one in utterances for word in one.words)
    given, known = ({e.word for e in part} for part in (language.given, language.entries))
    listed = (given or known) | {UNKNOWN_WORD}
    missing, unknown = (
        Counter({language.typed.get(w, w): n for w, n in counts.items() if w not in words})
        for words in (listed, listed | known)
    )
    guessed = sorted(language.added, key=lambda entry: -counts[entry.word]) if given else []
    write_lines(logs / "unknown_words.txt", (f"{w} {n}" for w, n in missing.most_common()))
    write_lines(logs / "guessed_words.txt", lexicon_lines(guessed))
    if language.noises:
        log.info("These marks are trained as noise: %s.", commonest(language.noises))
    if not given:
        units = {phone for entry in language.added for phone in entry.phones}
        log.info("There is no lexicon, so the %d letters are the phones.", len(units))

    def share(words: Counter[str], fault: str) -> str:
        advice = " Spell out numbers and signs." * any(map(is_symbol, "".join(words)))
        part = words.total() / counts.total()
        return f"{part:.1%} of the words {fault}: {commonest(words)}.{advice}"

    fault = "are not in the lexicon" if given else "have no letters to pronounce"
    if missing.total() > _MOST_GUESSED * counts.total() and given:
        heading = "Too many unknown words. Add them to the lexicon, or do without one"
        fatal.add(heading, share(missing, fault))
    elif unknown.total() > _MOST_UNKNOWN * counts.total():
        fatal.add("Too many unknown words. Add them to the lexicon", share(unknown, fault))
    elif unknown:
        log.warning(
            "%s They are trained as noise, and cannot be recognised.", share(unknown, fault)
        )
    if guessed and not fatal:
        log.warning(
            "guessed how to pronounce %d words that the lexicon lacks: %s. Review them in %s, and "
            "copy those that you correct into the lexicon.",
            *(len(guessed), some([entry.word for entry in guessed], 8), logs / "guessed_words.txt"),
        )


def split(usable: list[Checked]) -> dict[str, list[Checked]]:
    """Put each utterance in one of ``_PARTS``, and return those parts that have any."""
    long = checks.too_long(usable)
    cut = {one.item.key for one in long}
    short = [one for one in usable if one.item.key not in cut]
    held = plan.hold_out(short) if len(short) >= _FEWEST_UTTERANCES else set()
    if long:
        log.warning(
            "%d recordings last over %d s, with one transcript or with subtitles. They are in the "
            "folder long, to be cut by cut-long-recordings, which boostkit run custom does.",
            *(len({one.item.audio for one in long}), checks.LONGEST_SECONDS),
        )
    train, dev = ([one for one in short if (one.item.key in held) == b] for b in (False, True))
    return {name: part for name, part in zip(_PARTS, (train, dev, long), strict=True) if part}


def stop_at_problems(fatal: Problems, problems: Problems, skip: bool, stage: Stage) -> None:
    listing, both = stage.log_file.with_suffix(".problems"), Problems(fatal | problems)
    listing.unlink(missing_ok=True)
    if not both:
        return
    write_lines(listing, both.lines())
    summary = "\n".join([*both.lines(_SHOWN), f"All are listed in {listing}."])
    if fatal or not skip:
        advice = " Correct them, or pass --skip-bad true to leave those utterances out."
        raise BoostkitError(f"the corpus has problems.\n{summary}{advice * (not fatal)}")
    log.warning("left out the utterances with these problems.\n%s", summary)


def write_parts(root: Path, parts: dict[str, list[Checked]]) -> None:
    everything = [one for part in parts.values() for one in part]
    items = [one.item for one in everything]
    tables = {
        "text": {one.item.key: " ".join(one.words) for one in everything},
        "utt2spk": {item.key: item.speaker for item in items},
        "wav.scp": {item.key: item.audio for item in items},
    }
    if any((item.start, item.end) != (0, -1) for item in items):
        names = {item.audio: item.key for item in reversed(items)}
        tables["wav.scp"] = {name: audio for audio, name in names.items()}
        tables["segments"] = {i.key: f"{names[i.audio]} {i.start:.3f} {i.end:.3f}" for i in items}
    for name, part in parts.items():
        for file, table in restrict(tables, [one.item.key for one in part]).items():
            write_keyed(root / name / file, table)
        speakers, minutes = {one.item.speaker for one in part}, sum(o.seconds for o in part) / 60
        sizes = name, len(part), len(speakers), minutes
        log.info("%s: %d utterances of %d speakers, %.1f minutes.", *sizes)


def feature_config(utterances: list[Checked], channel: int | None) -> list[str]:
    lines = ["--use-energy=false"] + [f"--channel={channel}"] * (channel is not None)
    if sum(one.rate < 16000 for one in utterances) > 0.1 * len(utterances):
        log.info("Over a tenth of the audio is sampled below 16 kHz, so all is used at 8 kHz.")
        lines.append("--sample-frequency=8000")
    return lines


def write_language_model(
    stage: Stage,
    language: OwnLanguage,
    train: list[Checked],
    dev: list[Checked],
    options: CustomOptions,
) -> dict[str, str]:
    """Write a model of words. Return what the recipe needs to know to make one of other units."""
    if options.lm and not language.text:
        copy_language_model(options.lm, stage.output)
        return {"units": "words"}
    sentences, held = ([one.words for one in part] for part in (train, dev))
    units, order = options.units, options.lm_order
    # The ensemble of an earlier release was tuned on words, with half the weight on any text.
    sizes = stage.directory / "local/sizes"
    is_older = units == "auto" and sizes.is_file() and "units" not in read_keyed(sizes)
    if units == "auto" and not language.has_new_words(sentences, held):
        units = "words"
    if plan.is_word_list(train):
        order = order if language.text or max(map(len, sentences)) > 1 else 1
        sentences = plan.with_runs(sentences)
    model = language.estimated_model(sentences, order, [] if is_older else held)
    write_lines(stage.output / LANGUAGE_MODEL, model)
    if lines := language.further_text():
        write_lines(stage.output / FURTHER_TEXT, lines)
    sources = "the training transcripts" + f" and {options.lm}" * bool(options.lm)
    log.info("Estimated a %d-gram model from %s.", order, sources)
    return {} if is_older else {"units": units, "estimated": "true"}


def write_plan(
    root: Path,
    train: list[Checked],
    entries: list[Entry],
    rounds: int,
    jobs: Jobs,
    found: dict[str, str],
) -> None:
    hours, words = sum(one.seconds for one in train) / 3600, {w for o in train for w in o.words}
    phones = {phone for entry in entries for phone in entry.phones}
    heard = {phone for entry in entries if entry.word in words for phone in entry.phones}
    if unheard := sorted(phones - heard - {"SIL", "SPN"}):
        log.warning("no training word has these phones of the lexicon: %s.", some(unheard, 10))
    if 60 * hours < _FEW_MINUTES:
        log.warning("under %d minutes of speech is little. Expect many errors.", _FEW_MINUTES)
    sizes = plan.sizes_for(hours, len(train), len(phones))
    unit = "character" if is_mostly_unspaced(w for one in train for w in one.words) else "word"
    tests = {"word_list": plan.is_word_list, "adapt": plan.can_adapt}
    choices = {name: str(test(train)).lower() for name, test in tests.items()}
    write_keyed(root / "local/sizes", sizes._asdict() | {"unit": unit} | choices | found)
    minutes = plan.expected_minutes(hours, sizes.gaussians, len(words), rounds, jobs.workers)
    log.info("That suits learners of %d leaves and %d Gaussians.", sizes.leaves, sizes.gaussians)
    time = f"{minutes:.0f} minutes" if minutes < 120 else f"{minutes / 60:.0f} hours"
    log.info("Expect roughly %s for %d rounds on %d cores.", time, rounds, jobs.workers)


def main(
    corpus: Path, lexicon: Path | None, data_root: Path, *, options: CustomOptions, jobs: Jobs
) -> Path:
    inputs = [path for path in (lexicon, options.lm or lexicon, options.orthography) if path]
    refuse_to_overwrite(data_root, [corpus, *inputs])
    fatal, problems, items = Problems(), Problems(), list[Item]()
    try:
        items = list_corpus(corpus, options, problems, earlier_speakers(data_root))
    except BoostkitError as error:
        fatal.add("The corpus", error)
    versions = file_versions(files_named(item.audio for item in items))
    # The items show what the rule for speakers gave, so the rule itself need not count.
    rules = (
        dataclasses.replace(options, speakers="folder") if options.speakers == "auto" else options
    )
    corpus_state = items, [*fatal.lines(), *problems.lines()], versions
    files = ("wav.scp", "segments", "text", "utt2spk", "spk2utt")
    stale = [f"{part}/{name}" for part in _PARTS for name in files] + [FURTHER_TEXT]

    def stage_for(rounds: int) -> Stage:
        settings = *corpus_state, portable(dataclasses.replace(rules, rounds=rounds))
        return Stage(data_root, "prepare_custom", inputs, settings, replaces=stale, in_place=True)

    # --rounds serves only the estimate of the time, but the stamps of earlier releases hold it.
    stages = map(stage_for, _USUAL_ROUNDS if (data_root / ".prepare_custom.done").exists() else ())
    with next((one for one in stages if not one.changes()), stage_for(_USUAL_ROUNDS[0])) as stage:
        if stage.done:
            return data_root
        language = read_language(lexicon, options, fatal)
        settle_orthography(language, items, options.orthography)
        spelt = language.complete({i.key: i.text for i in items}, guess=options.guess_words)
        usable = checks.check_items(
            items, spelt, language.entries, options.channel or 0, problems, stage, jobs
        )
        if usable and "The lexicon" not in fatal:
            check_vocabulary(usable, language, stage.log_file.parent, fatal)
        is_enough = len(usable) >= _FEWEST_UTTERANCES or checks.too_long(usable)
        if not is_enough and "The corpus" not in fatal:
            fatal.add(
                "Too few utterances", f"{len(usable)} can be used; {_FEWEST_UTTERANCES} are needed"
            )
        stop_at_problems(fatal, problems, options.skip_bad, stage)

        parts = split(usable)
        train = parts.get("train", []) + parts.get("long", [])
        write_parts(stage.output, parts)
        tones = {"parts": language.orthography.parts} if language.orthography.has_tones else {}
        write_dict_dir(stage.output / "local/dict", language.entries, **tones)
        language.orthography.write(stage.output / "local/dict")
        write_lines(stage.output / "local/mfcc.conf", feature_config(usable, options.channel))
        found = write_language_model(stage, language, train, parts.get("dev", []), options)
        write_plan(stage.output, train, language.entries, options.rounds, jobs, found)
    return data_root


if __name__ == "__main__":
    run(main)
