"""Where the errors are: aligned utterances, tables by speaker, and the commonest confusions."""

import collections
import unicodedata
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from boostkit.scoring.alignment import KALDI, Rules, Step, align
from boostkit.scoring.bootstrap import speaker_numbers
from boostkit.scoring.wer import Transcripts, WerResult, percent

_GAP = "***"
_CODES = {"correct": "C", "substitution": "S", "insertion": "I", "deletion": "D"}


def alignments(
    result: WerResult, references: Transcripts, hypotheses: Transcripts, rules: Rules = KALDI
) -> Iterator[tuple[str, list[Step]]]:
    """Yield each scored utterance with its steps."""
    for key in result.utterances:
        yield key, align(references[key], hypotheses.get(key, ()), rules)


def _width(text: str) -> int:
    wide = sum(unicodedata.east_asian_width(character) in "WF" for character in text)
    return len(text) + wide - sum(unicodedata.combining(character) > 0 for character in text)


def columns(rows: Sequence[Sequence[str]], left: int) -> list[str]:
    """Pad cells to line up: the first ``left`` columns flush left, the others flush right."""
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]

    def pad(cell: str, column: int) -> str:
        space = " " * (widths[column] - _width(cell))
        return cell + space if column < left else space + cell

    return ["  ".join(pad(cell, n) for n, cell in enumerate(row)).rstrip() for row in rows]


def alignment_lines(
    result: WerResult, references: Transcripts, hypotheses: Transcripts, rules: Rules = KALDI
) -> Iterator[str]:
    """Yield four lines an utterance, in the layout of Kaldi's ``wer_details/per_utt``."""
    for key, steps in alignments(result, references, hypotheses, rules):
        codes = [_CODES[step.kind] for step in steps]
        rows = [
            [key, "ref", *(step.reference or _GAP for step in steps)],
            [key, "hyp", *(step.hypothesis or _GAP for step in steps)],
            [key, "op", *codes],
        ]
        yield from columns(rows, len(rows[0]))
        yield f"{key}  #csid " + " ".join(str(codes.count(code)) for code in _CODES.values())


def confusion_lines(
    result: WerResult, references: Transcripts, hypotheses: Transcripts, rules: Rules = KALDI
) -> list[str]:
    """Count each kind of step and pair of words, as Kaldi's ``wer_details/ops`` does."""
    counts = collections.Counter(
        (kind, reference or _GAP, hypothesis or _GAP)
        for _, steps in alignments(result, references, hypotheses, rules)
        for kind, reference, hypothesis, _ in steps
    )
    order = sorted(counts, key=lambda step: (step[0], -counts[step], step))
    return columns([[*step, str(counts[step])] for step in order], 3)


def speaker_lines(result: WerResult, utt2spk: Mapping[str, str], unit: str = "WER") -> list[str]:
    """Tabulate the errors of each speaker, and of all."""
    speakers, speaker = speaker_numbers(result.utterances, utt2spk)
    totals = np.zeros((len(speakers) + 1, 5), np.int64)
    np.add.at(totals, speaker, np.column_stack([np.ones_like(speaker), result.counts]))
    totals[-1] = totals.sum(axis=0)
    rows = [["SPEAKER", "#SENT", "#REF", "INS", "DEL", "SUB", f"%{unit}"]]
    for name, row in zip([*speakers, "SUM"], totals.tolist(), strict=True):
        rows.append([name, *map(str, row), f"{percent(sum(row[2:]), row[1]):.2f}"])
    return columns(rows, 1)
