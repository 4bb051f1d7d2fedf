"""Finding the settings of features whose data directory, like most of Kaldi's, records none."""

import contextlib
import logging
from pathlib import Path

import numpy as np

from boostkit.errors import BoostkitError
from boostkit.features.extractor import Extractor
from boostkit.features.mfcc import MfccOptions
from boostkit.features.plp import PlpOptions
from boostkit.formats.corpus.data_dir import DataDir
from boostkit.formats.kaldi.scp import EntryReader
from boostkit.pipeline.prepare.utterance_audio import Notes, list_recordings, read_utterances

log = logging.getLogger(__name__)

_MOST_DEVIATION = 0.2  # in standard deviations; dither and compression cause far less


def _reproduces(extractor: Extractor, data: DataDir) -> bool:
    """Compute the features of one utterance again, and compare them with the stored ones."""
    entries, wav_scp = data.table("feats.scp"), data.path / "wav.scp"
    recording = list_recordings(data)[0]
    for utterance, samples in read_utterances(recording, extractor, wav_scp, Notes({}, {}, {}, [])):
        if utterance.key in entries:
            with EntryReader() as reader:
                stored = reader.value(entries[utterance.key], "matrix", str(data.path))
            if (computed := extractor.compute(samples)).shape != stored.shape:
                return False
            deviations = np.median(np.abs(computed - stored), axis=0)
            return bool((deviations <= _MOST_DEVIATION * stored.std(axis=0)).all())
    return False


def _fits(extractor: Extractor, data: DataDir) -> bool:
    try:
        return _reproduces(extractor, data)
    except BoostkitError as error:
        log.debug("Cannot compute features of %s again: %s", data.path, error)
    entry = next(iter(data.table("feats.scp").values()), "")
    with EntryReader() as reader:
        dim = reader.shape(entry, str(data.path))[1]
    own = extractor.compute(np.ones(4 * extractor.length, np.float32)).shape[1]
    if is_likely := f"raw_{extractor.name()}_" in entry and dim == own:
        log.warning(
            "the audio of %s cannot be read, so conf/%s is trusted to have made its features. If "
            "it has not, give transcribe the right --%s-config.",
            *(data.path, extractor.files()[0], extractor.name()),
        )
    return is_likely


def recipe_settings(data: Path) -> Extractor | None:
    """Return ``conf/mfcc.conf`` or ``plp.conf`` of the current folder, if it made the features."""
    for kind in (MfccOptions, PlpOptions):
        path = Path("conf") / kind.files()[0]
        with contextlib.suppress(BoostkitError, OSError):
            if path.is_file() and _fits(extractor := kind.from_config(path), DataDir(data)):
                return extractor
    return None
