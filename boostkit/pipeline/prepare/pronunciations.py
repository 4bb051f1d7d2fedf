"""Counting pronunciations and pauses in alignments, for a dict directory with probabilities."""

import dataclasses
import logging
import shutil
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from boostkit.acoustic.alignments import fits_model, phone_starts
from boostkit.arrays import Ints, Longs
from boostkit.errors import BoostkitError, FormatError
from boostkit.formats.corpus import lexicon_probs
from boostkit.formats.corpus.dict_dir import read_dict_dir
from boostkit.formats.corpus.lang_dir import LangDir
from boostkit.formats.corpus.lexicon import Entry
from boostkit.formats.corpus.symbols import read_symbols
from boostkit.formats.kaldi.job_tables import job_files
from boostkit.formats.kaldi.objects import read_object
from boostkit.formats.kaldi.tables import read_table
from boostkit.formats.kaldi.transitions import TransitionIds
from boostkit.graphs.phone_set import mark_positions
from boostkit.graphs.pronunciation_model import Gaps, estimate
from boostkit.jobs.executors import Jobs
from boostkit.jobs.skipped import report_skipped
from boostkit.jobs.stage import Stage
from boostkit.lattices.word_times import WordTimer, pronunciation_table
from boostkit.options import Options, option
from boostkit.pipeline.store.dataset import word_ids
from boostkit.pipeline.store.model_files import mismatch

log = logging.getLogger(__name__)

_START = np.zeros(1, np.int64)


@dataclasses.dataclass(frozen=True)
class PronsOptions(Options):
    """Settings of ``get_prons``."""

    max_normalize: bool = option(True, "give each word's likeliest pronunciation probability 1")


class _Task(NamedTuple):
    data: Path
    lang: Path
    source: Path
    ids: TransitionIds


class _Counts(NamedTuple):
    gaps: list[Longs]
    """Rows of the four fields of ``Gaps``."""
    skipped: dict[str, str]
    utterances: int


def _numbered(lexicon: list[Entry], lang: LangDir) -> dict[tuple[int, ...], int]:
    """Map a word's id and its phones' ids to its place in the lexicon, if ``lang`` has them all."""
    phones, numbers = read_symbols(lang.path / "phones.txt"), {}
    for number, entry in enumerate(lexicon):
        for spelling in (mark_positions(entry.phones), entry.phones):
            if entry.word in lang.words and all(phone in phones for phone in spelling):
                numbers[(lang.words[entry.word], *map(phones.__getitem__, spelling))] = number
                break
    return numbers


def _said(ids: TransitionIds, words: Ints, alignment: Ints, spans: Ints) -> list[tuple[int, ...]]:
    """Return each word with the phones that its frames were aligned to."""
    starts = np.flatnonzero(phone_starts(ids, alignment, np.array([0, len(alignment)])))
    phones, cuts = ids.phone[alignment[starts]].tolist(), np.searchsorted(starts, spans).tolist()
    return [(word, *phones[a:b]) for word, (a, b) in zip(words.tolist(), cuts, strict=True)]


def count_gaps(task: _Task, archive: Path) -> _Counts:
    """Count, for each pair of neighbouring pronunciations, how often silence lay between them."""
    lang, lexicon = LangDir(task.lang), read_dict_dir(task.source).lexicon
    numbers, edge = _numbered(lexicon, lang), len(lexicon)
    rows = [(0, 0, *lang.phones("optional_silence")), *((key[0], *key) for key in numbers)]
    timer = WordTimer(task.ids, lexicon=pronunciation_table(rows))
    transcripts, gaps = word_ids(task.data, lang), Counter[tuple[int, int, bool]]()
    skipped, utterances = {}, 0
    for key, alignment in read_table(archive, "int-vector"):
        if key not in transcripts or not len(alignment):
            continue
        utterances += 1
        try:
            if not fits_model(task.ids, alignment, _START):
                raise FormatError
            spans = timer.spelt_spans(transcripts[key], alignment)
        except FormatError:
            raise mismatch(f"{archive} (key {key})", archive.parent) from None
        if spans is None:
            skipped[key] = f"its phones do not spell its transcript by {task.source}"
            continue
        said = [numbers[one] for one in _said(task.ids, transcripts[key], alignment, spans)]
        paused = np.append(0, spans[:, 1]) < np.append(spans[:, 0], len(alignment))
        gaps.update(zip([edge, *said], [*said, edge], paused.tolist(), strict=True))
    table = np.array([(*gap, count) for gap, count in gaps.items()], np.int64).reshape(-1, 4)
    return _Counts([table], skipped, utterances)


def get_prons(
    data: Path, lang: Path, ali: Path, source: Path, out: Path, options: PronsOptions, jobs: Jobs
) -> None:
    """Copy the dict directory ``source`` to ``out``, with probabilities from the alignments."""
    files, archives = sorted(source.glob("*.txt")), job_files(ali, "ali")
    tables = ("words.txt", "phones.txt", "oov.int", "phones/optional_silence.csl")
    inputs = [data / "text", *(lang / name for name in tables), ali / "final.mdl", *archives]
    with Stage(out, "get_prons", inputs + files, options) as stage:
        if stage.done:
            return
        LangDir(lang).check_phones_match(ali)
        lexicon = read_dict_dir(source).lexicon
        task = _Task(data, lang, source, read_object(ali / "final.mdl", "transition-model").ids)
        counts = jobs.run(count_gaps, task, archives, stage, "get_prons")
        if not counts.utterances:
            raise BoostkitError(
                f"{ali} has no alignment for any utterance of {data / 'text'}. "
                "Give the data directory that was aligned."
            )
        report_skipped(stage, counts.skipped, counts.utterances)
        gaps, words = Gaps(*np.concatenate(counts.gaps).T), dict[str, int]()
        word_of = np.array([words.setdefault(entry.word, len(words)) for entry in lexicon])
        found = estimate(word_of, gaps, max_normalize=options.max_normalize)
        *numbers, edge = np.column_stack([np.append(found.pronunciation, 1), *found[1:4]]).tolist()
        for path in files:
            if path.name not in lexicon_probs.FILES:
                shutil.copyfile(path, stage.output / path.name)
        lexicon_probs.write_lexicons(
            stage.output,
            [e._replace(numbers=tuple(row)) for e, row in zip(lexicon, numbers, strict=True)],
            [*edge[1:], found.overall_silence],
        )
        log.info(
            "%d of %d pronunciations were said, and %.0f%% of the gaps between words are pauses.",
            *(len(np.unique(gaps.left)) - 1, len(lexicon), 100 * found.overall_silence),
        )
