"""Where the errors are: aligned utterances, tables by speaker, and the commonest confusions."""

import collections
import unicodedata
from collections.abc import Iterator, Mapping, Sequence

import kaldialign
import numpy as np

from boostkit.scoring.bootstrap import speaker_numbers
from boostkit.scoring.wer import Transcripts, WerResult, percent

_GAP = "***"
_CODES = {"correct": "C", "substitution": "S", "insertion": "I", "deletion": "D"}


def aligned_pairs(
    reference: Sequence[str], hypothesis: Sequence[str]
) -> list[tuple[str, str, str]]:
    """Return the kind of each step of a best alignment, and its two words.

    >>> aligned_pairs(["a", "b"], ["a"])
    [('correct', 'a', 'a'), ('deletion', 'b', '***')]
    """

    def kind(said: str, heard: str) -> str:
        if said and heard:
            return "correct" if said == heard else "substitution"
        return "deletion" if said else "insertion"

    pairs = kaldialign.align(reference, hypothesis, "")
    return [(kind(said, heard), said or _GAP, heard or _GAP) for said, heard in pairs]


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
    result: WerResult, references: Transcripts, hypotheses: Transcripts
) -> Iterator[str]:
    """Yield four lines an utterance, in the layout of Kaldi's ``wer_details/per_utt``."""
    for key in result.utterances:
        steps = aligned_pairs(references[key], hypotheses.get(key, ()))
        codes = [_CODES[kind] for kind, _, _ in steps]
        rows = [
            [key, "ref", *(said for _, said, _ in steps)],
            [key, "hyp", *(heard for _, _, heard in steps)],
            [key, "op", *codes],
        ]
        yield from columns(rows, len(rows[0]))
        yield f"{key}  #csid " + " ".join(str(codes.count(code)) for code in _CODES.values())


def confusion_lines(
    result: WerResult, references: Transcripts, hypotheses: Transcripts
) -> list[str]:
    """Count each kind of step and pair of words, as Kaldi's ``wer_details/ops`` does."""
    counts = collections.Counter(
        step
        for key in result.utterances
        for step in aligned_pairs(references[key], hypotheses.get(key, ()))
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
