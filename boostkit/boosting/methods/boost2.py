"""Boosting by filtering (Cook and Robinson).

The next learner gets sentences that none has seen: those with the most frame errors.
"""

from boostkit.boosting.interface import Method

METHOD = Method(judges="unseen", form="frames", system_weights="uniform")
