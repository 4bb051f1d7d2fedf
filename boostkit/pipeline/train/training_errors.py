"""Recognising the training data, for methods that learn from each sentence's word errors."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from boostkit.arrays import Ints
from boostkit.formats.corpus.lang_dir import LangDir
from boostkit.formats.kaldi.objects import write_object
from boostkit.jobs.executors import Jobs
from boostkit.jobs.stage import Stage
from boostkit.lattices.paths import alignment_of, best_path
from boostkit.pipeline.decode import lattice_search
from boostkit.pipeline.decode.graph import GraphOptions, build_graph, shared_lg
from boostkit.pipeline.decode.lattice_search import Acoustics, Search, SearchOptions
from boostkit.pipeline.store.dataset import Dataset
from boostkit.pipeline.store.job_output import part_file
from boostkit.pipeline.store.lattice_system import Interpreter, LatticeSystem, read_trellises
from boostkit.pipeline.store.model_dir import ModelDir
from boostkit.pipeline.train.denlats import unigram_lg
from boostkit.scoring.wer import count_errors

_BEAMS = SearchOptions(beam=10.0, lattice_beam=0.5, max_active=2000).beams


class Recognition(NamedTuple):
    """One utterance's transcript and best path. Words are their ids, as strings."""

    reference: tuple[str, ...]
    words: tuple[str, ...]
    spans: Ints
    """The first frame and the end of each of ``words``."""

    @property
    def errors(self) -> int:
        """Insertions, deletions and substitutions."""
        return sum(count_errors(self.reference, self.words))


def training_graph(dataset: Dataset, lang: LangDir, system: ModelDir, out: Path) -> None:
    """Write HCLG for the lang directory's grammar, or else for a unigram model of the data."""
    lg = shared_lg(lang.path) if (lang.path / "G.fst").exists() else unigram_lg(dataset, lang)
    write_object(out, build_graph(lg, lang, system, GraphOptions()))


def recognise(
    dataset: Dataset,
    lang: LangDir,
    system: ModelDir,
    acoustics: Acoustics,
    graph: Path,
    stage: Stage,
    jobs: Jobs,
) -> dict[str, Recognition]:
    """Decode with narrow beams. Where the search fails, nothing is recognised."""
    search = Search(graph, system.path, acoustics, system.transitions.ids, _BEAMS, stage.scratch)
    with lattice_search.holding_graph():
        lattice_search.decode_pass(search, dataset, stage, jobs, "recognise")
    timer, results = Interpreter(LatticeSystem.find(system.path, lang.path, 1.0)).timer, {}
    for shard in dataset.shards:
        lattices = dict(read_trellises(part_file(stage.scratch, shard)))
        for index, key in enumerate(shard.keys):
            words, spans = np.zeros(0, np.int32), np.zeros((0, 2), np.int32)
            if trellis := lattices.get(key):
                path = best_path(trellis, trellis.costs(_BEAMS.acoustic_scale))
                if len(words := trellis.word[path][trellis.word[path] > 0]):
                    spans = timer.sentence_spans(words, alignment_of(trellis, path))
            said, found = (
                tuple(map(str, ids.tolist())) for ids in (shard.transcript(index), words)
            )
            results[key] = Recognition(said, found, spans)
    return results
