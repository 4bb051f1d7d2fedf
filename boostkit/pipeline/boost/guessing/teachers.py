"""Where a round's guessed labels come from: the ensemble so far, or an earlier training."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path

from boostkit.errors import BoostkitError
from boostkit.formats.own.ensemble import Ensemble, LearnerEntry, read_ensemble
from boostkit.jobs.progress import reached
from boostkit.pipeline.boost.boost_options import GuessOptions
from boostkit.pipeline.boost.guessing.hearing import checked_on, hear
from boostkit.pipeline.boost.guessing.trust import write_guesses
from boostkit.pipeline.boost.learner_decoding import DecodedLearner, LearnerDecoding
from boostkit.pipeline.boost.portable import features_for
from boostkit.pipeline.boost.rounds import Member, Run
from boostkit.pipeline.store.dataset import data_files
from boostkit.pipeline.store.model_dir import ModelDir
from boostkit.pipeline.train.network_training import FurtherSpeech

GUESSES = "guesses"
"""The folder of a learner with the labels that it learnt."""
_DECODED = "untranscribed"


def untranscribed(run: Run) -> Path:
    """Return the data directory, once it is known to be usable."""
    data = run.settings(GuessOptions).untranscribed
    assert data
    data_files(data)
    if data.resolve() in {path.resolve() for path in (run.data, run.options.dev) if path}:
        raise BoostkitError(f"--untranscribed {data} is also DATA or --dev. Give other speech.")
    return data


@dataclasses.dataclass(frozen=True)
class EnsembleSoFar:
    """Labels the speech, and learns on the dev set how far to trust its labels."""

    run: Run
    ensemble: Ensemble
    members: Sequence[Member]
    dev: LearnerDecoding

    def __call__(self, student: LearnerEntry, ali: Path) -> FurtherSpeech:
        """Label the speech for a learner that has the tree of ``ali``."""
        run, spare = self.run, self.run.exp / _DECODED
        known = [(one.learner, one.directory) for one in self.members]
        entries = [
            DecodedLearner(learner, ModelDir(folder), spare / learner.path)
            for learner, folder in (*known, (student, ali))
        ]
        given = run.exp, self.dev.kind, self.dev.lang, untranscribed(run), spare, self.dev.options
        decoding = LearnerDecoding(*given, run.jobs, entries, run.data, self.dev.rescore)
        out, last = run.exp / student.path / GUESSES, len(known)
        heard = hear(self.ensemble, decoding, out / "vote")
        checked = checked_on(self.ensemble, self.dev, run.lang, out / "dev")
        write_guesses(heard, checked, ModelDir(ali), decoding.transforms(last), out, run.jobs)
        reached("guesses")
        return FurtherSpeech(decoding.features(last), out, is_guessed=True)


@dataclasses.dataclass(frozen=True)
class EarlierGuesses:
    """Hands on the labels of the ensemble that training starts from."""

    run: Run

    def count(self, learners: int) -> int:
        """Return how many rounds on guesses that ensemble kept, after so many other learners."""
        if not (start := self.run.options.start_from):
            raise BoostkitError(
                "--untranscribed needs --dev, which shows whether that speech helps. Or give "
                "--start-from an ensemble that was trained with both."
            )
        later = read_ensemble(start).learners[learners:]
        return sum((start / one.path / GUESSES).is_dir() for one in later)

    def __call__(self, student: LearnerEntry, ali: Path) -> FurtherSpeech:
        """Return those of the learner in the same place."""
        run = self.run
        assert run.options.start_from
        given = student.feature_set, untranscribed(run), run.exp / _DECODED
        labels = run.options.start_from / student.path / GUESSES
        return FurtherSpeech(features_for(run.data, *given, run.jobs), labels, is_guessed=True)
