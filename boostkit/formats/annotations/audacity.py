"""Audacity's label files: a start and an end in seconds, and a text, on each line."""

import re

from boostkit.errors import BoostkitError
from boostkit.formats.annotations.tiers import Interval

_TIME = r"-?\d{1,9}(?:[.,]\d+(?:[eE][-+]?\d\d?)?)?"
_LABEL = re.compile(rf"({_TIME})[ \t]+({_TIME})(?:[ \t]+(.*))?")
_FREQUENCIES = re.compile(r"\\[ \t]")  # a line under a label that was made on the spectrogram


def parse_labels(text: str, name: object) -> list[Interval] | None:
    r"""Return the labels that have text, or None if this is some other kind of file.

    >>> parse_labels("0,5\t1,25\tsun moon\n\\\t80.0\t400.0\n", "a.txt")
    [Interval(start=0.5, end=1.25, text='sun moon')]
    >>> parse_labels("10 20 30 go", "a.txt")
    """
    lines = enumerate(map(str.strip, text.split("\n")), 1)
    found = [(n, line, _LABEL.fullmatch(line)) for n, line in lines if line]
    found = [row for row in found if not _FREQUENCIES.match(row[1])]
    labels = [label for *_, label in found if label]
    decimals = (
        sum(not label[n].isdecimal() for n in (1, 2)) + ("\t" in label[0]) for label in labels
    )
    if 2 * len(labels) < len(found) or max(decimals, default=0) < 2:
        return None
    for number, line, label in found:
        if not label:
            raise BoostkitError(
                f"{name}: line {number} is '{line[:60]}', but Audacity's labels have a start and "
                "an end in seconds and a text, with tabs between them. Correct or remove it."
            )
    return [
        Interval(float(one[1].replace(",", ".")), float(one[2].replace(",", ".")), one[3])
        for one in labels
        if one[3]
    ]
