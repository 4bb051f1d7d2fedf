#!/usr/bin/env python3
"""Print the word error rate of hypotheses, as Kaldi's compute-wer does.

REF and HYP are paths or rspecifiers of Kaldi text, CTM, TRN or Sphinx output, STM, SRT, WebVTT,
JSON Lines, the output of transcribe, Whisper, whisper.cpp or Vosk, or are folders with a file per
recording. REF may also be any corpus that run custom takes. With --ref-format corpus, or against
what transcribe prints, its words are read as training reads them. STM and TRN references are scored
as sclite scores them. Kaldi's three lines come first, and then the tables that options ask for.

Example:
  utils/compute_wer.py --utt2spk data/test/utt2spk data/test/text exp/combined/text
  boostkit compute-wer --vocabulary exp/frame-anyboost my_test_corpus/ transcribed.txt
"""

import dataclasses

from boostkit.cli import run
from boostkit.options import option
from boostkit.pipeline.report.account import account_by
from boostkit.pipeline.report.vocabulary import VocabularyOptions
from boostkit.pipeline.score.references import WerOptions
from boostkit.pipeline.score.wer_files import ReferenceScorer
from boostkit.scoring import details
from boostkit.scoring.wer import WerResult

TASK = "Score"
MAIN_OPTIONS = "normalize cer tiers by_speaker align confusions"
KALDI_ONLY = {"text": "true"}


@dataclasses.dataclass(frozen=True)
class DetailOptions(VocabularyOptions, WerOptions):
    """What is printed after the totals."""

    by_speaker: bool = option(False, "print a table by the speakers of a corpus or STM file")
    align: bool = option(False, "print each utterance's reference above its hypothesis")
    confusions: bool = option(False, "print how often each word was taken for each other")


@dataclasses.dataclass(frozen=True, eq=False)
class WerReport(WerResult):
    """The errors, and the lines of each table that the options asked for."""

    tables: tuple[list[str], ...] = ()


def main(ref: str, hyp: str, *, options: DetailOptions) -> WerReport:
    needs_speakers = options.by_speaker and not options.utt2spk
    scorer = ReferenceScorer(
        ref, options, prefers_corpus=needs_speakers or bool(options.vocabulary)
    )
    tables = []
    (scored,) = scorer.score_files([hyp], options.mode)
    result = scored.result
    if options.vocabulary:
        tables += account_by(scorer, scored, options.vocabulary).tables()
    if options.by_speaker or (options.utt2spk and not options.vocabulary):
        tables.append(details.speaker_lines(result, scorer.references.utt2spk or {}, options.unit))
    if options.align:
        tables.append(list(details.alignment_lines(*scored[:4])))
    if options.confusions:
        tables.append(details.confusion_lines(*scored[:4]))
    return WerReport(result.utterances, result.counts, result.absent, tuple(tables))


def print_result(result: WerReport, *, options: DetailOptions) -> None:
    totals = [line.replace("WER", options.unit) for line in result.summary]
    print("\n\n".join("\n".join(lines) for lines in (totals, *result.tables)))


if __name__ == "__main__":
    run(main)
