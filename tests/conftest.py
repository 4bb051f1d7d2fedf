import os
import shutil
import tarfile
from pathlib import Path
from typing import NamedTuple

import pytest
import spoken_corpus
import tiny_corpus
from hypothesis import settings

from boostkit.cli.dispatch import load
from boostkit.cli.running import execute
from boostkit.errors import BoostkitError
from boostkit.formats.kaldi.programs import find_program

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).resolve().parents[1]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """A log may quote words in legacy encodings, but a worker can send only valid Unicode."""
    report = yield
    report.sections = [
        (name, text.encode(errors="backslashreplace").decode()) for name, text in report.sections
    ]
    return report


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


def call(name, *args):
    """Run a command in this process; it must succeed."""
    assert execute(load(name), [str(arg) for arg in args]) == 0


def release_work(root, release="0.1.0"):
    """Unpack the work directory that a release made. See release/record.py."""
    with tarfile.open(ROOT / f"tests/release/{release}.tar.xz") as archive:
        archive.extractall(root, **({"filter": "tar"} if hasattr(tarfile, "tar_filter") else {}))
    return root


@pytest.fixture
def cli(capfd):
    """Run a command in this process, and return its status and output."""

    def run(name, *args):
        capfd.readouterr()
        status = execute(load(name), [str(arg) for arg in args])
        return Outcome(status, *capfd.readouterr())

    return run


@pytest.fixture(scope="session")
def tiny_root(tmp_path_factory):
    root = tmp_path_factory.mktemp("tiny")
    tiny_corpus.build(root, call)
    return root


@pytest.fixture
def tiny(tiny_root, monkeypatch):
    """Work beside the tiny corpus and its systems, which all tests share: write to tmp_path."""
    monkeypatch.chdir(tiny_root)
    return tiny_root


@pytest.fixture(scope="session")
def sat(tiny_root, tmp_path_factory):
    """A speaker-adapted system of the tiny corpus, in model/, and its alignments, in ali/."""
    root, given = tmp_path_factory.mktemp("sat"), (tiny_root / "train", tiny_root / "lang")
    options = *tiny_corpus.SHORT, "--fmllr-iters", "2 3", *tiny_corpus.SIZES
    call("train_sat", *options, *given, tiny_root / "ali", root / "model")
    call("align_fmllr", *given, root / "model", root / "ali")
    return root


@pytest.fixture(scope="session")
def shared():
    path = Path(os.environ.get("BOOSTKIT_SHARED", ROOT.parent / "shared")).resolve()
    if not (path / "kaldi-an4").is_dir():
        pytest.skip("Kaldi's reference files are absent; set BOOSTKIT_SHARED")
    return path


@pytest.fixture(scope="session")
def expected(shared):
    return shared / "kaldi-an4" / "expected"


@pytest.fixture(scope="session")
def an4_copy(shared, tmp_path_factory):
    root = tmp_path_factory.mktemp("reference")
    (root / "corpora").symlink_to(shared / "corpora")
    shutil.copytree(shared / "kaldi-an4", root / "kaldi-an4", copy_function=shutil.copyfile)
    for folder, _, _ in os.walk(root / "kaldi-an4"):
        os.chmod(folder, 0o755)
    return root / "kaldi-an4"


@pytest.fixture
def an4(an4_copy, monkeypatch):
    """Work inside a writable copy of Kaldi's AN4 setup, which all tests share."""
    monkeypatch.chdir(an4_copy)
    return an4_copy


@pytest.fixture(scope="session")
def kaldi_programs():
    """The environment in which Kaldi's programs run: those of a build, or conda-forge's."""
    try:
        folder = Path(find_program("nnet3-compute", "for this test")).parent
    except BoostkitError:
        pytest.skip("Kaldi's programs are neither on PATH nor under KALDI_ROOT")
    root = Path(os.environ.get("KALDI_ROOT", folder))
    folders = [*root.glob("src/*bin"), root / "tools/openfst/bin", root / "egs/wsj/s5/utils"]
    path = os.pathsep.join([*map(str, folders), os.environ["PATH"], str(folder)])
    return {**os.environ, "PATH": path, "LC_ALL": "C"}


@pytest.fixture(scope="session")
def kaldi_env(kaldi_programs):
    """The same, for tests that also run Kaldi's scripts."""
    if not Path(kaldi_programs.get("KALDI_ROOT", "/"), "egs/wsj/s5/steps").is_dir():
        pytest.skip("KALDI_ROOT does not name a Kaldi with its scripts")
    return kaldi_programs


@pytest.fixture(scope="session")
def own_ensemble(tmp_path_factory):
    """Trained from a folder, and then moved away from all else, which is deleted."""
    root, home = tmp_path_factory.mktemp("own"), tmp_path_factory.mktemp("elsewhere")
    spoken_corpus.write_folder(root, each=8)
    out = spoken_corpus.run_recipe(root, "--lexicon", "lexicon.txt", "--rounds", "2")
    assert "combined" in out and (root / "my work/report.html").is_file()
    moved = shutil.move(root / "my work/exp/frame-anyboost", home / "my model")
    shutil.rmtree(root)
    return moved
