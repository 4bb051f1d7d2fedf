"""What an ensemble carries so that it can transcribe new audio wherever it is moved.

``EXP/conf`` holds the settings of its features. The module ``language`` keeps the rest.
"""

import logging
from pathlib import Path

from boostkit.formats.streams import write_bytes
from boostkit.formats.text import read_lines
from boostkit.pipeline.boost.language import keep_language, kept_language  # noqa: F401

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
