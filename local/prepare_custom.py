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
DATA_ROOT/long, and those of --test to DATA_ROOT/test. Those of --untranscribed are cut at pauses
into DATA_ROOT/untranscribed, with CORPUS's unchecked phrases. `boostkit run custom` runs this and
then trains.

Example:
  boostkit prepare-custom recordings lexicon.txt data
"""

import dataclasses
import logging
from collections import Counter
from collections.abc import Collection
from pathlib import Path

from boostkit.cli import run
from boostkit.errors import BoostkitError, some
from boostkit.features.mfcc import MfccOptions
from boostkit.formats.corpus.dict_dir import UNKNOWN_WORD, write_dict_dir
from boostkit.formats.corpus.lexicon import Entry, read_lexicon
from boostkit.formats.own.orthography import FILE_NAME, read_settings
from boostkit.formats.text import read_keyed, write_keyed, write_lines
from boostkit.jobs.executors import Jobs
from boostkit.jobs.progress import quietly
from boostkit.jobs.stage import Stage, portable
from boostkit.options import option
from boostkit.pipeline.boost.planning import releases
from boostkit.pipeline.prepare.corpus import LANGUAGE_MODEL, copy_language_model
from boostkit.pipeline.prepare.extraction import ChannelOption
from boostkit.pipeline.prepare.own import checks, parts, plan, untranscribed
from boostkit.pipeline.prepare.own.checks import Checked
from boostkit.pipeline.prepare.own.known_speech import LEARNT, LearntSpeech, items_of
from boostkit.pipeline.prepare.own.language import (
    FURTHER_TEXT,
    OwnLanguage,
    read_own_lexicon,
    spell,
)
from boostkit.pipeline.prepare.own.listing import (
    Item,
    Listing,
    ListingOptions,
    Problems,
    list_corpus,
    list_speech,
)
from boostkit.pipeline.prepare.own.vocabulary import check_vocabulary
from boostkit.pipeline.prepare.units.language import UNITS
from boostkit.pipeline.prepare.utterance_audio import files_named
from boostkit.pipeline.store.archives import file_versions
from boostkit.spelling.inference import infer
from boostkit.spelling.orthography import Orthography
from boostkit.spelling.scripts import is_mostly_unspaced
from boostkit.spelling.speller import Speller
from boostkit.spelling.tone_roots import sharing_if_rare

TASK = "Prepare"
MAIN_OPTIONS = "dev test speakers tiers orthography lm skip_bad"

log = logging.getLogger("boostkit.local.prepare_custom")

_FEW_MINUTES = 10
_USUAL_ROUNDS = (3, 4, 1, 2, *range(5, 11))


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
    rounds: int = option(3, "has no effect, and is accepted for earlier scripts", least=1)
    guess_words: bool = option(
        True, "pronounce the words that the lexicon lacks; else they are trained as noise"
    )
    orthography: Path | None = option(
        None, "file of the marks that are letters, letter groups, tones and comments; else inferred"
    )
    dev: Path | None = option(None, "a corpus to tune on; else a tenth of CORPUS is held out")
    test: Path | None = option(None, "a corpus to measure on, from which nothing is learnt")
    untranscribed: Path | None = option(
        None, "audio without transcripts to learn from too: a folder or a file, of any length"
    )
    start_from: Path | None = option(
        None, "an ensemble of the recipe's; the speech that it has learnt is not held out"
    )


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


def settle_orthography(
    language: OwnLanguage, items: list[Item], given: Path | None, data_root: Path
) -> None:
    settings = read_settings(given) if given else {}
    texts = (item.text for item in items)
    language.orthography = infer(texts, settings, has_lexicon=bool(language.given))
    advice = (
        f" To change that, give a copy of {data_root / 'local/dict' / FILE_NAME} as --orthography."
    )
    if items:
        log.info("Spelling: %s.%s", language.orthography.summary(), advice * (not given))


def write_language_model(
    stage: Stage,
    language: OwnLanguage,
    train: list[Checked],
    dev: list[Checked],
    options: CustomOptions,
    is_released: bool,
) -> dict[str, str]:
    """Write a model of words. Return what the recipe needs to know to make one of other units."""
    if options.lm and not language.text:
        copy_language_model(options.lm, stage.output)
        return {"units": "words"}
    sentences, held = ([one.words for one in part] for part in (train, dev))
    units, order = options.units, options.lm_order
    # The ensemble of an earlier release was tuned on words, with half the weight on any text.
    is_older = is_released and units == "auto"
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


def feature_config(utterances: list[Checked], channel: int | None) -> list[str]:
    lines = ["--use-energy=false"] + [f"--channel={channel}"] * (channel is not None)
    if sum(one.rate < 16000 for one in utterances) > 0.1 * len(utterances):
        log.info("Over a tenth of the audio is sampled below 16 kHz, so all is used at 8 kHz.")
        lines.append("--sample-frequency=8000")
    return lines


def write_sizes(
    root: Path, train: list[Checked], entries: list[Entry], found: dict[str, str]
) -> None:
    hours, words = sum(one.seconds for one in train) / 3600, {w for o in train for w in o.words}
    phones = {phone for entry in entries for phone in entry.phones}
    heard = {phone for entry in entries if entry.word in words for phone in entry.phones}
    if unheard := sorted(phones - heard - {"SIL", "SPN"}):
        log.warning("no training word has these phones of the lexicon: %s.", some(unheard, 10))
    if 60 * hours < _FEW_MINUTES:
        log.warning("under %d minutes of speech is little. Expect many errors.", _FEW_MINUTES)
    unit = "character" if is_mostly_unspaced(w for one in train for w in one.words) else "word"
    tests = {"word_list": plan.is_word_list, "adapt": plan.can_adapt}
    choices = {name: str(test(train)).lower() for name, test in tests.items()}
    sizes = plan.sizes_for(hours, len(train), len(phones))._asdict() | choices | found
    kept = sizes | {"unit": unit, "hours": f"{hours:.4f}"}
    write_keyed(root / "local/sizes", {name: value for name, value in kept.items() if value})


def released_sizes(data_root: Path, divided: dict[str, list[Checked]]) -> dict[str, str]:
    """Keep what a release chose for the same speech. The lack of network_leaves marks its work."""
    keys = [one.item.key for name in ("train", "dev") for one in divided.get(name, ())]
    path = data_root / "local/sizes"
    before = read_keyed(path) if path.is_file() and parts.earlier_dev(data_root, keys) else {}
    return {n: before[n] for n in plan.Sizes._fields if n in before} | {"network_leaves": ""}


def listed(
    corpus: Path | None,
    options: CustomOptions,
    fatal: Problems,
    problems: Problems,
    known: Collection[str] = (),
    *,
    with_unchecked: bool = False,
) -> Listing:
    try:
        if corpus and with_unchecked:
            return list_speech(corpus, options, problems, known)
        return Listing(list_corpus(corpus, options, problems, known) if corpus else [], [])
    except BoostkitError as error:
        fatal.add("The corpus", error)
        return Listing([], [])


def stamped(items: list[Item], *faults: Problems) -> tuple[object, ...]:
    lines = [line for problems in faults for line in problems.lines()]
    return items, lines, file_versions(files_named(item.audio for item in items))


def prepare_training(
    corpus: Path, lexicon: Path | None, data_root: Path, options: CustomOptions, jobs: Jobs
) -> Listing:
    """Write the speech to train and tune on, and return the speech that was listed."""
    inputs = [path for path in (lexicon, options.lm or lexicon, options.orthography) if path]
    parts.refuse_to_overwrite(data_root, list(filter(None, [corpus, options.dev, *inputs])))
    fatal, problems = Problems(), Problems()
    known, wants_more = parts.earlier_speakers(data_root), bool(options.untranscribed)
    own, unchecked = listed(corpus, options, fatal, problems, known, with_unchecked=wants_more)
    dev = parts.with_new_keys(listed(options.dev, options, fatal, problems).transcribed, own)
    parts.note_shared_speech(dev, own if dev else [], "--dev", fatal)
    items, is_released = own + dev, releases.began_work(data_root)
    # The items show what the rule for speakers gave, so the rule itself need not count.
    rule = "folder" if options.speakers == "auto" else options.speakers
    rules = dataclasses.replace(options, speakers=rule, test=None, untranscribed=None)
    inputs += [options.start_from / LEARNT] if options.start_from else []
    corpus_state = stamped(items, fatal, problems)
    stale = [f"{part}/{name}" for part in parts.PARTS for name in parts.FILES] + [FURTHER_TEXT]

    def stage_for(rounds: int) -> Stage:
        settings = *corpus_state, portable(dataclasses.replace(rules, rounds=rounds))
        return Stage(data_root, "prepare_custom", inputs, settings, replaces=stale, in_place=True)

    # --rounds has no effect, but the stamps of earlier releases hold it.
    stages = map(stage_for, _USUAL_ROUNDS if (data_root / ".prepare_custom.done").exists() else ())
    with next((one for one in stages if not one.changes()), stage_for(_USUAL_ROUNDS[0])) as stage:
        if stage.done:
            return Listing(items, unchecked)
        language = read_language(lexicon, options, fatal)
        settle_orthography(language, items, options.orthography, data_root)
        spelt = language.complete({i.key: i.text for i in items}, guess=options.guess_words)
        usable = checks.check_items(
            items, spelt, language.entries, options.channel or 0, problems, stage, jobs
        )
        if usable and "The lexicon" not in fatal:
            check_vocabulary(usable, language, stage.log_file.parent, fatal)
        given = {item.key for item in dev}
        tuning = parts.uncut([one for one in usable if one.item.key in given], problems)
        learning, least = [o for o in usable if o.item.key not in given], parts.FEWEST_UTTERANCES
        if len(learning) < least and not checks.too_long(learning) and "The corpus" not in fatal:
            fatal.add("Too few utterances", f"{len(learning)} can be used; {least} are needed")
        if options.dev and not tuning and "The corpus" not in fatal:
            fatal.add("Too few utterances", f"none of {options.dev} can be used")
        checks.stop_at_problems(fatal, problems, options.skip_bad, stage)

        learnt = LearntSpeech.read(options.start_from) if options.start_from else None
        divided = parts.split(learning, tuning, data_root, learnt)
        folder = stage.output / "local/dict"
        train = divided.get("train", []) + divided.get("long", [])
        parts.write_parts(stage.output, divided)
        if language.orthography.has_tones and not is_released:
            said = Counter(word for one in train for word in one.words)
            roots = sharing_if_rare(language.orthography.parts, language.entries, said)
            write_dict_dir(folder, language.entries, parts=roots)
        else:
            write_dict_dir(folder, language.entries)
        language.orthography.write(folder)
        write_lines(stage.output / "local/mfcc.conf", feature_config(usable, options.channel))
        held = divided.get("dev", [])
        found = write_language_model(stage, language, train, held, options, is_released)
        found |= released_sizes(data_root, divided) if is_released else {}
        write_sizes(stage.output, train, language.entries, found)
    return Listing(items, unchecked)


def prepare_test(seen: list[Item], data_root: Path, options: CustomOptions, jobs: Jobs) -> None:
    """Write the test set in the lexicon's spelling. Nothing else depends on this."""
    folder, fatal, problems = data_root / "local/dict", Problems(), Problems()
    items = listed(options.test, options, fatal, problems).transcribed
    parts.note_shared_speech(items, seen, "--test", fatal)
    inputs = [folder / "lexicon.txt", folder / FILE_NAME]
    settings = *stamped(items, fatal, problems), options.channel, options.skip_bad
    stale = [f"test/{name}" for name in parts.FILES]
    with Stage(data_root, "prepare_test", inputs, settings, replaces=stale, in_place=True) as stage:
        if stage.done:
            return
        entries = read_lexicon(inputs[0])
        speller = Speller((entry.word for entry in entries), orthography=Orthography.of(folder))
        with quietly():
            texts, _ = spell((item.text for item in items), speller)
        spelt = {item.key: words for item, words in zip(items, texts, strict=True)}
        given = items, spelt, entries, options.channel or 0, problems, stage, jobs
        usable = parts.uncut(checks.check_items(*given), problems)
        if not (usable or fatal):
            fatal.add("Too few utterances", f"none of {options.test} can be used")
        checks.stop_at_problems(fatal, problems, options.skip_bad, stage)
        said = [one._replace(words=[w for w in one.words if w != UNKNOWN_WORD]) for one in usable]
        parts.write_parts(stage.output, {"test": said})


def main(
    corpus: Path, lexicon: Path | None, data_root: Path, *, options: CustomOptions, jobs: Jobs
) -> Path:
    if options.test:
        parts.refuse_to_overwrite(data_root, [corpus, options.test], "prepare_test", ["test"])
    if audio := options.untranscribed:
        parts.refuse_to_overwrite(data_root, [audio], untranscribed.STAGE, [untranscribed.PART])
        untranscribed.list_audio(audio, data_root)  # refuses a wrong path before any work
    if options.start_from and not options.start_from.is_dir():
        raise BoostkitError(f"--start-from {options.start_from}: no such folder.")
    seen, unchecked = prepare_training(corpus, lexicon, data_root, options, jobs)
    if options.test:
        prepare_test(seen, data_root, options, jobs)
        seen += items_of(data_root / "test")
    if audio:
        reading = MfccOptions.from_config(data_root / "local/mfcc.conf")
        untranscribed.prepare_untranscribed(audio, unchecked, seen, data_root, reading, jobs)
    return data_root


if __name__ == "__main__":
    run(main)
