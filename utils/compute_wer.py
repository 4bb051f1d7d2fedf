#!/usr/bin/env python3
"""Print the word error rate of hypotheses, as Kaldi's compute-wer does.

REF and HYP are paths or rspecifiers of lines with an utterance and its words, in any order.
HYP may also be a CTM, where an utterance with no lines has no words. Kaldi's three lines come
first, and then the tables that options ask for; --utt2spk asks for one by speaker.

Example:
  utils/compute_wer.py --utt2spk data/test/utt2spk data/test/text exp/combined/text
"""

import dataclasses

from boostkit.cli import run
from boostkit.formats.hypotheses.transcripts import read_transcription
from boostkit.formats.text import read_keyed
from boostkit.options import option
from boostkit.pipeline.decode.wer_files import WerOptions, score_file
from boostkit.scoring import details

TASK = "Score"
KALDI_ONLY = {"text": "true"}


@dataclasses.dataclass(frozen=True)
class ReportOptions(WerOptions):
    """What is printed after the totals."""

    align: bool = option(False, "print each utterance's reference above its hypothesis")
    confusions: bool = option(False, "print how often each word was taken for each other")


def main(ref: str, hyp: str, *, options: ReportOptions) -> None:
    scored = score_file(read_transcription(ref), hyp, options)
    unit = "CER" if options.cer else "WER"
    sections = [[line.replace("WER", unit) for line in scored.result.summary]]
    if options.utt2spk:
        sections.append(details.speaker_lines(scored.result, read_keyed(options.utt2spk), unit))
    if options.align:
        sections.append(list(details.alignment_lines(*scored)))
    if options.confusions:
        sections.append(details.confusion_lines(*scored))
    print("\n\n".join("\n".join(lines) for lines in sections))


if __name__ == "__main__":
    run(main)
