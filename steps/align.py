#!/usr/bin/env python3
"""Find the times of the words and phones of recordings whose transcripts you have.

ENSEMBLE is the EXP of train_boost. CORPUS is whatever prepare-custom takes, or one recording with
its transcript beside it. A recording may last hours, and its transcript may lack some of the speech
or hold words that were not said. Words outside the lexicon get a guessed pronunciation. OUT gets:

  NAME.TextGrid  for each recording, with the tiers words and phones for each speaker; or NAME.eaf,
                 a copy of your ELAN file if you have one; or NAME.json; or NAME.ctm, with the
                 phones in the same form in NAME.phones
  scores.tsv     every word, the worst first, with a score from 0 to 1 for how well it fits the
                 speech; under 0.3, the transcript is probably wrong there
  unaligned.tsv  the words that were not found, and the sound that no word accounts for

If part of the corpus cannot be read, the rest is aligned and the exit status is 1.

Example:
  boostkit align mine/exp/frame-anyboost recordings aligned
"""

import contextlib
import dataclasses
import logging
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from boostkit.cli import run
from boostkit.errors import BoostkitError, some
from boostkit.formats.corpus.data_dir import DataDir
from boostkit.formats.corpus.lang_dir import LangDir
from boostkit.formats.own import orthography
from boostkit.formats.own.ensemble import read_ensemble
from boostkit.formats.text import write_tsv
from boostkit.jobs import codec
from boostkit.jobs.executors import Jobs
from boostkit.jobs.kinds import refuse_unwritable
from boostkit.jobs.stage import Stage, portable
from boostkit.options import option
from boostkit.pipeline.align import output
from boostkit.pipeline.align.out_folder import left_over, refuse_mixing, transcripts_of
from boostkit.pipeline.align.passages import passages_of
from boostkit.pipeline.align.word_times import DOUBTFUL, Aligned, WordAligner, align_passages
from boostkit.pipeline.ensemble.output_names import ctm_names, output_names
from boostkit.pipeline.ensemble.transcription import AudioOptions
from boostkit.pipeline.prepare.feature_sets import set_directory
from boostkit.pipeline.prepare.own.folder import ALIGN_STAGE
from boostkit.pipeline.prepare.own.language import spell, speller_of
from boostkit.pipeline.prepare.own.listing import (
    Item,
    ListingOptions,
    Problems,
    RoughItem,
    list_corpus,
)
from boostkit.pipeline.prepare.utterance_audio import files_named
from boostkit.pipeline.store.archives import file_versions
from boostkit.pipeline.store.model_dir import ModelDir

TASK = "Start"
MAIN_OPTIONS = "format tiers speakers encoding channel nj"

_SUMMARY = ".summary.npz"

log = logging.getLogger("boostkit.steps.align")


@dataclasses.dataclass(frozen=True)
class AlignOptions(ListingOptions, AudioOptions):
    """How the corpus is read, and what is written."""

    format: str = option(
        "textgrid", "what to write for each recording", choices=tuple(output.SUFFIXES)
    )


class Alignment(NamedTuple):
    """What was written."""

    directory: Path
    files: list[Path]
    """One for each recording in which a word was found, relative to the directory."""
    words: int
    """The number that were aligned."""
    doubtful: int
    """Those of them that fit the speech badly."""
    unaligned: int
    """The number of words that were not found."""
    unexplained_seconds: float
    problems: list[str]
    """What could not be read."""
    outdated: Sequence[Path] = ()
    """What earlier runs wrote into the directory, and this one did not."""


def aligner_of(exp: Path, options: AlignOptions) -> WordAligner:
    """Choose the learner with the most weight among those that can do without adaptation.

    Mixtures come first, since a network is free to be early or late.
    """
    ensemble, choices = read_ensemble(exp), list[tuple[ModelDir, str]]()
    learners = ensemble.learners[: 1 if ensemble.kind == "classifiers" else None]
    for learner in sorted(learners, key=lambda learner: -learner.system_weight):
        if (system := ModelDir(exp / learner.path)).is_adapted or not learner.adapted:
            choices.append((system.unadapted(), learner.feature_set))
    if (adapter := ModelDir(exp / learners[0].adapter)).is_adapted:
        choices.append((adapter.unadapted(), ""))
    if not choices:
        raise BoostkitError(
            f"the learners of {exp} are all speaker-adapted, and none has a final.alimdl for new "
            "speakers. Train the ensemble from the alignments of a model of train_sat."
        )
    if not (choices := [one for one in choices if not (one[0].takes_ivectors or one[0].tables)]):
        raise BoostkitError(
            f"the learners of {exp} take i-vectors or are tables of scores, which align cannot "
            "use. Train an ensemble of Gaussian mixtures for it; one round is enough."
        )
    system, name = min(choices, key=lambda choice: not choice[0].has_mixtures)
    extractor = options.extractors(exp)[name]
    return WordAligner(system, options.language(exp), extractor, set_directory(exp, name))


def recording_names(corpus: Path, items: list[Item]) -> dict[str, Path]:
    """Name each recording by its file, or by its key if the corpus is a data directory."""
    paths = {item.audio: Path(item.audio) for item in items}
    if (corpus / "wav.scp").is_file():
        segments = DataDir(corpus).segments or {}
        for item in items:
            key = segments[item.key].recording if item.key in segments else item.key
            paths[item.audio] = Path(key.replace("%", "%25").replace("/", "%2F") + ".wav")
    return dict(zip(paths, output_names(list(paths.values())), strict=True))


def write(
    results: list[Aligned], names: dict[str, Path], form: str, stage: Stage, problems: Problems
) -> Alignment:
    folder = stage.output
    recordings: dict[Path, list[Aligned]] = {}
    for result in results:
        recordings.setdefault(names[result.passage.items[0].audio], []).append(result)
    files, scores, gaps = [], [], []
    for (name, own), key in zip(recordings.items(), ctm_names(list(recordings)), strict=True):
        if words := output.spoken_words(own):
            files.append(output.write_recording(folder, name, key, form, own, stage.directory))
        scores += [(word.score, str(name), word.start, word.end, word.word) for word, _ in words]
        gaps += [(name, gap) for result in own for gap in sorted(output.gaps(result))]
    times = "recording", "start", "end"
    ranked = [(name, float(a), float(b), word, score) for score, name, a, b, word in sorted(scores)]
    write_tsv(folder / output.SCORES, [(*times, "word", "score"), *ranked])
    missed = [(n, float(g.start), float(g.end), " ".join(g.what.split()), g.words) for n, g in gaps]
    unread = [("", "", "", f"{what}: {one}", "") for what in problems for one in problems[what]]
    write_tsv(folder / output.UNALIGNED, [(*times, "problem", "words"), *missed, *unread])
    for failure in dict.fromkeys(result.failure for result in results if result.failure):
        problems.add("Audio that cannot be used", failure)
    return Alignment(
        *(folder, files, len(scores), sum(row[0] < DOUBTFUL for row in scores)),
        sum(result.words.count(None) for result in results),
        round(sum(gap.end - gap.start for _, gap in gaps if not gap.words), 1),
        list(problems.lines()),
    )


def outdated_files(out: Path, done: Alignment, form: str) -> list[Path]:
    """List the files of earlier runs that ``done`` does not replace."""
    known: Sequence[Path] = ()
    with contextlib.suppress(BoostkitError, OSError):
        known = Alignment(out, *codec.load(out / _SUMMARY)).outdated
    new = output.files_of((path.with_suffix("") for path in done.files), form)
    return left_over(out, known, {*new, Path(_SUMMARY)})


def main(
    ensemble: Path, corpus: Path, out: Path, *, options: AlignOptions, jobs: Jobs
) -> Alignment:
    aligner, problems = aligner_of(ensemble, options), Problems()
    lang = LangDir(aligner.lang)
    items = list_corpus(corpus, options, problems)
    spelt, _ = spell([item.text for item in items], speller_of(lang.path))
    words = {item.key: own for item, own in zip(items, spelt, strict=True)}
    for item in items:
        if not words[item.key] and not isinstance(item, RoughItem):
            problems.add("Empty transcripts", item.place)
    if not (items := [item for item in items if words[item.key]]):
        raise BoostkitError("\n".join([f"{corpus} has nothing to align.", *problems.lines(5)]))

    names = recording_names(corpus, items)
    refuse_unwritable(out, files := output.files_of(names.values(), options.format))
    refuse_mixing(corpus, items, out, files)

    inputs = [*aligner.system.files, *sorted(aligner.trained_on.glob("conf/*"))]
    inputs += [lang.path / "words.txt", lang.path / "phones/align_lexicon.txt"]
    inputs += lang.path.glob(orthography.FILE_NAME)
    inputs += sorted(transcripts_of(items)) * (options.format == "eaf")  # they are copied
    versions = file_versions(files_named(item.audio for item in items))
    settings = items, versions, list(problems.lines()), portable(options)
    with Stage(out, ALIGN_STAGE, inputs, settings, kind="results") as stage:
        if not stage.done:
            passages = passages_of(items, words)
            results = align_passages(passages, aligner, options.channel, stage, jobs)
            done = write(results, names, options.format, stage, problems)
            done = done._replace(outdated=outdated_files(out, done, options.format))
            codec.save(stage.output / _SUMMARY, tuple(done[1:]))
    result = Alignment(out, *codec.load(out / _SUMMARY))
    if outdated := [str(name) for name in result.outdated if (out / name).exists()]:
        log.warning("%s also holds files of an earlier run: %s.", out, some(outdated))
    return result


def print_result(result: Alignment) -> int:
    out = result.directory
    print(f"Aligned {result.words} words of {len(result.files)} recordings into {out}.")
    if result.doubtful:
        print(f"{result.doubtful} of them fit badly. They come first in {out / 'scores.tsv'}.")
    if result.unaligned or result.unexplained_seconds:
        print(
            f"{result.unaligned} words were not found, and {result.unexplained_seconds:g} seconds "
            f"of sound have no words. See {out / 'unaligned.tsv'}."
        )
    if result.problems:
        print(
            "align: part of the corpus was left out.", *result.problems, sep="\n", file=sys.stderr
        )
    return int(bool(result.problems) or not result.words)


if __name__ == "__main__":
    run(main)
