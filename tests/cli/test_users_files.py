"""No command loses a file that boostkit did not write, or that has been edited since.

Every command needs a line in ``COMMANDS``, in which ``OUT`` is where it writes.
"""

import os
import shlex
import shutil
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import pytest
import spoken_corpus
from conftest import call, release_work
from prepare.test_prepare_corpora import make_an4, make_part, make_resources
from tiny_corpus import write

from boostkit import read_table
from boostkit.cli import dispatch


class Use(NamedTuple):
    line: str
    start: str = ""
    """What OUT is a copy of, for a command that adds to a directory."""
    spoils: str = "data/test data/lang"
    """Directories that it must refuse as OUT."""
    needs: str = ""
    redoes: bool = True
    """Whether it goes on over files that someone else wrote, rather than refuse."""


GIVEN = "data/half data/lang exp/half"
SHORT = "--num-iters 2 --max-iter-inc 1 --realign-iters ''"
SYSTEMS = "exp/plain/decode_dev/1 exp/plain/decode_dev/2"
NET = "--units 4 --layers 1 --epochs 1 --realignments 0"
MODELS = "data/test data/lang exp/mono exp/plain"
TRAINED = "data/test data/lang exp/plain"
AUDIO = {"start": "audio/train", "spoils": ""}
FILE = {"spoils": ""}
COMMANDS = {
    "align": Use("exp/spoken audio/train OUT"),
    "align-fmllr": Use("data/half data/lang exp/lda OUT", spoils=MODELS),
    "align-lats": Use("data/half data/lang exp/lda OUT", spoils=MODELS),
    "align-si": Use("data/half data/lang exp/lda OUT", spoils=MODELS),
    "combine-lattices": Use(f"data/lang_test {SYSTEMS} OUT"),
    "compare-wer": Use("data/dev/text data/dev/text data/dev/text", **FILE),
    "compute-cmvn-stats": Use("OUT", "audio/features", ""),
    "compute-wer": Use("data/dev/text data/dev/text", **FILE),
    "copy-table": Use("data/dev/feats.scp ark,scp:OUT/feats.ark,OUT/feats.scp", **FILE),
    "copy-tuning": Use("exp/spoken OUT", "exp/spoken", ""),
    "cut-long-recordings": Use("data/lang audio/train OUT", spoils="data/lang exp/mono"),
    "decode": Use("--model exp/lda/final.mdl exp/lda/graph data/test OUT", spoils=MODELS),
    "decode-boost": Use("exp/plain data/lang_test data/test OUT", spoils=MODELS),
    "decode-fmllr": Use("exp/lda/graph data/test OUT", spoils=MODELS),
    "decode-pretrained": Use("--bfloat16 false encoder audio/train OUT", needs="transformers"),
    "distill": Use(f"--student-opts '{NET}' exp/spoken audio/train OUT"),
    "export-ensemble": Use("exp/states OUT", spoils=TRAINED),
    "find-bad-transcripts": Use("exp/plain", **FILE),
    "fix-data-dir": Use("OUT", "unsorted", ""),
    "format-lm": Use("data/lang data/dict/lm.arpa data/dict/lexicon.txt OUT", spoils="data/test"),
    "get-frame-weights": Use("data/half data/lang exp/lda exp/half exp/denlats OUT"),
    "get-prons": Use("data/half data/lang exp/half data/dict OUT"),
    "get-system-weights": Use("exp/plain/1/weights exp/plain/2/weights", **FILE),
    "imitate-recordings": Use("--copies 1 audio/train OUT", spoils="data/lang exp/mono"),
    "init": Use("demo OUT", redoes=False, **FILE),
    "inspect-ark": Use("--plot OUT/plot.svg data/dev/feats.scp", **FILE),
    "lmrescore": Use("data/lang_test data/dict/lm.arpa data/dev exp/plain/decode_dev/1 OUT"),
    "make-denlats": Use("data/half data/lang exp/lda OUT", spoils=MODELS),
    "make-encoder-feats": Use(
        "--model encoder --layer 1 --dim 4 OUT", needs="transformers", **AUDIO
    ),
    "make-feats": Use("plp OUT", **AUDIO),
    "make-mfcc": Use("OUT OUT/logs OUT/mfcc", **AUDIO),
    "make-mfcc-pitch": Use("OUT", **AUDIO),
    "make-plp": Use("OUT", **AUDIO),
    "mkgraph": Use("data/lang_test exp/lda OUT", spoils=MODELS),
    "nbest-rover": Use(f"data/lang_test {SYSTEMS} OUT"),
    "prepare-an4": Use("an4 OUT", **FILE),
    "prepare-custom": Use("corpus lexicon.txt OUT", redoes=False, **FILE),
    "prepare-demo": Use(
        "--train-sentences 2 --dev-sentences 1 --test-sentences 1 OUT",
        needs="espeakng_loader",
        **FILE,
    ),
    "prepare-lang": Use("data/dict <UNK> OUT/tmp OUT", spoils="data/test exp/mono"),
    "prepare-librispeech": Use("librispeech OUT", **FILE),
    "report": Use("-o OUT/report.html exp/states", **FILE),
    "rerank": Use("exp/reranker data/lang_test exp/plain/decode_dev/1 OUT"),
    "rover": Use("-o OUT/voted.ctm exp/plain/decode_dev/ctm exp/plain/decode_dev/ctm", **FILE),
    "score": Use("--max-lmwt 8 data/dev data/lang_test OUT", "lattices", ""),
    "sentence-vote": Use(f"data/lang_test {SYSTEMS} OUT"),
    "subset-data-dir": Use("data/train 5 OUT", spoils="data/lang exp/mono"),
    "train-boost": Use(f"--rounds 2 --mmi-iters 1 --dim 6 {SHORT} 30 40 {GIVEN} OUT"),
    "train-deltas": Use(f"{SHORT} 30 40 {GIVEN} OUT", spoils=TRAINED),
    "train-hybrid-boost": Use(f"{NET} {GIVEN} OUT", needs="torch"),
    "train-lda-mllt": Use(f"--dim 6 {SHORT} 30 40 {GIVEN} OUT", spoils=TRAINED),
    "train-mmi": Use(f"--num-iters 1 {GIVEN} exp/denlats OUT", spoils=TRAINED),
    "train-mono": Use(f"{SHORT} data/half data/lang OUT", spoils=TRAINED),
    "train-reranker": Use("--num-iters 2 data/dev data/lang_test exp/plain/decode_dev/1 OUT"),
    "train-rnn": Use(f"{NET} {GIVEN} OUT", needs="torch", spoils=TRAINED),
    "train-sat": Use(f"{SHORT} 30 40 {GIVEN} OUT", spoils=TRAINED),
    "train-state-boost": Use(f"--rounds 2 --num-iters 2 {GIVEN} OUT"),
    "transcribe": Use("--output-dir OUT exp/spoken speech.flac", **FILE),
    "tune-combination": Use("data/dev data/lang_test exp/plain/decode_dev/1 OUT"),
    "tune-rover": Use("-o OUT/rover.conf data/dev/text data/dev/text data/dev/text", **FILE),
    "update-language": Use("--lexicon more.txt OUT", "exp/spoken", "", redoes=False),
    "validate-data-dir": Use("--no-wav data/dev", **FILE),
}
ONLY_CALLS_OTHERS = {"run"}


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    root, before = release_work(tmp_path_factory.mktemp("users")), os.getcwd()
    os.chdir(root)
    call("align_si", "--nj", 1, "data/half", "data/lang", "exp/lda", "exp/half")
    call("make_denlats", "--nj", 1, "data/half", "data/lang", "exp/lda", "exp/denlats")
    call("mkgraph", "data/lang_test", "exp/lda", "exp/lda/graph")
    spoken_corpus.write_folder(root, each=5)
    call("prepare_custom", "--nj", 1, "corpus", "lexicon.txt", "prepared")
    call("subset_data_dir", "prepared/train", 2, "audio/train")
    call("make_mfcc", "--nj", 1, shutil.copytree("audio/train", "audio/features"))
    make_an4(root / "an4")
    make_part(root / "librispeech/train-clean-5", [1])
    make_part(root / "librispeech/dev-clean-2", [2, 3])
    make_resources(root / "librispeech")
    write(root / "more.txt", ["DAB d a b"])
    write(root / "unsorted/utt2spk", ["b b", "a a"])
    write(root / "unsorted/text", ["b B", "c C", "a A"])
    only_lattices = lambda _, names: [n for n in names if not n.startswith(("lat.", "num_jobs"))]  # noqa: E731
    shutil.copytree("exp/plain/decode_dev/1", "lattices", ignore=only_lattices)
    os.chdir(before)
    return root


@pytest.fixture
def run(inputs, cli, monkeypatch):
    """Run a command as ``COMMANDS`` says, and check that its inputs are left as they were."""
    monkeypatch.chdir(inputs)

    def run(name, out):
        use = COMMANDS[name]
        if use.needs and not find_spec(use.needs):
            pytest.skip(f"{use.needs} is not installed")
        if use.needs == "transformers" and not Path("encoder").exists():
            from combine.test_pretrained_recognisers import save_ctc_model

            save_ctc_model("encoder")
        words = [word.replace("OUT", str(out)) for word in shlex.split(use.line)]
        nj = ["--nj", "1"] * ("jobs" in dispatch.load(name).__annotations__)
        return cli(name, *nj, *words)

    return run


def visible(root):
    return [
        Path(folder, name)
        for folder, _, names in os.walk(root)
        for name in names
        if "/." not in f"{folder.removeprefix(str(root))}/{name}"
    ]


def contents(root):
    return {path: path.read_bytes() for path in visible(root)}


def assert_none_is_lost(before, root, said):
    """Each file stands as it was, or has grown as logs do, or its copy is where ``said`` says."""
    copies = {}
    for path in (*root.glob("**/.backup*/**/*"), *root.glob("language/earlier/**/*")):
        if path.is_file():
            copies.setdefault(path.name, set()).add(path.read_bytes())
    moved = [p for p, old in before.items() if not (p.is_file() and p.read_bytes().startswith(old))]
    assert [str(p) for p in moved if before[p] not in copies.get(p.name, ())] == []
    assert not moved or ".backup" in said


@pytest.fixture
def out(tmp_path, inputs):
    """Decoding takes its model from the folder above its output."""
    for name in ("final.mdl", "final.mat", "tree", "splice_opts", "cmvn_opts", "phones.txt"):
        shutil.copyfile(inputs / "exp/lda" / name, tmp_path / name)
    return tmp_path / "out"


def test_every_command_is_tried():
    assert COMMANDS.keys() | ONLY_CALLS_OTHERS == dispatch.listed().keys()


@pytest.mark.parametrize("name", COMMANDS)
def test_edited_and_foreign_files_are_kept_and_inputs_stay(name, run, inputs, out):
    use, given = COMMANDS[name], {path: path.stat().st_mtime_ns for path in visible(inputs)}
    if use.start:
        shutil.copytree(use.start, out)
    theirs = contents(out)
    status, _, err = run(name, out)
    assert status == 0, err
    assert_none_is_lost(theirs, out, err)
    written = [path for path in visible(out) if theirs.get(path) != path.read_bytes()]
    written = [path for path in written if path.resolve().is_relative_to(out)]  # no input's link
    assert written or "OUT" not in use.line

    for is_foreign in (False, True):
        for path in filter(Path.exists, written):
            path.write_bytes(path.read_bytes() + b" \n" + b"\n" * is_foreign)
        if is_foreign:  # as if Kaldi's step of that name had written them
            for hidden in sorted(out.rglob(".*"), reverse=True):
                shutil.rmtree(hidden) if hidden.is_dir() else hidden.unlink()
        before = contents(out)
        status, _, err = run(name, out)
        assert status == 0 or (status == 1 and not use.redoes), err
        assert_none_is_lost(before, out, err)
    assert [path for path, time in given.items() if path.stat().st_mtime_ns != time] == []


@pytest.mark.parametrize("name", [name for name, use in COMMANDS.items() if use.spoils])
def test_a_directory_of_another_kind_is_refused_untouched(name, run, out):
    for source in COMMANDS[name].spoils.split():
        target = out.with_name(Path(source).name)
        shutil.copytree(
            source, target, ignore=shutil.ignore_patterns("[0-9]", "decode*", "language")
        )
        before = sorted(target.rglob("*")), contents(target)
        status, _, err = run(name, target)
        assert status == 1 and str(target) in err.splitlines()[-1], source
        assert (sorted(target.rglob("*")), contents(target)) == before, source


@pytest.mark.parametrize(
    "line",
    [
        "rover -o a.ctm a.ctm b.ctm",
        "rover -o test/text a.ctm b.ctm",
        "tune-rover -o b.ctm test/text a.ctm b.ctm",
        "report -o states/ensemble.json states",
        "report -o states/1/final.mdl states",
        "inspect-ark --plot test/feats.ark ark:test/feats.ark",
    ],
)
def test_an_output_file_is_no_input_and_no_part_of_a_system(line, inputs, out, cli, monkeypatch):
    for source in ("exp/states", "data/test"):
        shutil.copytree(inputs / source, out / Path(source).name)
    for name in ("a.ctm", "b.ctm"):
        shutil.copyfile(inputs / "exp/plain/decode_dev/ctm", out / name)
    monkeypatch.chdir(out)
    before = contents(out)
    status, _, err = cli(*line.split())
    assert status == 1 and "Choose another name" in err and contents(out) == before


def test_a_commands_own_output_is_replaced_without_a_copy(inputs, out, cli, monkeypatch):
    monkeypatch.chdir(inputs)
    for count in (5, 6):
        call("subset_data_dir", "data/train", count, out / "data")
        call("copy_table", out / "data/feats.scp", f"ark:{out}/feats.ark")
    assert not list(out.rglob(".backup*"))


def test_data_directories_of_one_name_share_a_folder_of_features(inputs, tmp_path):
    found = {}
    for folder, count in (("a", 2), ("b", 3), ("a", 2)):
        data = tmp_path / folder / "test"
        call("subset_data_dir", inputs / "prepared/train", count, data)
        call("make_mfcc", "--nj", 1, data, tmp_path / "log", tmp_path / "mfcc")
        call("compute_cmvn_stats", "--nj", 1, data, tmp_path / "log", tmp_path / "mfcc")
        for script in (data / "feats.scp", data / "cmvn.scp"):
            found.setdefault(script, {key: rows.tolist() for key, rows in read_table(script)})
    for script, first in found.items():
        assert {key: rows.tolist() for key, rows in read_table(script)} == first
