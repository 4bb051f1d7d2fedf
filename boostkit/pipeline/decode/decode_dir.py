"""Decode directories, with or without speaker adaptation."""

import contextlib
import dataclasses
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from boostkit.errors import BoostkitError
from boostkit.formats.config import parse_options
from boostkit.formats.corpus.lang_dir import LangDir
from boostkit.formats.kaldi.job_tables import job_files
from boostkit.formats.kaldi.transitions import TransitionIds
from boostkit.formats.own.units import SEPARATOR_FILE, WORD_TABLES
from boostkit.formats.text import read_int
from boostkit.jobs.executors import Jobs
from boostkit.jobs.skipped import limit_skipped, report_skipped
from boostkit.jobs.stage import Stage, portable
from boostkit.options import Options, option, recast
from boostkit.pipeline.decode import adaptation, lattice_search
from boostkit.pipeline.decode.guides import EarlierSearch
from boostkit.pipeline.decode.lattice_rescoring import Rescoring, rescore_shard
from boostkit.pipeline.decode.lattice_search import Acoustics, OneLearner, Search, SearchOptions
from boostkit.pipeline.decode.score import ScoreOptions, score_lattices
from boostkit.pipeline.store.dataset import Dataset, data_files
from boostkit.pipeline.store.feature_settings import frame_shift_files, keep_frame_shift
from boostkit.pipeline.store.job_output import join_parts, write_transforms
from boostkit.pipeline.store.learners.interface import Nnet3Options, SpeakerInputs
from boostkit.pipeline.store.learners.mixtures import MixtureLearner
from boostkit.pipeline.store.model_dir import ModelDir
from boostkit.pipeline.store.model_files import SUBSAMPLING_FILE, mismatch
from boostkit.search.decoder import Beams

log = logging.getLogger(__name__)

_FIRST_LATTICE_BEAM = 4.0  # worse paths have too little posterior to move a transform


@dataclasses.dataclass(frozen=True)
class DecodeOptions(Nnet3Options, SearchOptions):
    """Decoding in one pass."""

    transform_dir: Path | None = option(None, "directory whose trans.* adapt the features")


@dataclasses.dataclass(frozen=True)
class GuidedOptions(DecodeOptions):
    """Decoding with several learners, of which the first can guide the others."""

    guide_beam: float | None = option(
        None,
        "beam of later mixtures, in the phones that learner 1's lattice lacks at that time; "
        "the value of --beam turns this off (default: about half of --beam, or off if the graph "
        "is under 20 MB)",
        least=0,
    )


@dataclasses.dataclass(frozen=True)
class DecodeFmllrOptions(SearchOptions):
    """Decoding with fMLLR transforms, which are estimated from two passes over the data."""

    first_beam: float = option(10.0, "beam of the first pass, which is unadapted", above=0)
    first_max_active: int = option(2000, "its most states alive on a frame", least=1)
    first_look_ahead: float | None = option(None, "its --look-ahead, if another", least=0)
    silence_weight: float = option(0.01, "weight of silence in fMLLR", least=0, most=1)


@dataclasses.dataclass(frozen=True)
class ScoringOptions(Options):
    """What follows decoding."""

    skip_scoring: bool = option(False, "do not score the lattices")
    scoring_opts: str = option("", "options of the score step, such as '--min-lmwt 9'")

    def __post_init__(self) -> None:
        super().__post_init__()
        self.sweep  # noqa: B018  # refuses a bad string before any decoding

    @property
    def sweep(self) -> ScoreOptions:
        """The parsed ``scoring_opts``."""
        return parse_options(ScoreOptions(), self.scoring_opts, "--scoring-opts")

    def score(
        self, data: Path, graph: Path, out: Path, jobs: Jobs, *, advise: bool = True
    ) -> str | None:
        """Return the best ``%WER`` line, unless scoring is off or there are no transcripts."""
        if self.skip_scoring or not (data / "text").exists():
            return None
        return score_lattices(data, graph, out, self.sweep, jobs, advise=advise)


class Pass(NamedTuple):
    """A decode directory that is being made."""

    graph: Path
    dataset: Dataset
    stage: Stage
    jobs: Jobs

    def run(self, system: ModelDir, acoustics: Acoustics, ids: TransitionIds, beams: Beams) -> None:
        """Write the lattices, and the files that explain them. The graph is that of ``system``."""
        self.finish(system, self.search(system, acoustics, ids, beams, "decode"))

    def search(
        self, system: ModelDir, acoustics: Acoustics, ids: TransitionIds, beams: Beams, name: str
    ) -> dict[str, str]:
        """Leave the shards' lattices in the scratch folder. Return the utterances that got none."""
        graph, dataset, stage, jobs = self
        search = Search(graph / "HCLG.fst", system.path, acoustics, ids, beams, stage.scratch)
        return lattice_search.decode_pass(search, dataset, stage, jobs, name)

    def finish(self, system: ModelDir, failures: dict[str, str]) -> None:
        """Make a decode directory of the latest lattices."""
        graph, dataset, stage, _ = self
        out = stage.directory
        report_skipped(stage, dataset.skipped | failures, dataset.size)
        join_parts(stage.scratch, dataset, stage.output, "lat")
        ModelDir(graph).copy_to(stage.output, WORD_TABLES)
        keep_frame_shift(dataset.path, stage.output)
        if out.resolve().parent != system.path.resolve():  # where other steps look for these
            system.copy_to(stage.output, ("final.mdl", "phones.txt", SUBSAMPLING_FILE))
        log.info("Decoded %d utterances into %s.", len(dataset.frames) - len(failures), out)


@contextlib.contextmanager
def decode_directory(
    graph: Path, data: Path, out: Path, models: list[Path], settings: object, jobs: Jobs
) -> Iterator[Pass | None]:
    """Give a pass to run, or None if ``out`` is up to date with the files ``models``."""
    needed = [graph / "HCLG.fst", graph / "words.txt"]
    inputs = [*needed, *data_files(data), *models, *frame_shift_files(data)]
    old = ("lat.*.gz", "trans.*", "wer_[0-9]*", "scoring_kaldi/best_wer", "frame_shift")
    with (
        Stage(out, "decode", inputs, (settings, jobs.nj), replaces=(*old, SEPARATOR_FILE)) as stage,
        lattice_search.holding_graph(),
    ):
        if stage.done:
            yield None
            return
        if missing := [path for path in needed if not path.is_file()]:
            raise BoostkitError(f"{missing[0]}: no such file. Run mkgraph first.")
        pieces = lattice_search.PIECES if jobs.workers > 1 else 1  # one worker waits for no other
        dataset = Dataset(data, jobs, pieces=pieces)
        limit_skipped(stage, dataset.skipped, dataset.size)
        yield Pass(graph, dataset, stage, jobs)


def _decode_adapted(work: Pass, system: ModelDir, options: DecodeFmllrOptions) -> None:
    """Search unadapted, then adapted, and rescore with the transforms that the latter gives."""
    graph, dataset, stage, jobs = work
    front_end, ids = system.front_end(dataset), system.transitions.ids
    ahead = options.first_look_ahead
    narrow = options.beams._replace(
        beam=options.first_beam,
        lattice_beam=min(options.lattice_beam, _FIRST_LATTICE_BEAM),
        max_active=options.first_max_active,
        look_ahead=options.look_ahead if ahead is None else ahead,
    )
    passes = (system.unadapted().model, narrow), (system.model, options.beams)
    prior = None
    for number, (model, beams) in enumerate(passes, 1):
        adapter = adaptation.Adapter.of(
            model, system.model, front_end, LangDir(graph), options.silence_weight
        )
        adapter = adapter._replace(prior=prior) if prior else adapter.with_prior(system)
        prior = adapter.prior
        learner = MixtureLearner([adapter.scorer], front_end, scale=system.scale)
        failures = work.search(system, OneLearner(learner), ids, beams, f"decode_pass{number}")
        adapter = adapter._replace(lattices=stage.scratch, acoustic_scale=options.acwt)
        front_end = adaptation.estimate(adapter, dataset, stage, jobs, report=number == 2)
    write_transforms(front_end.adaptation or {}, dataset, stage.output)
    last = Rescoring(dataclasses.replace(learner, front_end=front_end), ids.pdf, stage.scratch)
    jobs.run(rescore_shard, last, dataset.shards, stage, "rescore")
    work.finish(system, failures)


def decode(
    graph: Path,
    data: Path,
    out: Path,
    system: ModelDir,
    options: DecodeOptions | DecodeFmllrOptions,
    jobs: Jobs,
    earlier: EarlierSearch | None = None,
) -> None:
    """Write ``lat.*.gz``, and ``trans.*`` if transforms are estimated.

    A search in one pass can be guided by an ``earlier`` one.
    """
    inputs = SpeakerInputs.of(options)
    transform_dir = inputs.transform_dir
    files = system.files + (job_files(transform_dir, "trans") if transform_dir else [])
    files += system.input_files(data, inputs) + (earlier.files if earlier else [])
    settings = recast(GuidedOptions, options, guide_beam=earlier.beam) if earlier else options
    with decode_directory(graph, data, out, files, portable(settings), jobs) as work:
        if not work:
            return
        transitions, dataset, count = system.transitions, work.dataset, graph / "num_pdfs"
        if count.exists() and read_int(count) != transitions.num_pdfs:
            raise mismatch(graph, system.path)
        if isinstance(options, DecodeFmllrOptions):
            _decode_adapted(work, system, options)
            return
        if system.is_adapted and not transform_dir:
            log.warning("%s is speaker-adapted: use decode_fmllr or --transform-dir.", system.path)
        beams = options.beams._replace(acoustic_scale=system.acoustic_scale(options.acwt))
        guides = earlier.guides(system, dataset, work.stage.scratch) if earlier else None
        acoustics = OneLearner(system.learner(dataset, inputs), guides=guides)
        work.run(system, acoustics, transitions.ids, beams)
