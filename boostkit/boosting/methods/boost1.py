"""Boosting by filtering (Cook and Robinson).

The next learner gets sentences that none has seen: the hardest and the easiest by frame errors.
"""

from boostkit.boosting.interface import Method

METHOD = Method(judges="unseen", form="extremes", system_weights="uniform")
