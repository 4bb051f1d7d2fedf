"""What a directory records of how its features were made."""

import math
from pathlib import Path

from boostkit.errors import BoostkitError
from boostkit.features.extractor import Extractor, extractors
from boostkit.formats.text import read_joined, read_lines, write_lines

USUAL_FRAME_SHIFT = 0.01


def _first_archive(data: Path) -> str:
    script = data / "feats.scp"
    return next(read_lines(script), (0, ""))[1].rpartition("/")[2] if script.is_file() else ""


def recorded_kind(directory: Path) -> type[Extractor] | None:
    """Tell which front end a data directory or an ensemble has the settings of."""
    conf = directory / "conf"
    if not conf.is_dir():
        return None
    kinds = [k for k in extractors().values() if all((conf / n).is_file() for n in k.files())]
    if len(kinds) > 1 and (directory / "feats.scp").is_file():  # they were made one after another
        kinds = [kind for kind in kinds if f"raw_{kind.name()}_" in _first_archive(directory)]
    # The files of MFCC with pitch include that of MFCC.
    kinds = [k for k in kinds if not any(set(k.files()) < set(other.files()) for other in kinds)]
    return kinds[0] if len(kinds) == 1 else None


def recorded_extractor(directory: Path) -> Extractor | None:
    """Return the settings that a data directory or an ensemble records."""
    kind = recorded_kind(directory)
    return kind.read(directory / "conf") if kind else None


def is_cepstral(data: Path) -> bool:
    """Tell whether Kaldi's usual settings suit the features, as is assumed of unknown ones."""
    if kind := recorded_kind(data):
        return kind.is_cepstral
    # Kaldi's scripts for copies and subsets leave conf/ behind, but the archives keep their names.
    archive = _first_archive(data)
    return all(k.is_cepstral for k in extractors().values() if f"raw_{k.name()}_" in archive)


def frame_shift(directory: Path, given: float = USUAL_FRAME_SHIFT) -> float:
    """Return the seconds per frame of a data directory or a decode directory.

    ``given`` is the value of ``--frame-shift``, which wins unless it is the default.
    """
    if given != USUAL_FRAME_SHIFT or not (path := directory / "frame_shift").is_file():
        return given
    text = read_joined(path)
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise BoostkitError(f"{path} should hold the seconds per frame, such as 0.01, not '{text}'.")


def frame_shift_files(directory: Path) -> list[Path]:
    """List the file that states an unusual frame shift, for the inputs of a stage."""
    return [directory / "frame_shift"] * (frame_shift(directory) != USUAL_FRAME_SHIFT)


def keep_frame_shift(source: Path, output: Path) -> None:
    """Put an unusual frame shift beside lattices, for commands that are not given their data."""
    if frame_shift_files(source):
        write_lines(output / "frame_shift", [f"{frame_shift(source):g}"])
