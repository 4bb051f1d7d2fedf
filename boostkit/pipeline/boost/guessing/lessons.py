"""The rounds on untranscribed speech: who labels it, when they end, and which are kept."""

import dataclasses
import logging
from collections.abc import Sequence

from boostkit.formats.own.ensemble import Ensemble
from boostkit.jobs.progress import quietly, reached
from boostkit.pipeline.boost.boost_options import GuessOptions
from boostkit.pipeline.boost.dev_choices import DevChoices
from boostkit.pipeline.boost.guessing.teachers import (
    GUESSES,
    EarlierGuesses,
    EnsembleSoFar,
    untranscribed,
)
from boostkit.pipeline.boost.guessing.trust import guess_counts
from boostkit.pipeline.boost.rounds import Member, Run, Teacher

log = logging.getLogger(__name__)

GAIN = "untranscribed_gain"
"""Among an ensemble's settings: the dev WER before and after these rounds, and the hours."""


class Lessons:
    """Call ``next_teacher`` until it gives none. ``kept`` is then the number of learners."""

    def __init__(self, run: Run, dev: DevChoices | None, learners: int) -> None:
        untranscribed(run)
        self._run, self._dev, self._first, self.kept = run, dev, 0, 0
        most = run.settings(GuessOptions).untranscribed_rounds
        self._rounds = most if dev else EarlierGuesses(run).count(learners)

    def next_teacher(
        self, empty: Ensemble, members: Sequence[Member], alphas: Sequence[float]
    ) -> Teacher | None:
        """Judge the latest learner, and return what labels the speech for the next one."""
        self._first, dev = self._first or len(members), self._dev
        done = len(members) - self._first
        reached(f"lesson {done}")
        teacher: Teacher = EarlierGuesses(self._run)
        if dev:
            with quietly():
                so_far = dev.tuned(empty, members, alphas)
            now, before = dev.results[len(members)], dev.results.get(self.kept)
            if before and not (now.cost < before.cost and now.wer <= before.wer):
                return None
            teacher = EnsembleSoFar(self._run, so_far, members, dev.decoding)
        self.kept = len(members)
        if done == self._rounds:
            return None
        log.info("Round %d of at most %d on the untranscribed speech.", done + 1, self._rounds)
        return teacher

    def recorded(self, ensemble: Ensemble) -> Ensemble:
        """Say what the untranscribed speech gained, and note it in the settings."""
        if not self._dev:
            return ensemble
        before, after = (round(self._dev.results[n].wer, 2) for n in (self._first, self.kept))
        counts = guess_counts(self._run.exp / str(max(self.kept, self._first + 1)) / GUESSES)
        if self.kept > self._first:
            log.info(
                "The untranscribed speech took the dev WER from %.2f%% to %.2f%%.", before, after
            )
        else:
            log.warning("the untranscribed speech gained nothing on the dev set, so it is unused.")
        gain = {"dev_wer_before": before, "dev_wer_after": after, "hours_used": counts.used}
        gain["hours_left_out"] = round(counts.without_words + counts.doubtful, 5)
        return dataclasses.replace(ensemble, settings=ensemble.settings | {GAIN: gain})
