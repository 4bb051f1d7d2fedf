"""How far guessed labels are trusted, and the alignment directory that holds them."""

import dataclasses
import logging
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from boostkit.arrays import Array, Bools, Doubles
from boostkit.combine.calibration import calibrated, fit_calibration
from boostkit.formats.corpus.lang_dir import LangDir
from boostkit.formats.kaldi.job_tables import job_file, job_files, read_job_table
from boostkit.formats.kaldi.tables import TableWriter, write_table
from boostkit.formats.own.ensemble import Calibration, read_record, write_record
from boostkit.formats.text import write_keyed, write_lines
from boostkit.jobs.executors import Jobs
from boostkit.jobs.stage import Stage
from boostkit.pipeline.boost.guessing.frames import FrameLabels, Heard, label_frames
from boostkit.pipeline.store.feature_settings import frame_shift
from boostkit.pipeline.store.frame_store import store_alignments
from boostkit.pipeline.store.model_dir import MODEL_FILES, ModelDir, table_files

log = logging.getLogger(__name__)

LEFT_OUT = "left_out.txt"
_RECORD = "guesses.json"
_NO_WORDS, _DOUBTFUL, _UNLIKE = "no words", "too doubtful", "unlike speech"
_SLACK = 2  # frames by which a right label may be early or late
_ODD_SHARE = 0.02  # of the dev set's utterances are as doubtful as those that are left out
_SURE = 0.7  # a mean confidence that is always enough
_LEAST_FIT = 0.75  # of the median utterance's. Music has less, though its words may seem sure


class Trust(NamedTuple):
    """The defaults serve where there is no dev set."""

    calibration: Calibration = Calibration(1.0, 0.0)
    least: float = 0.4
    """The mean confidence of an utterance's speech below which none of it is used."""
    usual_fit: float | None = None
    """That of the median utterance, by default of the untranscribed speech itself."""

    def weights(self, confidences: Doubles) -> Doubles:
        """Return the probability that a label is right, less the probability that it is wrong.

        >>> Trust().weights(np.array([0.2, 0.5, 0.75, 0.95])).round(2).tolist()
        [0.0, 0.0, 0.5, 0.9]
        """
        return np.maximum(2 * calibrated(confidences, **vars(self.calibration)) - 1, 0)


class HeardDev(NamedTuple):
    """A dev set as the ensemble heard it, and the alignments of its transcripts."""

    heard: Heard
    ali: Path


@dataclasses.dataclass(frozen=True)
class GuessCounts:
    """What became of the untranscribed speech, in hours."""

    used: float
    without_words: float
    """Silence, and most noise."""
    doubtful: float
    """Less sure than nearly all of the dev set, or unlike speech, as music is."""
    mean_weight: float

    @property
    def sentence(self) -> str:
        """The counts, for the user."""
        minutes = [f"{60 * hours:.1f}" for hours in (self.used, self.without_words, self.doubtful)]
        return (
            f"Labelled {minutes[0]} minutes of untranscribed speech, with a mean weight of "
            f"{self.mean_weight:.2f}. Left out {minutes[1]} minutes without words, and "
            f"{minutes[2]} that were too doubtful or unlike speech, as music is."
        )


def _utterances(
    labels: FrameLabels, is_speech: Bools
) -> Iterator[tuple[str, Array, Doubles, float | None]]:
    """Yield each key, its labels and confidences, and the mean of those over any speech."""
    for shard in labels.dataset.shards:
        pairs = zip(labels.alignments.items(shard), labels.confidences.items(shard), strict=True)
        for (key, alignment), (_, values) in pairs:
            spoken = values[is_speech[alignment]]
            yield key, alignment, values.astype(float), spoken.mean() if len(spoken) else None


def _fits(labels: FrameLabels) -> Doubles:
    """Return each utterance's."""
    shards = labels.dataset.shards
    return np.array([own[0] for shard in shards for _, own in labels.fits.items(shard)], float)


def _is_speech(model: ModelDir, lang: LangDir) -> Bools:
    return ~np.isin(model.transitions.ids.phone, [0, *lang.phones("silence")])


def _fitted(dev: HeardDev, student: ModelDir, stage: Stage, jobs: Jobs) -> Trust:
    """Learn from the dev set how often a frame's phone is right, at each confidence."""
    labels, lang = label_frames(dev.heard, student, "dev", stage, jobs), LangDir(dev.heard.lang)
    aligner, sets, is_speech = ModelDir(dev.ali), lang.set_of_phones(), _is_speech(student, lang)
    store = store_alignments(labels.dataset, dev.ali, aligner, stage.scratch / "dev/reference")
    references = (pair[1] for shard in labels.dataset.shards for pair in store.items(shard))
    confidences, are_right, means = [], [], []
    for (_, guess, values, mean), said in zip(
        _utterances(labels, is_speech), references, strict=True
    ):
        if mean is not None and said[0]:
            phones = np.pad(sets[aligner.transitions.ids.phone[said]], _SLACK, "edge")
            near = np.lib.stride_tricks.sliding_window_view(phones, 2 * _SLACK + 1)
            right = (near == sets[student.transitions.ids.phone[guess]][:, None]).any(axis=1)
            confidences.append(values[is_speech[guess]])
            are_right.append(right[is_speech[guess]])
            means.append(mean)
    if not means:
        return Trust()
    fitted = fit_calibration(np.concatenate(confidences), np.concatenate(are_right), bent=True)
    # Where the dev set is easy, speech may be far less sure and still be worth learning.
    least = min(float(np.quantile(means, _ODD_SHARE)), _SURE)
    return Trust(Calibration(*fitted), least, float(np.median(_fits(labels))))


def _reason_to_leave_out(mean: float | None, least: float, *, is_unlike: bool) -> str:
    if mean is None:
        return _NO_WORDS
    if mean < least:
        return _DOUBTFUL
    return _UNLIKE if is_unlike else ""


def _write(labels: FrameLabels, is_speech: Bools, trust: Trust, out: Path) -> GuessCounts:
    frames, left_out, total = Counter[str](), dict[str, str](), 0.0
    fits = _fits(labels)
    usual = float(np.median(fits)) if trust.usual_fit is None else trust.usual_fit
    are_unlike = (fits < _LEAST_FIT * usual) & (usual > 0)
    with TableWriter(out / "weights.ark") as weights:

        def kept() -> Iterator[tuple[str, Array]]:
            nonlocal total
            utterances = zip(_utterances(labels, is_speech), are_unlike, strict=True)
            for (key, alignment, values, mean), is_unlike in utterances:
                reason = _reason_to_leave_out(mean, trust.least, is_unlike=is_unlike)
                own = trust.weights(values) * (not reason)
                weights.write(key, own.astype(np.float32))
                frames[reason], total = frames[reason] + len(own), total + own.sum()
                if reason:
                    left_out[key] = reason
                else:
                    yield key, alignment

        write_table(job_file(out, "ali", 1), kept())
    write_keyed(out / LEFT_OUT, left_out)
    hour = 3600 / frame_shift(labels.dataset.path)
    counts = frames[""], frames[_NO_WORDS], frames[_DOUBTFUL] + frames[_UNLIKE]
    used, no_words, doubtful = (round(count / hour, 5) for count in counts)
    return GuessCounts(used, no_words, doubtful, round(float(total) / max(frames[""], 1), 3))


def guess_counts(directory: Path) -> GuessCounts:
    """Read what ``write_guesses`` counted."""
    content = read_record(directory / _RECORD, "train_boost")
    return GuessCounts(*(float(content[f.name]) for f in dataclasses.fields(GuessCounts)))


def write_guesses(
    heard: Heard,
    dev: HeardDev | None,
    student: ModelDir,
    transforms: Path | None,
    out: Path,
    jobs: Jobs,
) -> GuessCounts:
    """Write an alignment directory for the student's tree, with ``weights.ark`` beside it.

    ``transforms`` has the speech's ``trans.*``, if the student needs them.
    """
    inputs = [*heard.files, *student.files, *table_files(transforms, "trans")]
    inputs += [*dev.heard.files, *job_files(dev.ali, "ali")] if dev else []
    old = "trans.*", *MODEL_FILES
    with Stage(out, "guess", inputs, heard.settings, replaces=old) as stage:
        if not stage.done:
            trust = _fitted(dev, student, stage, jobs) if dev else Trust()
            labels = label_frames(heard, student, "speech", stage, jobs)
            counts = _write(labels, _is_speech(student, LangDir(heard.lang)), trust, stage.output)
            write_record(stage.output / _RECORD, counts)
            write_lines(stage.output / "num_jobs", ["1"])
            student.copy_to(stage.output)
            if transforms:
                write_table(job_file(stage.output, "trans", 1), read_job_table(transforms, "trans"))
    counts = guess_counts(out)
    log.info("%s %s lists them.", counts.sentence, out / LEFT_OUT)
    return counts
