"""A control: each later learner trains on a bootstrap sample of the utterances."""

from boostkit.boosting.methods import uniform

METHOD = uniform.METHOD._replace(resampled=True)
