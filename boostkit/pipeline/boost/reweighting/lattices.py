"""Methods that compare each transcript with the competitors in its denominator lattice."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path

from boostkit.pipeline.boost.reweighting.filtering import FilterOptions, choose_sentences
from boostkit.pipeline.boost.rounds import Member, Reweighting, Sample, Verdict, latest_weights
from boostkit.pipeline.boost.weights_dir import RoundInputs, WeightsOptions, get_frame_weights
from boostkit.pipeline.decode.alignment_dir import AlignLatsOptions, align_directory
from boostkit.pipeline.train.denlats import make_denlats


class Lattices(Reweighting):
    """``EXP/N/weights`` has the scores of learner N, and the weights that follow from them."""

    def _options(self, previous: Path | None = None) -> WeightsOptions:
        smoothing, scale = self.run.options.smoothing_reach, self.run.options.denlats.acwt
        return self.run.settings(
            WeightsOptions,
            smooth_frames=smoothing,
            acwt=scale,
            previous=previous,
            frame_subsampling_factor=1,
        )

    def sample(self, number: int, members: Sequence[Member]) -> Sample:
        """Return the same sentences in every round, with the latest weights."""
        share, data = self.run.settings(FilterOptions).share or 1, self.run.data
        if share < 1:
            data = self.run.exp / "sets/1" if members else choose_sentences(self.run, 1, [], share)
        return Sample(data, self.user_weights, latest_weights(members))

    def _inputs(self, member: Member) -> RoundInputs:
        run, learner, numerator = self.run, member.directory, member.alignments
        transforms, denlats, folds = (
            numerator if member.learner.adapted else None,
            member.denlats,
            member.folds,
        )
        is_given = not member.models[0].path.is_relative_to(learner)
        if not denlats or (run.options.regenerate_lattices and not is_given):
            denlats, folds = learner / ("learner_denlats" if denlats else "denlats"), None
            search = dataclasses.replace(run.options.denlats, transform_dir=transforms)
            search = run.for_model(search, member.models[0])
            make_denlats(member.data, run.lang, learner, denlats, search, run.jobs)
        if run.options.numerator == "lattices":
            numerator = learner / "numerator"
            aligning = run.for_model(run.aligning(AlignLatsOptions, transforms), member.models[0])
            align_directory(member.data, run.lang, learner, numerator, aligning, run.jobs)
        return RoundInputs(
            member.data, run.lang, learner, numerator, denlats, folds, bool(transforms)
        )

    def judge(self, members: Sequence[Member]) -> Verdict:
        """Score the frames, and set the learner's system weight and the next frame weights."""
        options = self._options(members[-2].directory / "weights" if len(members) > 1 else None)
        out, options = members[-1].directory / "weights", members[-1].models[0].suited(options)
        found = get_frame_weights(self._inputs(members[-1]), out, options, self.run.jobs)
        figures = {"frame_error": found.frame_error, "effective_share": found.effective_share}
        return Verdict(found.alphas, figures)
