"""The rounds of boosting networks: by choosing sentences, or by weighting frames."""

import dataclasses
import logging
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from boostkit.arrays import Ints
from boostkit.boosting.filtering import hardest
from boostkit.errors import BoostkitError
from boostkit.formats.corpus.data_dir import DataDir, group_by_speaker
from boostkit.formats.corpus.lang_dir import LangDir
from boostkit.formats.kaldi.job_tables import has_table, job_files
from boostkit.formats.own.ensemble import ADAPTER
from boostkit.formats.text import encode, write_keyed
from boostkit.jobs.executors import Jobs
from boostkit.jobs.stage import Stage
from boostkit.options import option
from boostkit.pipeline.boost.boost_options import BoostOptions
from boostkit.pipeline.boost.weights_dir import RoundInputs, WeightsOptions, get_frame_weights
from boostkit.pipeline.decode.posterior_acoustics import Posteriors
from boostkit.pipeline.store.dataset import Dataset, Shard, data_files
from boostkit.pipeline.store.frame_store import FrameStore, store_alignments
from boostkit.pipeline.store.model_dir import MODEL_FILES, ModelDir, table_files
from boostkit.pipeline.train.denlats import make_denlats
from boostkit.pipeline.train.network_training import NetworkOptions, train_network
from boostkit.pipeline.train.training_errors import recognise, training_graph

log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class HybridOptions(NetworkOptions):
    """Which data each network gets."""

    method: str = option(
        "boost2",
        "how the data of later networks is chosen",
        choices=("boost1", "boost2", "boost3", "random", "frame-anyboost"),
    )
    rounds: int = option(2, "number of training sets", least=1, most=100)
    direction: str = option(
        "forward", "in time; both trains two nets a round", choices=("forward", "backward", "both")
    )
    share: float | None = option(
        None,
        "share of the sentences in each set; 1 / (rounds + 1), or all for frame-anyboost",
        above=0,
        most=1,
    )
    effective_share: float = option(
        0.6, "frame-anyboost: share of the frames that the weights stay worth", above=0, most=1
    )
    share_with: Path | None = option(None, "another ensemble, whose net 1 is reused if it fits")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.method != "frame-anyboost" and (self.share or 0) * self.rounds > 1:
            raise BoostkitError(
                f"{self.rounds} separate sets cannot each have a --share of {self.share:g}."
            )


def frame_errors(task: tuple[Posteriors, FrameStore, Ints, Ints], shard: Shard) -> dict[str, float]:
    """Return each aligned utterance's share of frames whose likeliest output is not the label."""
    acoustics, alignments, pdf_of, output_of = task
    labels, errors = alignments.read(shard), {}
    for index, table in enumerate(acoustics.log_posteriors(shard)):
        if (own := labels[shard.rows(index)])[0]:
            wrong = output_of[table.argmax(axis=1)] != output_of[pdf_of[own]]
            errors[shard.keys[index]] = float(wrong.mean())
    return errors


def _write_subset(data: Path, keys: Iterable[str], out: Path) -> None:
    source, chosen = DataDir(data), sorted(keys, key=encode)
    speakers = {key: source.utt2spk[key] for key in chosen}
    tables: dict[str, Mapping[str, object]] = {
        "text": source.text,
        "feats.scp": source.table("feats.scp"),
        "utt2spk": speakers,
    }
    for name, table in tables.items():
        write_keyed(out / name, {key: table[key] for key in chosen})
    write_keyed(out / "spk2utt", group_by_speaker(speakers))
    write_keyed(out / "cmvn.scp", source.table("cmvn.scp"))


@dataclasses.dataclass(frozen=True)
class HybridRounds:
    """Rounds count from 1. ``EXP/sets/R`` is the data directory of round R."""

    data: Path
    lang: Path
    ali: Path
    exp: Path
    options: HybridOptions
    jobs: Jobs

    @property
    def transforms(self) -> Path | None:
        """Where the training data's fMLLR transforms are, if it has any."""
        return self.ali if has_table(self.ali, "trans") else None

    def keep_adapter(self) -> None:
        """Copy ALI's mixtures, since nets cannot estimate the transforms that they need."""
        source, out = ModelDir(self.ali), self.exp / ADAPTER
        with Stage(out, "keep_adapter", source.files, replaces=MODEL_FILES) as stage:
            if not stage.done:
                source.copy_to(stage.output)

    def _rank(self, keys: list[str], nets: list[Path], stage: Stage) -> dict[str, float]:
        """Return the error rate of the nets so far on each of the sentences that can be aligned."""
        _write_subset(self.data, keys, stage.scratch / "data")
        lang, systems, source = LangDir(self.lang), list(map(ModelDir, nets)), ModelDir(self.ali)
        dataset = Dataset(stage.scratch / "data", self.jobs, lang, pieces=2)
        front_ends = [system.front_end(dataset, self.transforms) for system in systems]
        acoustics = Posteriors.of(systems, front_ends, np.ones(len(nets)) / len(nets), linear=False)
        if self.options.method == "boost3":
            training_graph(dataset, lang, source, graph := stage.scratch / "HCLG.fst")
            heard = recognise(dataset, lang, source, acoustics, graph, stage, self.jobs)
            return {key: one.errors / max(len(one.reference), 1) for key, one in heard.items()}
        alignments = store_alignments(dataset, self.ali, source, stage.scratch / "ali")
        task = acoustics, alignments, source.transitions.ids.pdf, systems[0].network.outputs
        return self.jobs.run(frame_errors, task, dataset.shards, stage, "frame_errors")

    def choose(self, number: int, nets: list[Path]) -> Path:
        """Write the data directory of a round, given the nets of the rounds before."""
        options, out = self.options, self.exp / f"sets/{number}"
        if options.method == "frame-anyboost" and options.share in (None, 1):
            return self.data
        if options.method == "frame-anyboost" and number > 1:
            return self.exp / "sets/1"
        share = options.share or 1 / (options.rounds + 1)
        earlier = [self.exp / f"sets/{n}" for n in range(1, number)]
        inputs = [
            *data_files(self.data, self.lang),
            *job_files(self.ali, "ali"),
            self.lang / "G.fst",
        ]
        inputs += [*table_files(self.ali, "trans"), *(path / "utt2spk" for path in earlier)]
        inputs += [path for net in nets for path in ModelDir(net).files]
        settings = options.method, share, options.seed
        with Stage(out, "choose", inputs, settings, replaces=["errors"]) as stage:
            if stage.done:
                return out
            dataset = Dataset(self.data, self.jobs, LangDir(self.lang))
            store_alignments(dataset, self.ali, ModelDir(self.ali), stage.scratch / "all")
            usable = sorted(dataset.frames.keys() - dataset.skipped.keys())
            if not (count := int(share * len(usable))):
                raise BoostkitError(f"a --share of {share:g} leaves no utterance of {self.data}.")
            taken = {key for path in earlier for key in DataDir(path).utt2spk}
            order = np.random.default_rng(options.seed).permutation(len(usable))
            left = [usable[index] for index in order if usable[index] not in taken]
            chosen = left[:count]
            if nets and options.method != "random":
                errors = self._rank(left, nets, stage)
                write_keyed(stage.output / "errors", {k: f"{errors[k]:.6f}" for k in sorted(left)})
                shuffled = {key: errors[key] for key in left}
                chosen = hardest(shuffled, count, with_easiest=options.method == "boost1")
            _write_subset(self.data, chosen, stage.output)
            hours = sum(dataset.frames[key] for key in chosen) / 360_000
            log.info("%s has %d sentences, about %.2f hours.", out, len(chosen), hours)
        return out

    def train(self, data: Path, nets: list[Path]) -> list[Path]:
        """Train the round's nets, which are numbered after ``nets``, and return them."""
        options, new = self.options, list[Path]()
        weights = options.frame_weights
        if nets and options.method == "frame-anyboost":
            weights = f"ark:{nets[-1]}/weights/weights.ark"
        values = {f.name: getattr(options, f.name) for f in dataclasses.fields(NetworkOptions)}
        directions = ("forward", "backward") if options.direction == "both" else [options.direction]
        for index, direction in enumerate(directions, len(nets)):
            new.append(self.exp / str(index + 1))
            values.update(direction=direction, frame_weights=weights, seed=options.seed + index)
            ends = ("../ensemble.json",) if (new[-1] / "final.mdl").exists() else ()
            given = data, self.lang, self.ali, new[-1], NetworkOptions(**values)
            train_network(*given, self.jobs, ends)
        return new

    def weigh(self, data: Path, nets: list[Path], known: int) -> list[float]:
        """Score the frames with the nets after the first ``known``, and return all alphas."""
        search = dataclasses.replace(BoostOptions().denlats, transform_dir=self.transforms)
        for index, net in enumerate(nets[known:], known):
            make_denlats(data, self.lang, net, net / "denlats", search, self.jobs)
            options = WeightsOptions(
                effective_share=self.options.effective_share,
                previous=nets[index - 1] / "weights" if index else None,
                frame_weights=self.options.frame_weights,
            )
            given = RoundInputs(data, self.lang, net, self.ali, net / "denlats")
            alphas = get_frame_weights(given, net / "weights", options, self.jobs).alphas
        return alphas
