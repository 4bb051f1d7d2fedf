"""The directory of a joint tree, and a weighted sum of models as one model."""

import dataclasses
import functools
import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from boostkit.acoustic.joint_tree import joint_transitions, joint_tree, summed_mixtures
from boostkit.arrays import Doubles, Ints
from boostkit.errors import BoostkitError, about, some
from boostkit.formats import limits
from boostkit.formats.corpus.lang_dir import LangDir
from boostkit.formats.kaldi.model import Model
from boostkit.formats.kaldi.objects import read_object, write_object
from boostkit.formats.kaldi.transitions import TransitionModel
from boostkit.jobs.stage import Stage
from boostkit.pipeline.decode.graph import kept_or_made
from boostkit.pipeline.store.likelihood_scale import has_scale, mean_scale, write_scale
from boostkit.pipeline.store.model_dir import FRONT_END_FILES, MODEL_FILES, ModelDir
from boostkit.pipeline.store.model_files import read_transform

log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class Joint:
    """The states that several learners search together."""

    system: ModelDir
    """Has their tree, and their transition model at the head of ``final.mdl``."""
    transitions: TransitionModel
    leaves: Ints
    """(joint pdfs, learners)."""


def _shape(model: TransitionModel) -> object:
    return {
        phone: [(*state[:2], [to for to, _ in state.transitions]) for state in hmm]
        for phone, hmm in model.topology.by_phone().items()
    }


def _sources(systems: Sequence[ModelDir]) -> list[Path]:
    return [s.path / name for s in systems for name in ("tree", "final.mdl", "phones.txt")]


def _write_joint(systems: Sequence[ModelDir], out: Path) -> None:
    with Stage(out, "joint_tree", _sources(systems)) as stage:
        if stage.done:
            return
        models, first = [system.transitions for system in systems], systems[0]
        for system, model in zip(systems, models, strict=True):
            if (first.path / "phones.txt").exists():
                LangDir(first.path).check_phones_match(system.path)
            if _shape(model) != _shape(models[0]) or not model.topology.is_plain:
                raise BoostkitError(
                    f"{first.path} and {system.path} do not have the same plain HMM topology, so "
                    "they cannot share a search. Use --combine rover."
                )
        with about(some([str(s.path) for s in systems]), "Use fewer --rounds, or --combine rover."):
            tree, leaves = joint_tree([system.tree for system in systems], models[0].topology)
            write_object(stage.output / "final.mdl", joint_transitions(tree, leaves, models))
        write_object(stage.output / "tree", tree)
        write_object(stage.output / "leaves", leaves.astype(np.float32))
        first.copy_to(stage.output, ("phones.txt",))
        log.info("The trees of %d learners have %d combinations of leaves.", *leaves.shape[::-1])


def joint_of(systems: Sequence[ModelDir], exp: Path, spare: Path) -> Joint:
    """Return the first learner's states if all have them, or else keep a joint tree in ``exp``."""
    first, models = systems[0], [system.transitions for system in systems]
    if all(map(first.has_states_of, systems)):
        pdfs = np.arange(models[0].num_pdfs, dtype=np.int32)
        return Joint(first, models[0], np.repeat(pdfs[:, None], len(systems), axis=1))
    kept = exp / "_".join(["joint", *(system.path.name for system in systems)])[:200]
    make = functools.partial(_write_joint, systems)
    joint = ModelDir(kept_or_made(kept, spare, "joint_tree", (_sources(systems), None), make))
    transitions, leaves = joint.transitions, read_object(joint.path / "leaves", "matrix")
    sizes = [model.num_pdfs for model in models]
    if (
        leaves.shape != (transitions.num_pdfs, len(sizes))
        or not ((leaves >= 0) & (leaves < sizes)).all()
    ):
        raise BoostkitError(f"{joint.path / 'leaves'} is damaged. Delete {joint.path}.")
    return Joint(joint, transitions, leaves.astype(np.int32))


def _feature_settings(system: ModelDir, name: str) -> object:
    path = system.path / name
    if name == "final.mat":
        return path.exists() and read_transform(path).tolist()
    return sorted(path.read_bytes().split()) if path.exists() else []


def _check_one_space(systems: Sequence[ModelDir]) -> None:
    for system in systems[1:]:
        names = [name for name in FRONT_END_FILES if name != "full.mat"]
        unequal = [
            n for n in names if _feature_settings(system, n) != _feature_settings(systems[0], n)
        ]
        if unequal or system.model.mixtures.dim != systems[0].model.mixtures.dim:
            raise BoostkitError(
                f"{systems[0].path} and {system.path} differ in their features "
                f"({', '.join(unequal) or 'dimension'}), so their sum is not one mixture model. "
                "Decode with decode_boost --combine sum, or train learners in one feature space, "
                "as train_state_boost and train_boost --features deltas do."
            )


def _summed(systems: Sequence[ModelDir], joint: Joint, weights: Doubles) -> Model:
    models = [system.model.mixtures for system in systems]
    count = sum(
        np.diff(model.offsets)[pdfs].sum()
        for model, pdfs in zip(models, joint.leaves.T, strict=True)
    )
    if (size := 8 * count * (models[0].dim + 1)) > limits.OBJECT_BYTES:
        raise BoostkitError(
            f"the {len(joint.leaves)} combinations of the learners' leaves come to a model of "
            f"{size / 2**30:.0f} GB. Use fewer --rounds, or decode with decode_boost."
        )
    return Model(joint.transitions, summed_mixtures(models, joint.leaves, weights))


def export_sum(systems: Sequence[ModelDir], weights: Doubles, exp: Path, out: Path) -> None:
    """Write the weighted sum of learners as an ordinary model directory."""
    inputs = [path for system in systems for path in system.files]
    with Stage(
        out, "export", [*inputs, exp / "ensemble.json"], weights, replaces=MODEL_FILES
    ) as stage:
        if stage.done:
            return
        _check_one_space(systems)
        joint = joint_of(systems, exp, stage.scratch / "joint")
        model = _summed(systems, joint, weights)
        write_object(stage.output / "final.mdl", model)
        if all(system.is_adapted for system in systems):
            unadapted = [system.unadapted() for system in systems]
            write_object(stage.output / "final.alimdl", _summed(unadapted, joint, weights))
        if any(has_scale(system.path) for system in systems):
            write_scale(stage.output, mean_scale(systems, weights))
        joint.system.copy_to(stage.output, ("tree",))
        systems[0].copy_to(stage.output, ("phones.txt", *FRONT_END_FILES))
        sizes = len(joint.leaves), len(model.mixtures.weights)
        log.info("%s has %d pdfs and %d Gaussians.", out / "final.mdl", *sizes)
