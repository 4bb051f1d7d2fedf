"""Kaldi's nnet3 and chain models, whose scores come from the user's own ``nnet3-compute``."""

import dataclasses
import functools
import shlex
import tempfile
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from boostkit.arrays import Array, Floats
from boostkit.errors import BoostkitError, some
from boostkit.features.pipeline import CmvnOptions
from boostkit.formats.config import parse_options
from boostkit.formats.corpus.data_dir import DataDir, group_by_speaker
from boostkit.formats.kaldi.objects import open_reader, read_object
from boostkit.formats.kaldi.programs import archive_in, find_program, name_of, output_of
from boostkit.formats.kaldi.scp import EntryReader
from boostkit.formats.kaldi.tables import scan_archive
from boostkit.formats.kaldi.values.other_types import skip_through
from boostkit.formats.text import encode, read_int, read_joined, read_keyed
from boostkit.options import flag
from boostkit.pipeline.store import feature_cache
from boostkit.pipeline.store.dataset import Dataset, Shard, script_files
from boostkit.pipeline.store.learners.interface import (
    CHAIN_SCALE,
    Learner,
    Nnet3Options,
    SpeakerInputs,
)
from boostkit.pipeline.store.model_files import SUBSAMPLING_FILE, ModelFiles

_IVECTORS = "online_ivector_dir"
_EXTRACTOR_ID = "final.ie.id"


@functools.lru_cache(maxsize=16)
def _read_facts(path: Path, version: tuple[int, ...]) -> dict[str, Any]:
    facts: dict[str, Any] = read_object(path).facts
    if "priors" not in facts or "input" not in facts["inputs"]:
        raise BoostkitError(f"{path} is cut short, or is no acoustic model. Copy it again.")
    return facts


def _facts(system: ModelFiles) -> dict[str, Any]:
    """Return the network's inputs and its number of priors."""
    status = system.model_path.stat()
    return _read_facts(system.model_path, (status.st_ino, status.st_size, status.st_mtime_ns))


def ivector_files(directory: Path | None) -> list[Path]:
    """List the files of an ``--online-ivector-dir``."""
    if directory is None:
        return []
    return [directory / "ivector_period", *script_files(directory / "ivector_online.scp")]


def _text(path: Path) -> str:
    return read_joined(path) if path.exists() else ""


def _matrices(script: Path, entries: Iterable[tuple[str, str]]) -> Iterator[tuple[str, Array]]:
    with EntryReader() as reader:
        for key, entry in entries:
            yield key, reader.value(entry, "matrix", f"{script}: key {key}")


class _Ivectors(NamedTuple):
    script: Path
    entries: dict[str, str]
    period: int

    @staticmethod
    def read(system: ModelFiles, dataset: Dataset, directory: Path | None) -> "_Ivectors":
        if directory is None:
            raise BoostkitError(
                f"{system.model_path} takes i-vectors. Give --online-ivector-dir, the directory "
                f"that Kaldi's extract_ivectors_online.sh wrote for {dataset.path}."
            )
        script = directory / "ivector_online.scp"
        entries, period = read_keyed(script), read_int(directory / "ivector_period")
        if missing := [key for key in dataset.frames if key not in entries]:
            raise BoostkitError(
                f"{script} has no i-vectors for {some(missing)} of {dataset.path}. "
                "Give the --online-ivector-dir of this data."
            )
        ours, theirs = _text(system.path / _EXTRACTOR_ID), _text(directory / _EXTRACTOR_ID)
        used = {key: entries[key] for key in dataset.frames}
        with EntryReader() as reader:
            dim = reader.shape(next(iter(used.values())), str(script))[1]
        if (ours and theirs and ours != theirs) or dim != _facts(system)["inputs"]["ivector"]:
            raise BoostkitError(
                f"the i-vectors in {directory} come from another extractor than those that "
                f"{system.model_path} was trained with: their dimension or {_EXTRACTOR_ID} "
                "differs. Extract them again with its extractor."
            )
        return _Ivectors(script, used, period)


def _cmvn(system: ModelFiles) -> CmvnOptions:
    """Without the file, Kaldi's nnet3 scripts normalise nothing. An empty one means the mean."""
    if not (path := system.path / "cmvn_opts").exists():
        return CmvnOptions(norm_means=False)
    return parse_options(CmvnOptions(), system.cmvn_opts, path)


@dataclasses.dataclass(frozen=True, eq=False)
class Nnet3Learner(Learner):
    """boostkit reads the features and i-vectors, so that its checks and ``--no-pipes`` apply."""

    NOUN = "an nnet3 model"
    FILES = (SUBSAMPLING_FILE, "online_cmvn", "global_cmvn.stats", _EXTRACTOR_ID)
    RANK = 1
    LM_WEIGHT = 10.0  # the one that Kaldi's scripts search with

    compute: list[str]
    """The program and its options."""
    model: Path
    pdfs: int
    cmvn: CmvnOptions
    online_cmvn: list[str]
    """The program, options and statistics that take the place of ``cmvn``, if the model says so."""
    ivectors: _Ivectors | None

    @classmethod
    def holds(cls, system: ModelFiles) -> bool:
        """See what follows the transitions in the model's file."""
        try:
            with open_reader(system.model_path) as reader:
                skip_through(reader, b"</TransitionModel>")
                return not reader.at_end() and reader.peek(7) == b"<Nnet3>"
        except (BoostkitError, OSError):
            return False

    @classmethod
    def is_chain(cls, system: ModelFiles) -> bool:
        """Chain training leaves no priors, and records its frame rate or has its own topology."""
        marked = (system.path / SUBSAMPLING_FILE).exists() or system.subsampling > 1
        return not _facts(system)["priors"] and (marked or not system.transitions.topology.is_plain)

    @classmethod
    def options_used(cls, system: ModelFiles) -> Collection[str]:
        """Name them all, but i-vectors only for a network with such an input."""
        unused = set() if "ivector" in _facts(system)["inputs"] else {_IVECTORS}
        return vars(Nnet3Options()).keys() - unused

    @classmethod
    def input_files(cls, system: ModelFiles, data: Path, inputs: SpeakerInputs) -> list[Path]:
        """List the i-vectors."""
        return ivector_files(inputs.nnet3.online_ivector_dir)

    @classmethod
    def load(cls, system: ModelFiles, dataset: Dataset, inputs: SpeakerInputs) -> "Nnet3Learner":
        """Find Kaldi's programs, and check the features and i-vectors against the network."""
        purpose, dims = f"to run the nnet3 model in {system.path}", _facts(system)["inputs"]
        compute = [find_program("nnet3-compute", purpose), "--use-gpu=no", "--use-priors=true"]
        compute += [f"--frame-subsampling-factor={system.subsampling}"]
        compute += [
            f"{flag(n)}={value}" for n, value in vars(inputs.nnet3).items() if n != _IVECTORS
        ]
        if dims["input"] != dataset.dim:
            raise BoostkitError(
                f"{system.model_path} needs features of dimension {dims['input']}, but those of "
                f"{dataset.path} have {dataset.dim}. Give data with the features that it was "
                "trained on, which Kaldi's recipes keep in directories named *_hires."
            )
        ivectors, online = None, []
        if "ivector" in dims:
            ivectors = _Ivectors.read(system, dataset, inputs.nnet3.online_ivector_dir)
        if (system.path / "online_cmvn").exists():
            online = [find_program("apply-cmvn-online", purpose)]
            online += shlex.split(system.cmvn_opts)
            online += [str(system.path.absolute() / "global_cmvn.stats")]
        return cls(
            *(compute, system.model_path.absolute(), system.transitions.num_pdfs),
            *(CmvnOptions() if online else _cmvn(system), online, ivectors),
            scale=CHAIN_SCALE if cls.is_chain(system) else 1.0,
            subsampling=system.subsampling,
        )

    def _normalised_online(self, shard: Shard) -> Iterator[tuple[str, Array]]:
        """A speaker's earlier utterances count, so those in other shards are run through too."""
        directory, wanted = DataDir(shard.data), set(shard.keys)
        feats, groups = directory.table("feats.scp"), group_by_speaker(directory.utt2spk)
        lists = {
            name: [k for k in groups[name] if k in feats] for name in sorted({*shard.speakers})
        }
        entries = ((key, feats[key]) for keys in lists.values() for key in keys)
        with tempfile.TemporaryFile() as spk2utt, tempfile.TemporaryFile() as raw:
            spk2utt.writelines(encode(f"{name} {' '.join(keys)}\n") for name, keys in lists.items())
            program, *rest = self.online_cmvn
            argv = [program, f"--spk2utt=ark:{name_of(spk2utt)}", *rest]
            argv += [archive_in(raw, _matrices(shard.data / "feats.scp", entries)), "ark:-"]
            with output_of(argv, [spk2utt, raw]) as stream:
                found = {k: m for k, _, m in scan_archive(stream, program, "matrix") if k in wanted}
        return ((key, found[key]) for key in shard.keys)

    def _features(self, shard: Shard) -> Iterator[tuple[str, Array]]:
        if self.online_cmvn:
            return self._normalised_online(shard)
        features = feature_cache.read(shard, self.cmvn)
        return ((key, features[shard.rows(index)]) for index, key in enumerate(shard.keys))

    def log_likelihoods(self, shard: Shard) -> Iterator[Floats]:
        """Run the network over the shard, taking each utterance's output as it comes."""
        argv, sizes = list(self.compute), np.diff(shard.subsampled(self.subsampling).bounds)
        with tempfile.TemporaryFile() as features, tempfile.TemporaryFile() as ivectors:
            if self.ivectors:
                script, entries, period = self.ivectors
                own = _matrices(script, ((key, entries[key]) for key in shard.keys))
                argv += [f"--online-ivectors={archive_in(ivectors, own)}"]
                argv += [f"--online-ivector-period={period}"]
            argv += [str(self.model), archive_in(features, self._features(shard)), "ark:-"]
            with output_of(argv, [features, ivectors]) as stream:
                outputs = scan_archive(stream, argv[0], "matrix")
                for key, frames in zip(shard.keys, sizes.tolist(), strict=True):
                    found, _, table = next(outputs, ("", 0, np.zeros((0, 0), np.float32)))
                    if (found, *table.shape) != (key, frames, self.pdfs):
                        raise BoostkitError(
                            f"{self.model} gave {len(table)} rows and {table.shape[1]} columns for "
                            f"utterance {key}, but there are {frames} frames to score and "
                            f"{self.pdfs} pdfs. Does the network belong to this tree?"
                        )
                    if not np.isfinite(table).all():
                        raise BoostkitError(
                            f"{self.model} gave NaN or infinity for utterance {key}. Its training "
                            "may have diverged: see its logs."
                        )
                    yield table


KIND = Nnet3Learner
