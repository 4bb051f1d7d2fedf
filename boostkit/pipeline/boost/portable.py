"""What an ensemble carries so that it can transcribe new audio wherever it is moved.

``EXP/conf`` holds the settings of its features, and ``EXP/language/NAME`` a lang directory.
"""

import logging
import os
import shutil
from pathlib import Path

from boostkit.formats.streams import write_bytes
from boostkit.formats.text import read_lines
from boostkit.jobs.stage import Stage, locked

log = logging.getLogger(__name__)

FEATURE_KINDS = ("mfcc", "plp")


def feature_kind(directory: Path) -> str | None:
    """Tell which kind of features a data directory or an ensemble has the settings of."""
    kinds = [kind for kind in FEATURE_KINDS if (directory / f"conf/{kind}.conf").is_file()]
    if len(kinds) > 1 and (directory / "feats.scp").is_file():  # both were made, one after another
        entry = next(read_lines(directory / "feats.scp"), (0, ""))[1]
        kinds = [kind for kind in kinds if f"raw_{kind}_" in entry]
    return kinds[0] if len(kinds) == 1 else None


def keep_features(source: Path, exp: Path) -> None:
    """Copy the feature settings of a data directory, or of another ensemble, if it has them."""
    kind = feature_kind(source)
    if kind is None:
        log.debug("%s has no conf/mfcc.conf, so transcribe will need --mfcc-config.", source)
        return
    for name in (*FEATURE_KINDS, "cmvn"):
        theirs, ours = source / f"conf/{name}.conf", exp / f"conf/{name}.conf"
        if name in (kind, "cmvn") and theirs.is_file():
            write_bytes(ours, theirs.read_bytes())
        else:
            ours.unlink(missing_ok=True)


def kept_language(exp: Path) -> Path | None:
    """Return the lang directory that an ensemble carries."""
    return min((path.parent for path in exp.glob("language/*/G.fst")), default=None)


def keep_language(lang: Path, exp: Path) -> None:
    """Copy a lang directory into an ensemble, unless that is read-only or has one of another name.

    The name is kept, because the learners' graphs are known by it.
    """
    kept = kept_language(exp)
    target = exp / "language" / lang.resolve().name
    if (
        kept not in (None, target)
        or target.resolve() == lang.resolve()
        or not os.access(kept or exp, os.W_OK)
        or not (exp / "ensemble.json").is_file()
        or not (lang / "G.fst").is_file()
    ):
        return
    files = [p for p in sorted([*lang.glob("[!.]*"), *lang.glob("phones/*")]) if p.is_file()]
    files = [path for path in files if path.suffix != ".carpa"]  # large, and only for rescoring
    with (
        locked(target, wait=True),  # another test set's decoding may be copying it
        Stage(target, "keep_language", files, replaces=["phones/*"]) as stage,
    ):
        if not stage.done:
            (stage.output / "phones").mkdir()
            for path in files:
                shutil.copyfile(path, stage.output / path.relative_to(lang))
