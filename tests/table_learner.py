"""A chain-like learner for the tiny corpus: one state per phone, and one frame in three."""

import shutil

import numpy as np

from boostkit import read_object, write_object, write_table
from boostkit.acoustic.tying import initial_transitions
from boostkit.formats.kaldi.topology import HmmState, Topology
from boostkit.jobs.executors import Jobs
from boostkit.pipeline.store.dataset import Dataset
from boostkit.pipeline.store.model_dir import ModelDir


def write_chain_tree(source, out):
    """Write a monophone tree and transitions, with a second pdf for each phone's self-loop."""
    phones = np.unique(ModelDir(source).transitions.ids.phone[1:]).tolist()
    leaves = " ".join(f"TE -1 2 ( CE {2 * n} CE {2 * n + 1} )" for n in range(len(phones)))
    out.mkdir(parents=True, exist_ok=True)
    table = f"TE 0 {len(phones) + 1} ( NULL {leaves} )"
    (out / "tree").write_text(f"ContextDependency 1 0 ToPdf {table} EndContextDependency\n")
    hmm = HmmState(0, 1, ((0, 0.5), (1, 0.5))), HmmState(-1, -1, ())
    transitions = initial_transitions(read_object(out / "tree"), Topology((hmm,), (tuple(phones),)))
    write_object(out / "final.mdl", transitions)
    shutil.copyfile(source / "phones.txt", out / "phones.txt")
    (out / "frame_subsampling_factor").write_text("3")
    return phones


def scores(source, data):
    """Yield each utterance's key and its log-likelihoods under the mixtures in ``source``."""
    dataset = Dataset(data, Jobs(nj=1))
    learner = ModelDir(source).learner(dataset)
    for shard in dataset.shards:
        yield from zip(shard.keys, (one.table() for one in learner.score(shard)), strict=True)


def write_chain_table(source, data_dirs, out):
    """Score each phone by its best pdf under the mixtures, in the range of a chain model."""
    phones, ids = write_chain_tree(source, out), ModelDir(source).transitions.ids
    tables = {}
    for key, table in (pair for data in data_dirs for pair in scores(source, data)):
        best = np.stack([table[:, ids.pdf[ids.phone == phone]].max(1) for phone in phones], 1)
        tables[key] = 0.1 * np.add.reduceat(best, np.arange(0, len(best), 3)).repeat(2, axis=1)
    write_table(f"ark,scp:{out}/loglikes.ark,{out}/loglikes.scp", tables)
    return out
