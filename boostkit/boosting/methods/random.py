"""A control for boosting by filtering: the next learner gets any sentences that none has seen."""

from boostkit.boosting.interface import Method

METHOD = Method(judges="unseen", system_weights="uniform")
