"""The i-vector extractor that an ensemble keeps, so that its nnet3 learners can take new audio."""

import logging
import shutil
import tempfile
from pathlib import Path

from boostkit.errors import BoostkitError
from boostkit.formats.config import read_config
from boostkit.formats.corpus.data_dir import DataDir, group_by_speaker
from boostkit.formats.kaldi.objects import read_object
from boostkit.formats.kaldi.programs import archive_in, find_program, name_of, output_of
from boostkit.formats.kaldi.scp import EntryReader
from boostkit.formats.kaldi.tables import scan_archive, script_entries, write_table
from boostkit.formats.own.ensemble import read_ensemble
from boostkit.formats.text import encode, write_keyed, write_lines
from boostkit.jobs.stage import Stage
from boostkit.options import flag
from boostkit.pipeline.store.model_dir import ModelDir

log = logging.getLogger(__name__)

_FOLDER, _CONFIG, _ID = "ivector_extractor", "ivector_extractor.conf", "final.ie.id"
_FILES = {
    "cmvn_config": "online_cmvn.conf",
    "splice_config": "splice.conf",
    "lda_matrix": "final.mat",
    "global_cmvn_stats": "global_cmvn.stats",
    "diag_ubm": "final.dubm",
    "ivector_extractor": "final.ie",
}
"""The options that name a file, and the names of the copies."""


def keep_extractor(ivector_dir: Path, exp: Path) -> None:
    """Copy the extractor that the config of an ``--online-ivector-dir`` names, if it is there."""
    config = ivector_dir / "conf" / _CONFIG
    values = read_config(config) if config.is_file() else {}
    files = {name: Path(values.pop(option, "")) for option, name in _FILES.items()}
    if not all(path.is_file() for path in files.values()):
        log.info("%s does not lead to an extractor, so transcribe cannot use %s.", config, exp)
        return
    inputs = [*files.values(), ivector_dir / _ID]
    with Stage(exp / _FOLDER, "keep_extractor", inputs, values, replaces=[_ID]) as stage:
        if not stage.done:
            for name, path in files.items():
                shutil.copyfile(path, stage.output / name)
            ModelDir(ivector_dir).copy_to(stage.output, (_ID,))
            write_lines(stage.output / _CONFIG, [f"{flag(n)}={v}" for n, v in values.items()])


def ivectors_for(exp: Path, data: Path, out: Path) -> Path | None:
    """Write an ``--online-ivector-dir`` for new data, if a learner of the ensemble needs one."""
    models = [ModelDir(exp / learner.path) for learner in read_ensemble(exp).learners]
    if not any(model.takes_ivectors for model in models):
        return None
    if not (kept := exp.absolute() / _FOLDER).joinpath(_CONFIG).is_file():
        raise BoostkitError(
            f"the learners of {exp} take i-vectors, but it has no {_FOLDER}. Run train_boost again "
            f"where the paths in conf/{_CONFIG} of its --online-ivector-dir are valid."
        )
    argv = [find_program("ivector-extract-online2", f"for the i-vectors of {exp}")]
    argv += [f"--config={kept / _CONFIG}", *(f"{flag(n)}={kept / f}" for n, f in _FILES.items())]
    # Kaldi's recipes leave pitch, which comes last, out of the extractor's features.
    dim = read_object(kept / _FILES["global_cmvn_stats"], "matrix").shape[1] - 1
    feats = (directory := DataDir(data)).table("feats.scp")
    speakers = group_by_speaker({k: s for k, s in directory.utt2spk.items() if k in feats})
    with (
        tempfile.TemporaryFile() as lists,
        tempfile.TemporaryFile() as raw,
        EntryReader() as reader,
    ):
        lists.writelines(encode(f"{name} {' '.join(keys)}\n") for name, keys in speakers.items())
        rows = ((k, reader.value(e, "matrix", f"{data}: {k}")[:, :dim]) for k, e in feats.items())
        argv += [f"ark:{name_of(lists)}", archive_in(raw, rows), "ark:-"]
        with output_of(argv, [lists, raw]) as stream:
            found = ((key, matrix) for key, _, matrix in scan_archive(stream, argv[0], "matrix"))
            offsets = write_table(out / "ivector_online.ark", found)
    write_keyed(out / "ivector_online.scp", script_entries(out / "ivector_online.ark", offsets))
    write_lines(out / "ivector_period", [read_config(kept / _CONFIG).get("ivector_period", "10")])
    ModelDir(kept).copy_to(out, (_ID,))
    return out
