"""Scoring a decode directory over a range of LM weights and word penalties."""

import dataclasses
import itertools
import logging
import math
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from boostkit.errors import BoostkitError
from boostkit.formats.corpus.data_dir import DataDir
from boostkit.formats.kaldi.job_tables import job_files
from boostkit.formats.text import (
    read_lines,
    split_fields,
    write_keyed,
    write_lines,
)
from boostkit.jobs.executors import Jobs
from boostkit.jobs.stage import Stage
from boostkit.lattices.mbr import mbr_decode
from boostkit.lattices.paths import best_paths
from boostkit.lattices.trellis import Trellis
from boostkit.options import Options, option
from boostkit.pipeline.decode.wer_filters import WerFilters
from boostkit.pipeline.store.lattice_system import Interpreter, LatticeSystem, read_trellises
from boostkit.scoring import details
from boostkit.scoring.bootstrap import wer_interval
from boostkit.scoring.wer import Transcripts, WerResult, compute_wer, percent

log = logging.getLogger(__name__)

_COSTS_AT_ONCE = 1 << 16  # settings times arcs, which then stay in the cache of the processor


@dataclasses.dataclass(frozen=True)
class ScoreOptions(Options):
    """The sweep."""

    min_lmwt: int = option(7, "lowest language model weight", least=1)
    max_lmwt: int = option(17, "highest language model weight", least=1, most=1000)
    # Kept as typed, since Kaldi's scripts look for files named with the same spelling.
    word_ins_penalty: tuple[str, ...] = option(("0.0", "0.5", "1.0"), "word penalties to try")
    decode_mbr: bool = option(False, "decode for minimum Bayes risk instead of the best path")
    mbr_beam: float = option(6.0, "pruning beam of --decode-mbr", above=0)
    stats: bool = option(True, "write the best setting's errors to scoring_kaldi/wer_details")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.min_lmwt > self.max_lmwt:
            raise BoostkitError(f"--min-lmwt {self.min_lmwt} is above --max-lmwt {self.max_lmwt}.")
        try:
            if not self.sweep or not all(math.isfinite(float(p)) for p in self.word_ins_penalty):
                raise ValueError
        except ValueError:
            given = ",".join(self.word_ins_penalty)
            raise BoostkitError(
                f"--word-ins-penalty must be numbers such as 0.0,0.5, not '{given}'."
            ) from None

    @property
    def sweep(self) -> list[tuple[int, str]]:
        """Each pair of LM weight and penalty. Of equally good pairs, the first wins."""
        weights = range(self.min_lmwt, self.max_lmwt + 1)
        return [(weight, penalty) for penalty in self.word_ins_penalty for weight in weights]


class Scored(NamedTuple):
    """A decode directory, and how its best LM weight and word penalty scored."""

    directory: Path
    best: str | None
    """Kaldi's record of that, as in ``scoring_kaldi/best_wer``. None without scoring."""

    @property
    def wer(self) -> float | None:
        """The word error rate in percent, if it was scored."""
        if not self.best:
            return None
        errors, words = re.findall(r"\[ (\d+) / (\d+),", self.best)[0]
        return percent(int(errors), int(words))


class _Task(NamedTuple):
    words: Path
    options: ScoreOptions


def _sweep(
    trellis: Trellis, interpreter: Interpreter, options: ScoreOptions, where: str
) -> Iterator[str]:
    table, texts = interpreter.table, dict[bytes, str]()
    weights = np.arange(options.min_lmwt, options.max_lmwt + 1)[:, None]
    ends, step = table.ends(trellis.word), max(1, _COSTS_AT_ONCE // len(trellis.word))
    for penalty, first in itertools.product(options.word_ins_penalty, range(0, len(weights), step)):
        acoustic = (1 / weights[first : first + step]) * trellis.acoustic_cost
        rows = trellis.graph_cost + acoustic + float(penalty) * ends
        if options.decode_mbr and table.separator:
            for costs in rows:
                graph = interpreter.word_graph(trellis, costs, where)
                words = mbr_decode(graph.trellis(), graph.cost, beam=options.mbr_beam).words
                yield " ".join(graph.vocabulary[word] for word in words.tolist())
            continue
        if options.decode_mbr:
            found = [mbr_decode(trellis, costs, beam=options.mbr_beam).words for costs in rows]
        else:
            found = [trellis.word[path] for path in best_paths(trellis, rows)]
        for words in found:
            if words.tobytes() not in texts:  # most settings agree, and then share one string
                texts[words.tobytes()] = " ".join(table.words(words, where))
            yield texts[words.tobytes()]


def sweep_archive(task: _Task, archive: Path) -> dict[str, list[str]]:
    """Return each utterance's transcript under each setting."""
    interpreter = Interpreter(LatticeSystem(archive.parent, task.words, None, None, 1.0))
    return {
        key: list(_sweep(trellis, interpreter, task.options, f"{archive}: key {key}"))
        if trellis
        else [""] * len(task.options.sweep)
        for key, trellis in read_trellises(archive)
    }


def swept(lang: Path, decode_dir: Path, options: ScoreOptions) -> list[Transcripts]:
    """Return the transcripts under each setting, without writing any."""
    task = _Task(lang / "words.txt", options)
    parts = (sweep_archive(task, archive) for archive in job_files(decode_dir, "lat"))
    rows = [row for part in parts for row in part.items()]
    return [{key: split_fields(row[n]) for key, row in rows} for n in range(len(options.sweep))]


def _write_details(
    folder: Path, data: DataDir, result: WerResult, references: Transcripts, best: Transcripts
) -> None:
    write_lines(folder / "per_utt", details.alignment_lines(result, references, best))
    write_lines(folder / "ops", details.confusion_lines(result, references, best))
    if data.has("utt2spk") and data.utt2spk.keys() >= set(result.utterances):
        write_lines(folder / "per_spk", details.speaker_lines(result, data.utt2spk))
    low, high = wer_interval(result)
    line = f"Set1: %WER {result.wer:.2f} 95% Conf Interval [ {low:.2f}, {high:.2f} ]"
    write_lines(folder / "wer_bootci", [line])


def _warn_at_edge(
    errors: Mapping[tuple[int, str], float], options: ScoreOptions, where: Path
) -> None:
    """Say so if an outermost setting beats all others, as one beyond it may be better still."""
    weight, penalty = min(errors, key=errors.__getitem__)
    edges = {
        options.min_lmwt: f"--min-lmwt {weight // 2}" * (weight > 1),
        options.max_lmwt: f"--max-lmwt {min(2 * weight, 1000)}" * (weight < 1000),
    }
    others = [wer for (own, _), wer in errors.items() if own != weight]
    if edges.get(weight) and others and errors[weight, penalty] < min(others):
        log.warning(
            "%s: the best LM weight, %d, is at the edge of those tried. Run score with %s.",
            *(where, weight, edges[weight]),
        )
    others = [wer for (_, own), wer in errors.items() if own != penalty]
    is_highest = 0 < float(penalty) == max(map(float, options.word_ins_penalty))
    if is_highest and others and errors[weight, penalty] < min(others):
        log.warning(
            "%s: the best word penalty, %s, is at the edge of those tried. Run score with "
            "--word-ins-penalty %s,%g,%g.",
            *(where, penalty, ",".join(options.word_ins_penalty)),
            *(2 * float(penalty), 4 * float(penalty)),
        )


def score_lattices(
    data: Path,
    lang: Path,
    decode_dir: Path,
    options: ScoreOptions,
    jobs: Jobs,
    *,
    advise: bool = True,
) -> str:
    """Write ``wer_LMWT_PENALTY`` and ``scoring_kaldi/``, and return the line of ``best_wer``.

    ``advise`` is for a sweep that decides the user's result, and so is worth widening.
    """
    archives, corpus = job_files(decode_dir, "lat"), DataDir(data)
    references: Transcripts = corpus.text
    filters = WerFilters.find()
    inputs = [data / "text", data / "utt2spk", lang / "words.txt", *archives]
    inputs += filters.files
    old = ("wer_[0-9]*", "scoring_kaldi/penalty_*/*.txt", "scoring_kaldi/wer_details/*")
    settings = options, decode_dir
    with Stage(decode_dir, "score", inputs, settings, replaces=old, in_place=True) as stage:
        if not stage.done:
            filters.announce()
            task, scoring = _Task(lang / "words.txt", options), stage.output / "scoring_kaldi"
            texts = jobs.run(sweep_archive, task, archives, stage, "score")
            write_keyed(scoring / "test_filt.txt", references := filters.references(references))
            best, errors = None, {}
            for number, (weight, penalty) in enumerate(options.sweep):
                words = {key: split_fields(row[number]) for key, row in texts.items()}
                hypotheses = filters.hypotheses(words)
                write_keyed(scoring / f"penalty_{penalty}/{weight}.txt", hypotheses)
                try:
                    result = compute_wer(references, hypotheses, "present")
                except BoostkitError as error:
                    raise BoostkitError(f"{data / 'text'} and {decode_dir}: {error}") from None
                write_lines(stage.output / f"wer_{weight}_{penalty}", result.summary)
                errors[weight, penalty] = result.wer
                if best is None or result.wer < best[0].wer:
                    best = result, hypotheses, weight, penalty
            assert best
            if advise:
                _warn_at_edge(errors, options, decode_dir)
            result, hypotheses, weight, penalty = best
            if result.absent:
                log.warning("%d utterances have no lattice and are not scored.", result.absent)
            line = f"{result.line} {decode_dir}/wer_{weight}_{penalty}"
            write_lines(scoring / "best_wer", [line])
            write_lines(scoring / "wer_details/lmwt", [str(weight)])
            write_lines(scoring / "wer_details/wip", [str(penalty)])
            if options.stats:
                _write_details(scoring / "wer_details", corpus, result, references, hypotheses)
    return "".join(line for _, line in read_lines(decode_dir / "scoring_kaldi/best_wer"))
