#!/usr/bin/env python3
"""Check and prepare your own recordings for training.

CORPUS is a folder of recordings with a .txt or .lab file beside each, a CSV or TSV manifest with
the columns audio and text (and perhaps speaker, start and end), or a Kaldi data directory. LEXICON
has a word and its phones on each line. All problems are reported together, before any output.
Writes DATA_ROOT/{train,dev}, and in DATA_ROOT/local: dict, lm.arpa.gz, mfcc.conf and sizes.
DATA_ROOT/log/unknown_words.txt lists the words that the lexicon lacks. `boostkit run custom` runs
this and then trains.

Example:
  boostkit prepare-custom recordings lexicon.txt data
"""

import dataclasses
import logging
from pathlib import Path

from boostkit.cli import run
from boostkit.errors import BoostkitError, some
from boostkit.formats.corpus.data_files import restrict
from boostkit.formats.corpus.dict_dir import UNKNOWN_WORD, write_dict_dir
from boostkit.formats.corpus.lexicon import Entry
from boostkit.formats.text import write_keyed, write_lines
from boostkit.graphs.kneser_ney import arpa_lines
from boostkit.jobs.executors import Jobs
from boostkit.jobs.stage import Stage, portable
from boostkit.options import option
from boostkit.pipeline.prepare import corpus_checks, corpus_plan
from boostkit.pipeline.prepare.corpus import LANGUAGE_MODEL, copy_language_model
from boostkit.pipeline.prepare.corpus_checks import Checked
from boostkit.pipeline.prepare.extraction import ChannelOption, files_named
from boostkit.pipeline.prepare.language_model import read_language_model
from boostkit.pipeline.prepare.own_corpus import Item, ListingOptions, Problems, list_corpus
from boostkit.pipeline.store.archives import file_versions

TASK = "Prepare"

log = logging.getLogger("boostkit.local.prepare_custom")

_FEWEST_UTTERANCES = 10
_FEW_MINUTES = 10
_SHOWN = 5


@dataclasses.dataclass(frozen=True)
class CustomOptions(ChannelOption, ListingOptions):
    """The language model, and what to do about problems."""

    lm: Path | None = option(None, "ARPA model; without it, one is estimated from the transcripts")
    lm_order: int = option(3, "order of the estimated model", least=1, most=6)
    skip_bad: bool = option(False, "leave out the utterances that have problems, and go on")
    rounds: int = option(3, "number of learners, for the estimate of the time", least=1)


def read_language(lexicon: Path, lm: Path | None, fatal: Problems) -> list[Entry]:
    entries: list[Entry] = []
    try:
        entries = corpus_checks.read_own_lexicon(lexicon)
        if lm:
            words = ["<s>", "</s>", *dict.fromkeys(entry.word for entry in entries)]
            read_language_model(lm, {word: n for n, word in enumerate(words)}, lexicon)
    except BoostkitError as error:
        fatal.add("The language model" if entries else "The lexicon", error)
    return entries


def check_vocabulary(utterances: list[Checked], entries: list[Entry], fatal: Problems) -> list[str]:
    """Return a line for each word that the lexicon lacks, with its count."""
    unknown = corpus_checks.unknown_words(utterances, entries)
    if unknown and entries:
        share = unknown.total() / sum(len(one.words) for one in utterances)
        commonest = some([f"{word} ({count})" for word, count in unknown.most_common()], 8)
        message = f"{share:.1%} of the words are not in the lexicon: {commonest}."
        message += " Spell out numbers." * any(word.isdecimal() for word in unknown)
        if share > corpus_checks.MOST_UNKNOWN:
            fatal.add("Too many unknown words. Add them to the lexicon", message)
        else:
            log.warning("%s They are trained as noise, and cannot be recognised.", message)
    return [f"{word} {count}" for word, count in unknown.most_common()]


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
        log.info(
            "%s: %d utterances of %d speakers, %.1f minutes.",
            name,
            len(part),
            len(speakers),
            minutes,
        )


def feature_config(utterances: list[Checked], channel: int | None) -> list[str]:
    lines = ["--use-energy=false"] + [f"--channel={channel}"] * (channel is not None)
    if sum(one.rate < 16000 for one in utterances) > 0.1 * len(utterances):
        log.info("Over a tenth of the audio is sampled below 16 kHz, so all is used at 8 kHz.")
        lines.append("--sample-frequency=8000")
    return lines


def write_plan(
    root: Path, train: list[Checked], entries: list[Entry], rounds: int, jobs: Jobs
) -> None:
    hours, words = sum(one.seconds for one in train) / 3600, {w for o in train for w in o.words}
    phones = {phone for entry in entries for phone in entry.phones}
    heard = {phone for entry in entries if entry.word in words for phone in entry.phones}
    if unheard := sorted(phones - heard - {"SIL", "SPN"}):
        log.warning("no training word has these phones of the lexicon: %s.", some(unheard, 10))
    if 60 * hours < _FEW_MINUTES:
        log.warning("under %d minutes of speech is little. Expect many errors.", _FEW_MINUTES)
    sizes = corpus_plan.sizes_for(hours, len(train), len(phones))
    write_keyed(root / "local/sizes", sizes._asdict())
    minutes = corpus_plan.expected_minutes(hours, sizes.gaussians, len(words), rounds, jobs.workers)
    log.info("That suits learners of %d leaves and %d Gaussians.", sizes.leaves, sizes.gaussians)
    time = f"{minutes:.0f} minutes" if minutes < 120 else f"{minutes / 60:.0f} hours"
    log.info("Expect roughly %s for %d rounds on %d cores.", time, rounds, jobs.workers)


def main(
    corpus: Path, lexicon: Path, data_root: Path, *, options: CustomOptions, jobs: Jobs
) -> None:
    for given in filter(None, (corpus, lexicon, options.lm)):
        if any(
            given.resolve().is_relative_to((data_root / name).resolve())
            for name in ("train", "dev", "local")
        ):
            raise BoostkitError(f"{given} would be overwritten in {data_root}. Work elsewhere.")
    fatal, problems, items = Problems(), Problems(), list[Item]()
    try:
        items = list_corpus(corpus, options, problems)
    except BoostkitError as error:
        fatal.add("The corpus", error)
    versions = file_versions(files_named(item.audio for item in items))
    settings = items, [*fatal.lines(), *problems.lines()], versions, portable(options)
    inputs, stale = [lexicon, options.lm or lexicon], ["train/segments", "dev/segments"]
    with Stage(
        data_root, "prepare_custom", inputs, settings, replaces=stale, in_place=True
    ) as stage:
        if stage.done:
            return
        entries = read_language(lexicon, options.lm, fatal)
        usable = corpus_checks.check_items(
            items, entries, options.channel or 0, problems, stage, jobs
        )
        unknown = check_vocabulary(usable, entries, fatal)
        if len(usable) < _FEWEST_UTTERANCES and "The corpus" not in fatal:
            fatal.add(
                "Too few utterances", f"{len(usable)} can be used; {_FEWEST_UTTERANCES} are needed"
            )
        write_lines(stage.log_file.with_name("unknown_words.txt"), unknown)
        stop_at_problems(fatal, problems, options.skip_bad, stage)

        held = corpus_plan.hold_out(usable)
        train = [one for one in usable if one.item.key not in held]
        write_parts(
            stage.output, {"train": train, "dev": [o for o in usable if o.item.key in held]}
        )
        write_dict_dir(stage.output / "local/dict", entries)
        write_lines(stage.output / "local/mfcc.conf", feature_config(usable, options.channel))
        if options.lm:
            copy_language_model(options.lm, stage.output)
        else:
            known = {entry.word for entry in entries}
            sentences = ([w if w in known else UNKNOWN_WORD for w in one.words] for one in train)
            write_lines(stage.output / LANGUAGE_MODEL, arpa_lines(sentences, options.lm_order))
            log.info("Estimated a %d-gram model from the training transcripts.", options.lm_order)
        write_plan(stage.output, train, entries, options.rounds, jobs)


if __name__ == "__main__":
    run(main)
