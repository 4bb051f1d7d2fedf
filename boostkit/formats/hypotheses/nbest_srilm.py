"""SRILM's n-best directories, and the control files of its ``nbest-rover``."""

import logging
import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from boostkit.errors import BoostkitError
from boostkit.formats.hypotheses.nbest import Hypothesis
from boostkit.formats.text import read_fields

log = logging.getLogger(__name__)

_COST_PER_LOG10 = -math.log(10)
_NOT_WORDS = ("<s>", "</s>", "-pau-")
_ENDINGS = (".gz", ".score", ".nbest", ".txt")

ExtraScores = Sequence[tuple[Path, float]]
"""Directories with a further score for each hypothesis, and their weights."""


class ControlLine(NamedTuple):
    """A system whose hypotheses score ``(acoustic + lmwt * lm + word_bonus * words) / scale``."""

    directory: Path
    lmwt: float
    word_bonus: float
    """As a natural logarithm."""
    weight: float
    nbest: int | None
    scale: float
    extras: ExtraScores = ()
    """Added to the acoustic scores."""


def _control_line(directory: Path, given: list[str], above: list[ControlLine]) -> ControlLine:
    if len(given) > 5:
        raise ValueError
    lmwt, bonus, weight, count, scale = given + ["8", "0", "1", "0", "0"][len(given) :]
    if weight == "=":
        weight = str(above[-1].weight) if above else "1"
    line = ControlLine(
        *(directory, float(lmwt), -_COST_PER_LOG10 * float(bonus), float(weight)),
        nbest=int(count) or None,
        scale=float(scale) or float(lmwt),
    )
    numbers = line.lmwt, abs(line.word_bonus), line.weight, int(count), line.scale
    if not (all(0 <= number < math.inf for number in numbers) and line.scale):
        raise ValueError
    return line


def read_control(path: Path) -> list[ControlLine]:
    """Read lines of ``DIR [LMW [WTW [WEIGHT [N [SCALE]]]]]``, and ``DIR WEIGHT +`` for the next.

    A relative DIR is sought from the current directory, as in SRILM, and then beside the file.
    """
    lines, extras = list[ControlLine](), list[tuple[Path, float]]()
    for number, (name, *given) in read_fields(path):
        if name.startswith("#"):
            continue
        folders = [folder for folder in (Path(name), path.parent / name) if folder.exists()]
        try:
            if given[1:] == ["+"] and math.isfinite(float(given[0])):
                extras.append((folders[0], float(given[0])))
            else:
                lines.append(_control_line(folders[0], given, lines)._replace(extras=extras))
                extras = []
        except (ValueError, IndexError):
            fault = (
                f"has '{' '.join(given)[:60]}'" if folders else f"names no directory: {name[:80]}"
            )
            raise BoostkitError(
                f"{path}: line {number} {fault}. Read as an SRILM control file, it should have "
                "lines of DIR LMW WTW WEIGHT [N [SCALE]], where only WTW may be negative and LMW "
                "or SCALE is positive, or of DIR WEIGHT +."
            ) from None
    if extras:
        raise BoostkitError(
            f"{path}: no system follows the scores of {extras[0][0]}. A line that ends in + must "
            "come before the system that it belongs to."
        )
    if not lines:
        raise BoostkitError(f"{path}: lists no systems.")
    return lines


def list_files(directory: Path) -> list[Path]:
    """Return a directory's lists, one per utterance."""
    return sorted(p for p in directory.iterdir() if p.is_file() and not p.name.startswith("."))


def utterance_of(path: Path) -> str:
    """Return the utterance that a list is named for.

    >>> utterance_of(Path("nbest/sw2001.A.17.score.gz"))
    'sw2001.A.17'
    """
    name = path.name
    for ending in _ENDINGS:
        name = name.removesuffix(ending)
    if len(name.split()) != 1:
        raise BoostkitError(f"{path}: an utterance's name must not hold white space. Rename it.")
    return name


def _extra_scores(path: Path, extras: ExtraScores, count: int) -> list[float]:
    """Return the weighted sum of the further scores of a list's first ``count`` hypotheses."""
    sums, name = [0.0] * count, utterance_of(path)
    for folder, weight in extras:
        files = (folder / f"{name}{ending}" for ending in ("", ".gz", ".score", ".score.gz"))
        if not (file := next((file for file in files if file.is_file()), None)):
            log.warning("%s has no scores for %s, so they are left out.", folder, name)
            continue
        try:
            scores = [float(fields[0]) for _, fields in read_fields(file)][:count]
            if len(scores) < count or not all(score < math.inf for score in scores):
                raise ValueError
        except ValueError:
            raise BoostkitError(
                f"{file} should have a line with a score for each of the {count} hypotheses in "
                f"{path}. Correct it."
            ) from None
        if weight:
            sums = [total + weight * score for total, score in zip(sums, scores, strict=True)]
    return sums


def read_list(path: Path, extras: ExtraScores = (), count: int | None = None) -> list[Hypothesis]:
    """Read ``count`` lines of ``ACOUSTIC LM WORD-COUNT WORDS...``, with scores in log10."""
    hypotheses, lines = [], list(read_fields(path))[:count]
    for (number, fields), extra in zip(lines, _extra_scores(path, extras, len(lines)), strict=True):
        try:
            acoustic, lm, length = map(float, fields[:3])
            if not (acoustic < math.inf and lm < math.inf and 0 <= length < math.inf):
                raise ValueError
        except ValueError:
            raise BoostkitError(
                f"{path}: line {number} is '{' '.join(fields)[:60]}'. The directory has no "
                "lat.1.gz, so it is read as SRILM n-best lists, whose lines should be "
                "ACOUSTIC-SCORE LM-SCORE WORD-COUNT WORDS..."
            ) from None
        if math.isfinite(acoustic + extra + lm):
            words = [word for word in fields[3:] if word not in _NOT_WORDS]
            costs = _COST_PER_LOG10 * (acoustic + extra), _COST_PER_LOG10 * lm
            hypotheses.append(Hypothesis(words, *costs, length))
    return hypotheses
