"""Record what an installed release offers and writes, for the tests beside this file.

Run it with the release's own Python, from the release's checkout, whose test corpora it uses:

    PYTHONPATH=tests .venv/bin/python /path/to/record.py NAME

It writes ``NAME.json`` (commands, options, public names, steps and the words that they give)
and ``NAME.tar.xz`` (a work directory, with its stamps and without its logs) beside itself.
NAME is 0.1.0 for commit ae9f3b1. Commit 7d7f66d has the same version, so it goes by its hash.
"""

import dataclasses
import inspect
import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import tarfile
import typing
from pathlib import Path

import numpy as np
import soundfile
import spoken_corpus
import tiny_corpus

import boostkit
from boostkit.cli import dispatch
from boostkit.cli.command import Command
from boostkit.cli.running import execute
from boostkit.formats.config import show

HERE = Path(__file__).resolve().parent
NAME = sys.argv[-1]
WORK = Path("/tmp") / f"boostkit-{NAME}"
"""Script files hold absolute paths, so the work is done under a name that suits any machine."""

SHORT = "--nj 1 --num-iters 6 --max-iter-inc 3 --realign-iters '2 4'"
LDA = "--dim 6 --splice-opts '--left-context=1 --right-context=1' --mllt-iters '2 3'"
GIVEN = "data/train data/lang"
STATES = "--nj 1 --rounds 2 --num-iters 3 --clusters 4 --eta 1"
NET = "--nj 1 --units 16 --layers 1 --batch-size 4 --learning-rate 0.02 --epochs 8"
BOOST = f"train-boost --rounds 2 --mmi-iters 1 {SHORT} {LDA}"
SYSTEMS = "exp/plain/decode_dev/1 exp/plain/decode_dev/2"
TRAINING = f"""
compute-cmvn-stats --nj 1 data/train
compute-cmvn-stats --nj 1 data/dev
compute-cmvn-stats --nj 1 data/test
prepare-lang data/dict <UNK> data/tmp data/lang
format-lm data/lang data/dict/lm.arpa data/dict/lexicon.txt data/lang_test
subset-data-dir data/train 32 data/half
train-mono --nj 1 --num-iters 10 --max-iter-inc 6 --totgauss 50 data/half data/lang exp/mono
train-deltas {SHORT} 36 70 {GIVEN} exp/mono exp/tri
train-lda-mllt {SHORT} {LDA} 36 70 {GIVEN} exp/tri exp/lda
align-si --nj 1 {GIVEN} exp/lda exp/ali
train-sat {SHORT} --fmllr-iters '2 3' 36 70 {GIVEN} exp/ali exp/sat
align-fmllr --nj 1 {GIVEN} exp/sat exp/sat_ali
mkgraph data/lang_test exp/sat exp/sat/graph
decode-fmllr --nj 1 exp/sat/graph data/test exp/sat/decode_test
{BOOST} 36 70 {GIVEN} exp/ali exp/plain
{BOOST} --dev data/dev --patience 0 36 70 {GIVEN} exp/sat_ali exp/adapted
{BOOST} --method utterance-adaboost --mmi-iters 0 --folds 2 36 70 {GIVEN} exp/ali exp/sentences
train-state-boost {STATES} {GIVEN} exp/ali exp/states
train-state-boost {STATES} --method m2 {GIVEN} exp/ali exp/classifiers
train-hybrid-boost {NET} --rounds 2 --share 0.5 --method frame-anyboost {GIVEN} exp/ali exp/networks
decode-boost --nj 1 exp/plain data/lang_test data/dev exp/plain/decode_dev
train-reranker --nj 1 data/dev data/lang_test {SYSTEMS} exp/reranker
tune-combination --nj 1 data/dev data/lang_test {SYSTEMS} exp/tuned
"""
ENSEMBLES = ("plain", "adapted", "sentences", "states", "classifiers", "networks")
TESTED = "out/plain/1 out/plain/2"
USES = [
    *(f"decode-boost --nj 1 exp/{name} data/lang_test data/test out/{name}" for name in ENSEMBLES),
    "rerank --nj 1 exp/reranker data/lang_test out/plain/1 out/reranked",
    f"nbest-rover --nj 1 --config exp/tuned/combination.conf data/lang_test {TESTED} out/tuned",
]
SPOKEN = """
prepare-custom --nj 1 corpus lexicon.txt data
prepare-lang data/local/dict <UNK> data/tmp data/lang
format-lm data/lang data/local/lm.arpa.gz data/local/dict/lexicon.txt data/lang_test
make-mfcc --nj 1 --mfcc-config data/local/mfcc.conf data/train
make-mfcc --nj 1 --mfcc-config data/local/mfcc.conf data/dev
compute-cmvn-stats --nj 1 data/train
compute-cmvn-stats --nj 1 data/dev
train-mono --nj 1 --num-iters 15 --max-iter-inc 8 --totgauss 50 data/train data/lang mono
"""
SPOKEN += (
    f"train-boost --rounds 2 --mmi-iters 1 {SHORT} --dim 13 --dev data/dev 36 60 {GIVEN} mono exp"
)

RECIPES = {
    "letters": "--corpus corpus --nj 1 --workdir letters",
    ".": "--corpus corpus --nj 1 --workdir . --lexicon lexicon.txt --adapt true",
}
"""Options of ``run custom``, by the work directory that they leave half finished."""
TDNN = "tdnn --units 32 --layers 2 --epochs 20 --batch-size 4 --learning-rate 0.02"
MIXED = f"--rounds 2 --mmi-iters 1 {SHORT} --dim 13 --learners 'sat; {TDNN}' --patience 0"
LATER_TRAINING = f"""
train-boost {MIXED} --dev data/dev_files 36 60 {GIVEN} exp/tri3b_ali exp/mixed
train-state-boost {STATES} {GIVEN} exp/tri1_ali exp/states
"""
LATER_USES = [
    f"decode-boost --nj 1 exp/{name} data/lang_test data/dev_files out/{name}"
    for name in ("mixed", "states")
]


def describe(name):
    """Return a command's arguments and options, as its command line takes them."""
    main = dispatch.load(name)
    command, options = Command(main), {}
    usage = command.usage.partition("[options]")[2].strip()
    _, groups, common = command.parse(["1"] * len(usage.split()))
    for group in (*groups.values(), common):
        kinds = typing.get_type_hints(type(group))
        for field in dataclasses.fields(group):
            options[field.name] = {
                "default": show(getattr(group, field.name)),
                "switch": kinds[field.name] is bool,
                "choices": [show(choice) for choice in field.metadata["choices"]],
            }
    scope = getattr(main, "script", main.__globals__)
    return {
        "usage": usage,
        "options": {
            key: [facts["default"], *(["true", "false"] * facts["switch"] or facts["choices"])]
            for key, facts in options.items()
        },
        "kaldi_only": scope.get("KALDI_ONLY", {}),
        "short": scope.get("SHORT", {}),
    }


def public_name(name):
    """Return a function's parameters, or a class's public attributes."""
    thing = getattr(boostkit, name)
    if inspect.isfunction(thing):
        return [
            [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
            for p in inspect.signature(thing).parameters.values()
        ]
    fields = getattr(thing, "__annotations__", {})
    documented = (Path("docs/python.md")).read_text(encoding="utf-8")
    own = {*fields, *vars(thing)} if inspect.isclass(thing) else ()
    return sorted(n for n in own if n[0] != "_" and re.search(rf"[`.]{n}\b", documented))


def run(lines):
    steps = [shlex.split(line) for line in lines if line]
    for name, *words in steps:
        assert execute(dispatch.load(name), words) == 0, name
    return steps


def write_features():
    tiny_corpus.write_dict(WORK / "data/dict")
    parts = {"train": ("ann bob cat dan", 10), "dev": ("gus hal", 6), "test": ("eve fay", 6)}
    for seed, (part, (speakers, count)) in enumerate(parts.items(), 1):
        folder, rng = WORK / "data" / part, np.random.default_rng(seed)
        tiny_corpus.write_data(folder, speakers.split(), count, seed)
        blurred = {
            key: rows + rng.normal(0, 1.0, rows.shape).astype(np.float32)
            for key, rows in boostkit.read_table(folder / "feats.scp")
        }
        specifier = f"ark,scp:{folder}/feats.ark,{folder}/feats.scp"
        boostkit.write_table(specifier, blurred, compress="cm3")
        os.utime(folder / "feats.ark", (1e9, 1e9))  # stamps hold times, and tar rounds them


def train_on_audio():
    """Keep an ensemble that can transcribe, without what it was trained from, and a recording."""
    spoken_corpus.write_folder(WORK / "spoken", each=8)
    os.chdir(WORK / "spoken")
    run(SPOKEN.splitlines())
    work = shutil.ignore_patterns("ml", "mmi", "ali", "denlats", "weights", "dev", "graph*")
    shutil.copytree("exp", WORK / "exp/spoken", ignore=work)
    os.chdir(WORK)
    shutil.rmtree("spoken")


def transcript(ensemble):
    samples, _ = spoken_corpus.speak(["KID", "OAK", "BAD"], np.random.default_rng(7))
    soundfile.write("speech.flac", samples, spoken_corpus.RATE)
    return boostkit.transcribe(ensemble, "speech.flac").text


def kill_in_round_2(options):
    command = sys.executable, "-m", "boostkit", "run", "custom", *options.split()
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True) as p:
        for awaited in ("Round 2 of", "The tree has"):
            assert any(awaited in line for line in p.stderr)
        os.killpg(p.pid, signal.SIGKILL)


def train_and_use(training, uses):
    return {
        "training": list(map(shlex.join, run(training.splitlines()))),
        "words": {
            shlex.join(step): Path(step[-1], "text").read_text().splitlines() for step in run(uses)
        },
    }


def work_of_0_1_0():
    """Every kind of system, on the tiny corpus."""
    write_features()
    record = train_and_use(TRAINING, USES)
    train_on_audio()
    return record | {"transcript": transcript("exp/spoken")}


def work_of_7d7f66d():
    """Recipes that were killed while boosting, and an ensemble with a time-delay network."""
    spoken_corpus.write_folder(WORK, each=4)
    for options in RECIPES.values():
        kill_in_round_2(options)
    record = train_and_use(LATER_TRAINING, LATER_USES)
    return record | {"transcript": transcript("exp/mixed"), "half_finished": RECIPES}


def plain(member):
    if {"log", "out", ".lock"} & set(Path(member.name).parts):
        return None
    member.uid, member.gid, member.uname, member.gname = 0, 0, "", ""
    return member


def main():
    record = {
        "commands": {name: describe(name) for name in dispatch.scripts()},
        "recipes": list(dispatch.recipes()),
        "python": {name: public_name(name) for name in boostkit.__all__},
    }
    WORK.mkdir()
    os.chdir(WORK)
    record |= {"0.1.0": work_of_0_1_0, "7d7f66d": work_of_7d7f66d}[NAME]()
    stem = HERE / NAME
    with tarfile.open(f"{stem}.tar.xz", "w:xz", format=tarfile.GNU_FORMAT) as archive:
        archive.add(".", filter=plain)
    text = json.dumps(record, indent=1)
    text = re.sub(r'\[\s+("[^"\n]{0,24}",?\s+)+\]', lambda m: " ".join(m[0].split()), text)
    Path(f"{stem}.json").write_text(text + "\n")
    shutil.rmtree(WORK)


if __name__ == "__main__":
    main()
