"""One self-contained page on an ensemble and its results, or on any set of systems."""

import base64
import dataclasses
import re
from collections.abc import Sequence
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from boostkit.boosting.system_weights import shares
from boostkit.errors import BoostkitError, about
from boostkit.features.encoder import EncoderOptions
from boostkit.formats.kaldi.keyed_archives import side_by_side
from boostkit.formats.kaldi.tables import read_table
from boostkit.formats.own.ensemble import read_ensemble, read_round
from boostkit.formats.streams import write_bytes
from boostkit.formats.text import encode, read_transcripts
from boostkit.options import option
from boostkit.pipeline.boost.frame_scores import RIGHT, WRONG
from boostkit.pipeline.boost.portable import kept_extractors
from boostkit.pipeline.ensemble.ensemble_scores import SCORED, current_decodes
from boostkit.pipeline.report.bad_transcripts import (
    NoEvidenceError,
    SuspectOptions,
    find_bad_transcripts,
)
from boostkit.pipeline.report.clips import clips, excerpts
from boostkit.pipeline.report.examples import explain_decoding, explain_system
from boostkit.pipeline.report.vocabulary import VocabularyOptions
from boostkit.pipeline.report.word_errors import SystemErrors, SystemRow, word_errors
from boostkit.pipeline.score.references import MatchOptions
from boostkit.pipeline.score.wer_files import ReferenceScorer, ScoredTokens
from boostkit.scoring.alignment import KALDI
from boostkit.scoring.wer import compute_wer

_CONTEXT = 4  # words shown to each side of a suspect
_LOG_EDGES = np.linspace(0.01, np.log(1e12), 200)


Pictures = dict[str, str]
"""SVG by caption."""


@dataclasses.dataclass(frozen=True)
class PageOptions(VocabularyOptions):
    """What the page shows."""

    note: str = option("", "a remark for the head of the page")
    passages: int = option(30, "number of passages with aligned errors, per test set", least=0)
    audio: bool = option(True, "embed a clip for each example of an error and each suspect word")


def _numbered(decoded: Path, pattern: str) -> dict[int, Path]:
    found = {
        int(re.findall(r"\d+", str(p.relative_to(decoded)))[0]): p for p in decoded.glob(pattern)
    }
    return dict(sorted(found.items()))


def _histogram(errors: SystemErrors, label: str, units: str = "utterances") -> Pictures:
    from boostkit.scoring import figures

    if not errors.comparison:
        return {}
    caption = f"Paired bootstrap over {units}. The band holds 95% of the resamples."
    return {caption: figures.bootstrap_histogram(errors.comparison, label)}


def _test_section(
    decoded: Path, title: str, learners: int, passages: int
) -> tuple[SystemErrors, Pictures]:
    from boostkit.scoring import figures

    references = read_transcripts(decoded / "reference.txt")

    def row(name: str, text: Path) -> SystemRow:
        text = text.with_name(SCORED) if text.with_name(SCORED).is_file() else text
        with about(text):
            result = compute_wer(references, words := read_transcripts(text), "all")
        return SystemRow.of(name, ScoredTokens(result, references, words, KALDI, {}))

    def points(rows: dict[int, SystemRow]) -> dict[int, figures.Estimate]:
        return {n: one.estimate for n, one in rows.items() if np.isfinite(one.result.wer)}

    singles = _numbered(decoded, "[0-9]*/consensus/text")
    alone = {n: row(f"learner {n}", text) for n, text in singles.items()}
    firsts = _numbered(decoded, "first_[0-9]*/text")
    together = {n: row(f"learners 1-{n}", text) for n, text in firsts.items()}
    together[max(alone, default=learners)] = row("combined", decoded / "text")
    errors = word_errors(title, [*alone.values()], [*together.values()], passages)
    errors = errors if len(alone) > 1 else errors._replace(comparison=None)
    curve = ({1: alone[1]} if 1 in alone else {}) | together
    by_round = figures.wer_by_round(points(alone), points(curve))
    histogram = _histogram(errors, "ensemble minus best single input, points of WER")
    return errors, {"WER by round, with 95% intervals.": by_round} | histogram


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


def _suspects(exp: Path, options: SuspectOptions, audio: bool) -> object:
    """Return each suspect with the words around it and its clip, or why there are none."""
    try:
        found = find_bad_transcripts(exp, options)
    except NoEvidenceError as error:
        return str(error)
    places = [(one.utterance, one.start, one.end) for one in found.suspects]
    sounds, rows = clips(excerpts(found.data, places)) if audio else [None] * len(places), []
    for one, sound in zip(found.suspects, sounds, strict=True):
        words, n = found.transcripts[one.utterance], one.position
        rows.append((one, words[: n - 1][-_CONTEXT:], words[n:][:_CONTEXT], sound))
    return rows


def _has_encoder(exp: Path) -> bool:
    sets = kept_extractors(exp) if (exp / "ensemble.json").is_file() else {}
    return any(isinstance(one, EncoderOptions) for one in sets.values())


def _write_page(out: Path, **parts: Any) -> None:
    import jinja2

    templates = jinja2.Environment(autoescape=True, trim_blocks=True)
    templates.filters["base64"] = lambda text: base64.b64encode(text.encode()).decode()
    source = (resources.files("boostkit.scoring") / "report.html").read_text(encoding="utf-8")
    page = templates.from_string(source).render(**parts)
    write_bytes(out, encode(page).decode("utf-8", "backslashreplace").encode())


def write_report(
    exp: Path, decodes: Sequence[Path], out: Path, page: PageOptions, options: SuspectOptions
) -> None:
    """Write an ensemble's page. Without ``decodes``, it shows those in ``exp``, dev sets last."""
    ensemble = read_ensemble(exp)
    if lacking := [path for path in decodes if not (path / "reference.txt").is_file()]:
        raise BoostkitError(f"{lacking[0]} has no reference.txt. Score it with decode_boost.")
    names = {
        decoded: decoded.name + f" (by {owner.name}, which had not learnt it)" * (owner != exp)
        for decoded, owner in current_decodes(exp, decodes).items()
    }
    folders = [exp / learner.path / "weights" for learner in ensemble.learners]
    rounds = [
        read_round(folder) if (folder / "round.json").exists() else None for folder in folders
    ]
    weights = shares([learner.system_weight for learner in ensemble.learners])
    tests = [_test_section(*one, len(folders), page.passages) for one in names.items()]
    explained = [
        explain_decoding(exp, ensemble, decoded, errors.rows[-1].scored, audio=page.audio)
        for decoded, (errors, _) in zip(names, tests, strict=True)
    ]
    _write_page(
        out,
        explained=explained,
        has_encoder=_has_encoder(exp),
        name=exp.resolve().name,
        subject=f"{ensemble.method}, {len(folders)} learner{'s' * (len(folders) > 1)}.",
        note=page.note,
        tests=tests,
        units="word",
        rate="WER",
        rival="single input",
        method_note="All systems are decoded by consensus, each with its own settings if a dev set "
        "tuned them.",
        rounds=list(zip(weights, rounds, strict=True)),
        suspects=_suspects(exp, options, page.audio),
        **_training_sections(folders),
    )


def _short_names(paths: Sequence[Path]) -> list[str]:
    """Drop the parts that all paths start or end with.

    >>> _short_names([Path("exp/a/test/ctm"), Path("exp/b/c/test/ctm")])
    ['a', 'b/c']
    """
    parts = [path.parts for path in paths]
    for end, rest in ((0, slice(1, None)), (-1, slice(None, -1))):
        while min(map(len, parts)) > 1 and len({own[end] for own in parts}) == 1 < len(parts):
            parts = [own[rest] for own in parts]
    return [str(Path(*own)) for own in parts]


def write_systems_report(
    ref: Path, hyps: Sequence[Path], out: Path, page: PageOptions, options: MatchOptions
) -> SystemErrors:
    """Write a page that compares the last system with the best of the others."""
    from boostkit.scoring import figures

    scorer = ReferenceScorer(ref, options, prefers_corpus=bool(page.vocabulary))
    speakers = scorer.references.utt2spk if options.utt2spk else None
    named = zip(_short_names(hyps), scorer.score_files(hyps, "all"), strict=True)
    *inputs, last = rows = [SystemRow.of(name, scored, speakers) for name, scored in named]
    errors = word_errors(str(ref), inputs, [last], page.passages, speakers)
    units, drawn = "character" if options.cer else "word", "speakers" if speakers else "utterances"
    estimates = [(row.name, row.estimate) for row in rows if np.isfinite(row.result.wer)]
    rates = figures.rate_by_system(estimates, f"{units} error rate, %")
    histogram = _histogram(errors, f"last system minus best other, points of {options.unit}", drawn)
    explained = []
    if page.vocabulary or not options.cer:
        explained = [explain_system(scorer, last.scored, page.vocabulary, audio=page.audio)]
    _write_page(
        out,
        explained=explained,
        has_encoder=bool(page.vocabulary and _has_encoder(page.vocabulary)),
        name=last.name,
        subject=f"{len(rows)} system{'s' * (len(rows) > 1)}, scored against {ref}.",
        note=page.note,
        tests=[(errors, {f"{options.unit}, with 95% intervals.": rates} | histogram)],
        units=units,
        rate=options.unit,
        rival="other system",
        method_note=f"Normalised by: {', '.join(options.normalize)}." * bool(options.normalize),
    )
    return errors
