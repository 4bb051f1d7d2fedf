"""One self-contained page on an ensemble and its results."""

import base64
import re
from collections.abc import Sequence
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from boostkit.boosting.system_weights import shares
from boostkit.errors import BoostkitError, about
from boostkit.formats.kaldi.keyed_archives import side_by_side
from boostkit.formats.kaldi.tables import read_table
from boostkit.formats.own.ensemble import read_ensemble, read_round
from boostkit.formats.streams import write_bytes
from boostkit.formats.text import encode, read_transcripts
from boostkit.pipeline.boost.ensemble_scores import SCORED, current_decodes
from boostkit.pipeline.boost.frame_scores import RIGHT, WRONG
from boostkit.pipeline.report.bad_transcripts import (
    NoEvidenceError,
    SuspectOptions,
    find_bad_transcripts,
)
from boostkit.scoring.bootstrap import compare, wer_interval
from boostkit.scoring.wer import WerResult, compute_wer

_CONTEXT = 4  # words shown to each side of a suspect
_LOG_EDGES = np.linspace(0.01, np.log(1e12), 200)


class _Row(NamedTuple):
    name: str
    result: WerResult
    wer: float
    interval: tuple[float, float]


def _numbered(decoded: Path, pattern: str) -> dict[int, Path]:
    found = {
        int(re.findall(r"\d+", str(p.relative_to(decoded)))[0]): p for p in decoded.glob(pattern)
    }
    return dict(sorted(found.items()))


def _test_section(decoded: Path, learners: int) -> dict[str, Any]:
    from boostkit.scoring import figures

    references = read_transcripts(decoded / "reference.txt")

    def row(name: str, text: Path) -> _Row:
        text = text.with_name(SCORED) if text.with_name(SCORED).is_file() else text
        with about(text):
            result = compute_wer(references, read_transcripts(text), "all")
        return _Row(name, result, result.wer, wer_interval(result))

    def points(rows: dict[int, _Row]) -> dict[int, figures.Estimate]:
        return {n: (one.wer, *one.interval) for n, one in rows.items() if np.isfinite(one.wer)}

    singles = _numbered(decoded, "[0-9]*/consensus/text")
    alone = {n: row(f"learner {n}", text) for n, text in singles.items()}
    firsts = _numbered(decoded, "first_[0-9]*/text")
    together = {n: row(f"learners 1-{n}", text) for n, text in firsts.items()}
    whole = together[max(alone, default=learners)] = row("combined", decoded / "text")
    best = min(alone.values(), key=lambda one: one.wer, default=None)
    comparison = compare(best.result, whole.result) if best and len(alone) > 1 else None
    curve = ({1: alone[1]} if 1 in alone else {}) | together
    return {
        "name": decoded.name,
        "rows": [*alone.values(), *together.values()],
        "best": best,
        "words": whole.result.words,
        "comparison": comparison,
        "by_round": figures.wer_by_round(points(alone), points(curve)),
        "histogram": comparison and figures.bootstrap_histogram(comparison),
    }


def weight_tail(table: Path) -> np.ndarray:
    """Return the share of frames whose ``log(1 / F)`` is above each of some fixed edges."""
    counts = np.zeros(len(_LOG_EDGES) + 1)
    for _, log_ensemble in read_table(table, "vector"):
        counts += np.bincount(np.searchsorted(_LOG_EDGES, -log_ensemble), minlength=len(counts))
    return np.cumsum(counts[::-1])[::-1][1:] / max(counts.sum(), 1)


def error_overlap(tables: Sequence[Path]) -> list[float]:
    """Return the percent of frames for each set of wrong learners, with learner n as bit n."""
    counts = np.zeros(2 ** len(tables))
    for _, verdicts in side_by_side(tables, "int-vector"):
        judged = np.isin(verdicts, (RIGHT, WRONG)).all(axis=0)
        region = 2 ** np.arange(len(tables)) @ (np.array(verdicts) == WRONG)
        counts += np.bincount(region[judged], minlength=len(counts))
    return list(100 * counts / max(counts.sum(), 1))


def _training_sections(folders: Sequence[Path]) -> dict[str, str]:
    from boostkit.scoring import figures

    scored = [folder for folder in folders if (folder / "verdicts.ark").is_file()]
    if scored != folders[: len(scored)] or not scored:
        return {}
    tails = {n: weight_tail(folder / "log_ensemble.ark") for n, folder in enumerate(scored[:8], 1)}
    overlap = error_overlap([folder / "verdicts.ark" for folder in scored[:3]])
    return {
        "tails": figures.weight_tails(np.exp(_LOG_EDGES), tails),
        "overlap": figures.error_overlap(overlap),
    }


def _suspects(exp: Path, options: SuspectOptions) -> object:
    """Return each suspect with the words around it, or why there are none."""
    try:
        found = find_bad_transcripts(exp, options)
    except NoEvidenceError as error:
        return str(error)
    listed = [(one, found.transcripts[one.utterance], one.position) for one in found.suspects]
    return [(one, words[: n - 1][-_CONTEXT:], words[n:][:_CONTEXT]) for one, words, n in listed]


def write_report(
    exp: Path, decodes: Sequence[Path], out: Path, note: str, options: SuspectOptions
) -> None:
    """Write the page. Without ``decodes``, it shows those inside ``exp``, dev sets last."""
    import jinja2

    ensemble = read_ensemble(exp)
    if lacking := [path for path in decodes if not (path / "reference.txt").is_file()]:
        raise BoostkitError(f"{lacking[0]} has no reference.txt. Score it with decode_boost.")
    decodes = current_decodes(exp, decodes)
    folders = [exp / learner.path / "weights" for learner in ensemble.learners]
    rounds = [
        read_round(folder) if (folder / "round.json").exists() else None for folder in folders
    ]
    weights = shares([learner.system_weight for learner in ensemble.learners])

    templates = jinja2.Environment(autoescape=True, trim_blocks=True)
    templates.filters["base64"] = lambda text: base64.b64encode(text.encode()).decode()
    source = (resources.files("boostkit.scoring") / "report.html").read_text(encoding="utf-8")
    page = templates.from_string(source).render(
        name=exp.resolve().name,
        method=ensemble.method,
        note=note,
        tests=[_test_section(decoded, len(folders)) for decoded in decodes],
        rounds=list(zip(weights, rounds, strict=True)),
        suspects=_suspects(exp, options),
        **_training_sections(folders),
    )
    write_bytes(out, encode(page).decode("utf-8", "backslashreplace").encode())
