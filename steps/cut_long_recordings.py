#!/usr/bin/env python3
"""Cut long recordings into utterances to train on, by aligning them with their transcripts.

The first DATA is a data directory with the long recordings. Its utterances of one recording are
aligned as one text, and their times are only a guide, as those of subtitles are. The utterances
of any further DATA are added to OUT as they are.

With --model, speech that the transcripts lack and words that were not said are left out, and listed
in OUT/log/left_out.tsv. Without it, a simple model is trained on the recordings themselves. That
cuts up to 40 minutes of them, well enough to train a --model for a second run.

Example:
  boostkit cut-long-recordings data/lang data/long data/rough
  boostkit cut-long-recordings --model exp/tri1 --model-data data/rough data/lang data/long data/cut
"""

import dataclasses
import logging
from pathlib import Path

from boostkit.cli import run
from boostkit.errors import BoostkitError, some
from boostkit.features.mfcc import MfccOptions
from boostkit.formats.corpus.data_files import Tables, restrict
from boostkit.formats.text import write_keyed, write_lines
from boostkit.jobs.executors import Jobs
from boostkit.jobs.stage import Stage
from boostkit.options import Options, option
from boostkit.pipeline.align.cutting import cuts
from boostkit.pipeline.align.output import gaps
from boostkit.pipeline.align.passages import Passage, passages_of
from boostkit.pipeline.align.rough_times import rough_times
from boostkit.pipeline.align.word_times import Aligned, WordAligner, align_passages
from boostkit.pipeline.prepare.lang_extension import lexicon_of
from boostkit.pipeline.prepare.own.listing import (
    Item,
    ListingOptions,
    Problems,
    RoughItem,
    list_corpus,
)
from boostkit.pipeline.prepare.utterance_audio import files_named
from boostkit.pipeline.store.archives import file_versions
from boostkit.pipeline.store.feature_settings import recorded_extractor
from boostkit.pipeline.store.model_dir import ModelDir

TASK = "Prepare"

log = logging.getLogger("boostkit.steps.cut_long_recordings")

_LEAST_KEPT = 0.5  # share of a recording's words, below which its transcript is suspect


@dataclasses.dataclass(frozen=True)
class CuttingOptions(Options):
    """What aligns."""

    model: Path | None = option(None, "model directory to align with")
    model_data: Path | None = option(None, "its training data, for the settings of its features")
    mfcc_config: Path | None = option(None, "feature settings, if there is no --model")

    def __post_init__(self) -> None:
        super().__post_init__()
        if bool(self.model) != bool(self.model_data):
            raise BoostkitError("--model and --model-data need each other.")


def utterances(data: Path) -> list[Item]:
    if not (data / "wav.scp").is_file():
        raise BoostkitError(f"{data / 'wav.scp'}: no such file. Name a data directory.")
    items = list_corpus(data, ListingOptions(), problems := Problems())
    if problems:
        raise BoostkitError("\n".join([f"{data} has problems.", *problems.lines(5)]))
    return items


def aligned(
    passages: list[Passage], lang: Path, options: CuttingOptions, stage: Stage, jobs: Jobs
) -> list[Aligned]:
    if not (options.model and options.model_data):
        phones = {entry.word: entry.phones for entry in reversed(lexicon_of(lang))}
        return rough_times(passages, phones, MfccOptions.from_config(options.mfcc_config))
    if not (extractor := recorded_extractor(options.model_data)):
        raise BoostkitError(f"{options.model_data} has no conf/mfcc.conf. Run make_mfcc on it.")
    aligner = WordAligner(ModelDir(options.model).unadapted(), lang, extractor, options.model_data)
    results = align_passages(passages, aligner, max(extractor.channel, 0), stage, jobs)
    if failure := next((result.failure for result in results if result.failure), None):
        raise BoostkitError(failure)
    return results


def report(results: list[Aligned], kept: list[int], listing: Path) -> None:
    rows = [
        f"{result.passage.source.audio}\t{gap.start:.3f}\t{gap.end:.3f}\t{gap.what}\t{gap.words}"
        for result in results
        for gap in sorted(gaps(result))
    ]
    write_lines(listing, ["recording\tstart\tend\tproblem\twords", *rows])
    total = sum(len(result.words) for result in results)
    log.info(
        "Kept %d of the %d words. %s lists what could not be aligned.", sum(kept), total, listing
    )
    pairs = zip(results, kept, strict=True)
    if bad := [str(r.passage.source.audio) for r, n in pairs if n < _LEAST_KEPT * len(r.words)]:
        log.warning(
            "under half of the words of %s fit the speech. Check the transcripts.", some(bad)
        )


def write_items(items: list[Item], folder: Path) -> None:
    names = {item.audio: item.key for item in reversed(items)}
    tables: Tables = {
        "wav.scp": {name: audio for audio, name in names.items()},
        "segments": {i.key: f"{names[i.audio]} {i.start:.3f} {i.end:.3f}" for i in items},
        "text": {item.key: item.text for item in items},
        "utt2spk": {item.key: item.speaker for item in items},
    }
    for name, table in restrict(tables, tables["text"]).items():
        write_keyed(folder / name, table)


def main(lang: Path, data: list[Path], out: Path, *, options: CuttingOptions, jobs: Jobs) -> Path:
    long, *others = map(utterances, data)
    inputs = [lang / "phones/align_lexicon.txt", *(path / "text" for path in data)]
    inputs += ModelDir(options.model).files if options.model else []
    features = MfccOptions.from_config(options.mfcc_config)
    settings = long, others, features, file_versions(files_named(item.audio for item in long))
    with Stage(out, "cut_long_recordings", inputs, settings, kind="data") as stage:
        if stage.done:
            return out
        words = {item.key: item.text.split() for item in long}
        passages = passages_of((RoughItem(*item) for item in long), words)
        results, items, kept = aligned(passages, lang, options, stage, jobs), list[Item](), []
        for result in results:
            first, own = result.passage.items[0], list(cuts(result))
            kept.append(sum(len(cut.words) for cut in own))
            for speaker, start, end, said in own:
                key = f"{speaker}-{first.key.removeprefix(f'{speaker}-')}-{round(100 * start):08}"
                items.append(Item("", first.audio, " ".join(said), speaker, start, end, key))
        if not items:
            raise BoostkitError(
                f"no part of {data[0]} could be aligned. Do its transcripts belong to its audio?"
            )
        if options.model:
            report(results, kept, stage.log_file.with_name("left_out.tsv"))
        minutes = sum(item.end - item.start for item in items) / 60
        log.info("Cut %d utterances, of %.1f minutes, into %s.", len(items), minutes, out)
        write_items([*items, *(item for own in others for item in own)], stage.output)
    return out


if __name__ == "__main__":
    run(main)
