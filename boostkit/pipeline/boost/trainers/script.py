"""Learners from outside: a finished model that is not boostkit's, or the user's training script.

Under ``EXP/N``, the script reads ``script_weights`` and works in ``script_output``, and ``model``
has the files of the model that it left there.
"""

import dataclasses
import json
import logging
import os
import re
import shlex
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from boostkit.errors import BoostkitError
from boostkit.formats import backups
from boostkit.formats.corpus.lang_dir import LangDir
from boostkit.formats.kaldi.job_tables import has_table, job_files
from boostkit.formats.streams import child, write_bytes
from boostkit.jobs.stage import Stage, fingerprint
from boostkit.options import Options, option
from boostkit.pipeline.boost.boost_options import MixtureOptions
from boostkit.pipeline.boost.rounds import Member, Sample
from boostkit.pipeline.boost.trainers.mixtures import GivenModel
from boostkit.pipeline.boost.weights_dir import write_weights
from boostkit.pipeline.store.dataset import Dataset, data_files
from boostkit.pipeline.store.frame_store import frame_weights, store_weights, table_inputs
from boostkit.pipeline.store.learners.interface import Nnet3Options
from boostkit.pipeline.store.learners.nnet3 import ivector_files
from boostkit.pipeline.store.model_dir import MODEL_FILES, ModelDir, table_files
from boostkit.pipeline.train.ml_options import LdaMlltOptions

log = logging.getLogger(__name__)

_LOG_LINES = 20
_DECLARED = re.compile(rb"^(?:#\s*)?frame_subsampling_factor\s*=\s*([1-9]\d*)", re.M).search
# When boostkit ends, even by SIGKILL, the pipe on standard input closes and the script is stopped.
_GUARD = 'exec 3<&0 </dev/null; { read -r <&3; kill -- -$$; } 2>/dev/null & exec "$@" 3<&-'


@dataclasses.dataclass(frozen=True)
class ScriptOptions(Options):
    """Training with the user's own script."""

    learner_script: Path | None = option(
        None, "script that trains each round, called as: FILE ROUND WEIGHTS.scp OUT_DIR"
    )
    learner_script_opts: str = option("", "options to put before the script's three arguments")
    frame_subsampling_factor: int | None = option(
        None,
        "frames per weight for the script (default: that of a line frame_subsampling_factor=N in "
        "the script, else of --first-model, else 1)",
        least=1,
    )


class ForeignModel(GivenModel):
    """A ``--first-model`` that can only vote with the others, since it cannot share a search."""

    family = "mixed"

    def check(self) -> None:
        """Refuse what only mixtures can do."""
        if self.run.settings(MixtureOptions).folds:
            raise BoostkitError(
                "--folds trains Gaussian mixtures again, so it works neither with --learner-script "
                "nor with a --first-model of another kind."
            )


@dataclasses.dataclass(frozen=True)
class _Version:
    """Which script trained the rounds. One that is mended after it failed counts as the same."""

    record: Path
    script: Path

    def settle(self, *, failed: bool = False) -> str:
        digest = name = fingerprint([self.script], None)
        try:
            last_digest, last_name, has_failed = json.loads(self.record.read_bytes())
        except (OSError, ValueError, TypeError):
            last_digest, last_name, has_failed = "", "", False
        if has_failed and digest != last_digest:
            log.info("%s was edited after it failed. Its finished rounds are kept.", self.script)
        if has_failed or digest == last_digest:
            name = last_name
        write_bytes(self.record, json.dumps([digest, name, failed]).encode())
        return name


class Script(ForeignModel):
    """The script may leave any kind of learner."""

    @property
    def _script_options(self) -> ScriptOptions:
        return self.run.settings(ScriptOptions)

    @property
    def _script(self) -> Path:
        if not (script := self._script_options.learner_script):
            raise BoostkitError("--learners: the kind 'script' needs --learner-script FILE.")
        if not script.is_file():
            raise BoostkitError(f"{script}: no such file. Check --learner-script.")
        return script

    def _arguments(self) -> list[str]:
        try:
            return shlex.split(f"{self._script_options.learner_script_opts} {self.own_options}")
        except ValueError as error:
            raise BoostkitError(f"cannot read the options of {self._script}: {error}.") from None

    def _program(self) -> list[str]:
        script = self._script.absolute()
        if os.access(script, os.X_OK):
            return [str(script)]
        if interpreter := {".sh": "bash", ".py": sys.executable}.get(script.suffix):
            return [interpreter, str(script)]
        raise BoostkitError(f"{self._script} is not executable. Run chmod +x on it.")

    def check(self) -> None:
        """Refuse a script that cannot be started."""
        super().check()
        self._program(), self._arguments()

    def _factor(self, earlier: Sequence[Member]) -> int:
        if given := self._script_options.frame_subsampling_factor:
            return given
        if declared := _DECLARED(self._script.read_bytes()):
            return int(declared[1])
        foreign = [one.models[0] for one in earlier if not one.models[0].has_mixtures]
        return foreign[0].subsampling if foreign else 1

    def _write_weights(self, sample: Sample, factor: int, out: Path) -> Path:
        data, (files, token) = self.features(sample.data), table_inputs(sample.weights)
        with Stage(out, "script_weights", [*data_files(data), *files], (factor, token)) as stage:
            if not stage.done:
                dataset = Dataset(data, self.run.jobs)
                store = store_weights(dataset, sample.weights, stage.scratch / "weights")
                write_weights(stage, dataset, lambda shard: frame_weights(store, shard), factor)
        return out / "weights.scp"

    def _environment(self, sample: Sample, number: int) -> dict[str, str]:
        run = self.run
        values = {
            "DATA": self.features(sample.data),
            "LANG": run.lang,
            "ALI": run.ali,
            "FIRST_MODEL": run.settings(MixtureOptions).first_model or "",
            "ONLINE_IVECTOR_DIR": run.settings(Nnet3Options).online_ivector_dir or "",
            "SEED": run.settings(LdaMlltOptions).seed + number - 1,
            "NUM_JOBS": run.jobs.count,
            "LAUNCHER": "" if "://" in run.jobs.cmd else run.jobs.cmd,
        }
        return os.environ | {f"BOOSTKIT_{name}": str(value) for name, value in values.items()}

    def _call(self, sample: Sample, number: int, weights: Path, work: Path) -> None:
        """Run the script in an empty folder. What its last run left is set aside."""
        if any(work.glob("*")):
            backups.keep([work], work.parent)
        work.mkdir(exist_ok=True)
        argv = [*self._program(), *self._arguments(), str(number), str(weights), str(work)]
        log_file = work.parent / "log/script.log"
        log_file.parent.mkdir(exist_ok=True)
        log_file.write_bytes(os.fsencode(f"# {shlex.join(argv)}\n"))
        log.info("Running %s. Its output goes to %s.", self._script, log_file)
        with (
            open(log_file, "ab") as output,
            child(
                ["bash", "-c", _GUARD, "bash", *argv],
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                env=self._environment(sample, number),
            ) as process,
        ):
            status = process.wait()
        missing = [name for name in ("final.mdl", "tree") if not (work / name).is_file()]
        if status or missing:
            what = f"failed with status {status}" if status else f"left no {work / missing[0]}"
            lines = log_file.read_bytes()[-8000:].decode(errors="replace").splitlines()
            raise BoostkitError(
                f"{self._script} {what} in round {number}. The finished rounds are kept: mend the "
                f"cause, and run this command again. The end of {log_file}:\n  "
                + "\n  ".join(lines[-_LOG_LINES:])
            )

    def _check_result(self, model: ModelDir, sample: Sample, factor: int) -> None:
        LangDir(self.run.lang).check_phones_match(model.path)
        if model.has_mixtures:
            model.check_tree()  # also refuses a transform that would not be copied
        elif model.tree.num_pdfs != model.transitions.num_pdfs:
            raise BoostkitError(f"{model.path}: tree and final.mdl differ in their number of pdfs.")
        if sample.weights and model.subsampling != factor:
            raise BoostkitError(
                f"{self._script} was given a weight for every {factor} frames, but its model in "
                f"{model.path} scores one frame in {model.subsampling}. Give "
                f"--frame-subsampling-factor {model.subsampling}."
            )

    def train_ml(self, sample: Sample, out: Path, earlier: Sequence[Member]) -> tuple[Path, str]:
        """Run the script. Return the model directory, and its ``adaptation``."""
        run, number, factor = self.run, len(earlier) + 1, self._factor(earlier)
        weights = self._write_weights(sample, factor, out / "script_weights")
        version = _Version(run.exp / ".script_version", self._script)
        inputs = [weights.with_suffix(".ark"), *data_files(self.features(sample.data), run.lang)]
        inputs += [run.ali / "final.mdl", *table_files(run.ali, "ali")]
        inputs += ivector_files(run.settings(Nnet3Options).online_ivector_dir)
        settings = version.settle(), self._arguments(), run.settings(LdaMlltOptions).seed + number
        work, old = out / "script_output", (*MODEL_FILES, "trans.*", "num_jobs")
        with Stage(out / "model", "script", inputs, settings, replaces=old, kind="model") as stage:
            if not stage.done:
                try:
                    self._call(sample, number, weights, work)
                    self._check_result(model := ModelDir(work), sample, factor)
                except BoostkitError:
                    version.settle(failed=True)
                    raise
                model.copy_to(stage.output)
                if model.is_adapted and has_table(work, "trans"):
                    names = [path.name for path in job_files(work, "trans")]
                    model.copy_to(stage.output, (*names, "num_jobs"))
        return out / "model", out.name * has_table(out / "model", "trans")


KINDS = {"script": Script}
