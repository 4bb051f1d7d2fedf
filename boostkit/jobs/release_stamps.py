"""Stamps of release 0.1.0, which are honoured while that release's inputs and settings stand.

Such a stamp is one fingerprint, which covers the modules and fields of the release's classes. It is
computed here as the release computed it. A field that came later does not count at its default,
and neither does an absent input that the release did not look for.
"""

import hashlib
import json
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from boostkit.formats import moved
from boostkit.formats.own.stamp import ReleaseStamp, read_stamp, stamp_file
from boostkit.jobs.sources import Files, Portable, fields_of, is_default, kind_of

RENAMED = {"SentenceVote": "Ballot"}
"""For a class that has a new name, its name in ``_CLASSES``."""

LATER_INPUTS: dict[str, tuple[str, ...]] = {"frame_shift": ("subset_data_dir",)}
"""Files that the release had, by name, with the only stages of it that counted them as inputs."""

_CLASSES = """
features.mfcc:MfccOptions sample_frequency allow_downsample allow_upsample channel min_duration
    frame_length frame_shift snip_edges dither remove_dc_offset preemphasis_coefficient window_type
    blackman_coeff round_to_power_of_two num_mel_bins low_freq high_freq vtln_warp vtln_low
    vtln_high num_ceps cepstral_lifter use_energy raw_energy energy_floor htk_compat subtract_mean
features.plp:PlpOptions sample_frequency allow_downsample allow_upsample channel min_duration
    frame_length frame_shift snip_edges dither remove_dc_offset preemphasis_coefficient window_type
    blackman_coeff round_to_power_of_two num_mel_bins low_freq high_freq vtln_warp vtln_low
    vtln_high num_ceps cepstral_lifter use_energy raw_energy energy_floor htk_compat subtract_mean
    lpc_order compress_factor cepstral_scale
formats.reranker:Net hidden hidden_bias output output_bias
formats.topology:HmmState pdf_class loop_pdf_class transitions
formats.topology:Topology hmms phones
formats.transitions:TransitionModel topology states log_probs
local.prepare_custom:CustomOptions speakers encoding channel lm lm_order skip_bad rounds
pipeline.align:AlignDirOptions beam retry_beam boost_silence scale_opts transform_dir
pipeline.align:AlignFmllrOptions beam retry_beam boost_silence scale_opts frame_weights
pipeline.align:AlignLatsOptions beam retry_beam boost_silence scale_opts transform_dir final_beam
pipeline.cmvn_stats:CmvnStatsOptions per_utterance speech_only fake fake_dims
pipeline.combine_lattices:_Task systems weights scales
pipeline.corpus:Utterance key speaker audio words
pipeline.decode:DecodeFmllrOptions beam lattice_beam max_active acwt first_beam first_max_active
    silence_weight
pipeline.decode:DecodeOptions beam lattice_beam max_active acwt transform_dir
pipeline.decode:ScoringOptions skip_scoring scoring_opts
pipeline.denlats:DenlatsOptions beam lattice_beam max_active acwt transform_dir lm_power
pipeline.ensemble_decoding:TableOptions skip_scoring scoring_opts each_learner best_paths
pipeline.extraction:OutputOptions compress write_utt2num_frames write_utt2dur
pipeline.graph:GraphOptions transition_scale self_loop_scale remove_oov
pipeline.hybrid.rounds:HybridOptions beam retry_beam boost_silence scale_opts direction outputs
    units layers stride delay epochs realignments batch_size learning_rate dropout input_noise
    frame_weights seed method rounds share effective_share share_with
pipeline.hybrid.training:NetworkOptions beam retry_beam boost_silence scale_opts direction outputs
    units layers stride delay epochs realignments batch_size learning_rate dropout input_noise
    frame_weights seed
pipeline.lang:LangOptions num_sil_states num_nonsil_states position_dependent_phones
    share_silence_phones sil_prob phone_symbol_table extra_word_disambig_syms
    num_extra_phone_disambig_syms
pipeline.lattice_system:LatticeSystem directory words model boundaries frame_shift
pipeline.ml_options:DeltasOptions beam retry_beam boost_silence scale_opts frame_weights num_iters
    max_iter_inc realign_iters power seed cmvn_opts norm_vars delta_opts context_opts cluster_thresh
    question_share
pipeline.ml_options:LdaMlltOptions beam retry_beam boost_silence scale_opts frame_weights num_iters
    max_iter_inc realign_iters power seed cmvn_opts norm_vars context_opts cluster_thresh
    question_share dim splice_opts mllt_iters use_lda_mat
pipeline.ml_options:MonoOptions beam retry_beam boost_silence scale_opts frame_weights num_iters
    max_iter_inc realign_iters power seed cmvn_opts norm_vars delta_opts totgauss initial_beam
pipeline.ml_options:SatOptions beam retry_beam boost_silence scale_opts frame_weights num_iters
    max_iter_inc realign_iters power seed context_opts cluster_thresh question_share fmllr_iters
    silence_weight
pipeline.mmi:MmiOptions frame_weights num_iters boost acwt tau weight_tau cancel drop_frames
pipeline.nbest_rover:NbestRoverOptions weights lmwt word_ins_penalty posterior_scale system_lmwts
    sharpness frame_shift normalize nbest
pipeline.nbest_rover:Plan sources weights scales counts normalize abstain
pipeline.nbest_sources:Source path kind parts lattices words
pipeline.own_corpus:Item place audio text speaker start end key
pipeline.reranking:Ballot weights nominees sharpness
pipeline.reranking:TrainRerankerOptions hidden_units weight_decay num_iters seed allow_seen
pipeline.score:ScoreOptions min_lmwt max_lmwt word_ins_penalty decode_mbr mbr_beam stats
pipeline.state_boost.rounds:StateBoostOptions beam retry_beam boost_silence scale_opts rounds
    num_iters frame_weights seed eta gamma time_prior time_decay equal_priors clusters method
pipeline.weights_dir:WeightsOptions mce_slope mce_centre beta method effective_share gamma
    max_weight likelihood_scale smooth_frames system_weights smoothing nbest previous frame_weights
    acwt seed
"""
"""Frozen: each class that the release had among its settings, and its fields in order."""

_OPTIONAL_INPUTS = """
    final.mdl final.alimdl final.occs clusters network.safetensors tree phones.txt cmvn_opts
    splice_opts delta_opts final.mat full.mat num_jobs cmvn.scp vad.scp segments utt2spk spk2warp
    utt2warp text stm glm G.fst L.fst L_disambig.fst words.txt topo oov.int oov.txt sets.int
    roots.int disambig.int extra_questions.int context_indep.csl silence.csl optional_silence.csl
    pair_weights.ark log_ensemble.ark weights.ark
""".split()  # noqa: SIM905
"""Frozen: the inputs that the release counted even when they were absent."""

_HASHED_BYTES = 64 << 20  # the release knew larger inputs by size and time
_FIELDS = {
    name: (f"boostkit.{module}:{name}", fields.split())
    for module, name, fields in re.findall(r"^([\w.]+):(\w+)(.*(?:\n .*)*)", _CLASSES, re.M)
}


class Released(NamedTuple):
    """Stands for a record of a class that is gone, among release-style settings."""

    name: str
    fields: Mapping[str, object]
    portable: bool = False
    """Whether the release passed it through ``portable``: give paths and tables as booleans."""


class _NotReleasedError(Exception):
    """The release could not have had this setting."""


class _Speller:
    """Spells settings as the release did, and under ``roots`` as it did before a move."""

    def __init__(self, roots: tuple[Path, Path] | None) -> None:
        self.arrays: list[np.ndarray] = []
        self._roots = roots

    def _path(self, path: str) -> str:
        if self._roots and Path(path).is_relative_to(self._roots[1]):
            return str(self._roots[0] / Path(path).relative_to(self._roots[1]))
        return path

    def _record(self, value: Any, fields: Mapping[str, object]) -> Any:
        if isinstance(value, Released):
            name, fields, portable = value
        else:
            name, portable = kind_of(value).__name__, isinstance(value, Portable)
        name = RENAMED.get(name, name)
        qualified, known = _FIELDS.get(name, ("", []))
        later = [] if isinstance(value, Released) else fields.keys() - set(known)
        if not known or set(known) - fields.keys() or not all(is_default(value, n) for n in later):
            raise _NotReleasedError
        if portable:
            return self.spell((name, {field: fields[field] for field in known}))
        return {"class": qualified, "fields": {field: self.spell(fields[field]) for field in known}}

    def spell(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if isinstance(value, str):
            return self._path(value)
        if value is None or isinstance(value, int | float):
            return value
        if isinstance(value, np.ndarray):
            self.arrays.append(value)
            return {"array": len(self.arrays) - 1}
        if isinstance(value, Path):
            return {"path": self._path(str(value))}
        if isinstance(value, Files):
            return [f"{version} {self._path(path)}" for version, path in value.versions()]
        if (fields := fields_of(value)) is not None:
            return self._record(value, fields)
        if isinstance(value, dict):
            return {"dict": [[self.spell(key), self.spell(item)] for key, item in value.items()]}
        items = [self.spell(item) for item in value]
        return {"tuple": items} if isinstance(value, tuple) else items


def _was_input(path: Path, stage: str) -> bool:
    if path.name in LATER_INPUTS:
        return stage in LATER_INPUTS[path.name]
    return path.exists() or path.name in _OPTIONAL_INPUTS


def _fingerprint(inputs: Sequence[Path], settings: object, speller: _Speller) -> str:
    digest = hashlib.sha256(json.dumps(speller.spell(settings)).encode())
    for array in speller.arrays:
        digest.update(array.tobytes())
    for path in map(moved.as_first_written, inputs):
        status = path.stat() if path.is_file() else None
        if status and status.st_size <= _HASHED_BYTES:
            digest.update(b"%d:" % status.st_size + path.read_bytes())
        else:
            digest.update(repr(status and (status.st_size, status.st_mtime_ns)).encode())
    return digest.hexdigest()


def matches(directory: Path, name: str, inputs: Sequence[Path], settings: object = None) -> bool:
    """Tell whether the release finished this stage from these sources.

    ``inputs`` and ``settings`` are in the order and shape that the release gave them.
    """
    stamp = read_stamp(stamp_file(directory, name))
    if not isinstance(stamp, ReleaseStamp):
        return False
    inputs = [path for path in inputs if _was_input(path, name)]
    scripts = filter(moved.is_script, (directory / file for file in stamp.files))
    roots = next(filter(None, map(moved.roots, scripts)), None)
    # The release's recipes ran in their work directory, and so spelt paths from there.
    in_recipe = [(Path(), folder.parent) for folder in directory.parents if folder.name == "exp"]
    try:
        return any(
            _fingerprint(inputs, settings, _Speller(place)) == stamp.fingerprint
            for place in dict.fromkeys([None, roots, *in_recipe])
        )
    except _NotReleasedError:
        return False


def archives_of(directory: Path, name: str, folder: Path) -> dict[Path, bool]:
    """List the archives that the release wrote into ``folder``, and whether each is unchanged."""
    record, found = directory / f".{name}.archives", {}
    for line in os.fsdecode(record.read_bytes()).splitlines() if record.is_file() else ():
        version, _, old = line.partition(" ")
        path = folder / Path(old).name
        now = next(Files([str(path)]).versions())[0]
        # A copy has new times.
        found[path] = now == version or (
            str(path) != old and now.split(":")[0] == version.split(":")[0]
        )
    return found
