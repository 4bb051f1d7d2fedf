"""What Kaldi's ``nbest-to-linear`` writes: tables of words and costs, keyed ``UTTERANCE-RANK``."""

import math
import re
import sys
from pathlib import Path
from typing import NamedTuple

from boostkit.errors import BoostkitError, some
from boostkit.formats.hypotheses.nbest import Hypothesis
from boostkit.formats.text import read_fields

_ACOUSTIC = re.compile(r"(?<![a-z])(ac_cost|acwt|acscore)(?![a-z])")
_LM = ("lm_cost", "lmwt", "lmwt.withlm", "lmscore")
_WORDS = ("text", "words_text", "words", "tra", "trans")


class LinearFiles(NamedTuple):
    """The text tables of one job."""

    words: Path
    lm_cost: Path
    ac_cost: Path
    alignments: Path | None = None


def _partners(acoustic: Path) -> LinearFiles | None:
    if not (found := list(_ACOUSTIC.finditer(acoustic.name))):
        return None
    head, tail = acoustic.name[: found[-1].start()], acoustic.name[found[-1].end() :]

    def beside(*names: str) -> Path | None:
        paths = (acoustic.with_name(head + name + tail) for name in names)
        return next((path for path in paths if path.is_file()), None)

    words, lm = beside(*_WORDS), beside(*_LM) or acoustic.with_name(head + _LM[0] + tail)
    return LinearFiles(words, lm, acoustic, beside("ali")) if words else None


def find_linear(path: Path) -> list[LinearFiles]:
    """Find the tables in a directory or its job folders, or by one's name or their prefix."""
    if path.is_dir():
        names = sorted(path.glob("*ac[_ws]*")) or sorted(path.glob("*/*ac[_ws]*"))
        return [files for name in names if (files := _partners(name))]
    found = [files for name in sorted(path.parent.glob("*ac[_ws]*")) if (files := _partners(name))]
    if path.exists():
        return [files for files in found if path in files]
    return [files for files in found if files.ac_cost.name.startswith(f"{path.name}.")]


def _read_costs(path: Path) -> dict[str, float]:
    costs = {}
    for number, (key, *rest) in read_fields(path):
        try:
            (costs[key],) = map(float, rest)
            if not math.isfinite(costs[key]):
                raise ValueError
        except ValueError:
            raise BoostkitError(
                f"{path}: line {number} should be a key and one finite cost, as ark,t: writes it."
            ) from None
    return costs


def read_linear(files: LinearFiles) -> dict[str, dict[str, Hypothesis]]:
    """Return each utterance's hypotheses by key, in order of rank."""
    acoustic, lm = _read_costs(files.ac_cost), _read_costs(files.lm_cost)
    lists: dict[str, dict[int, tuple[str, Hypothesis]]] = {}
    for number, (key, *words) in read_fields(files.words):
        utterance, _, rank = key.rpartition("-")
        where = f"{files.words}: line {number} has the key {key[:80]}"
        if not (utterance and rank.isdecimal() and len(rank) < 10):
            raise BoostkitError(f"{where}, but n-best keys are UTTERANCE-RANK, such as u1-2.")
        if int(rank) in lists.setdefault(utterance, {}):
            raise BoostkitError(f"{where} a second time. Keep one of the lines.")
        for path, costs in ((files.ac_cost, acoustic), (files.lm_cost, lm)):
            if key not in costs:
                raise BoostkitError(f"{where}, which {path} lacks. Write the tables in one run.")
        entry = Hypothesis(list(map(sys.intern, words)), acoustic.pop(key), lm.pop(key))
        lists[utterance][int(rank)] = key, entry
    if acoustic:
        raise BoostkitError(
            f"{files.words} lacks {some(list(acoustic))} of {files.ac_cost}. Is it cut short?"
        )
    return {name: dict(ranked[rank] for rank in sorted(ranked)) for name, ranked in lists.items()}
