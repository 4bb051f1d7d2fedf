"""AdaBoost.M2 among the classes that learner 1 finds likely on each frame."""

from boostkit.boosting.interface import Method

METHOD = Method(judges="classes", form="restricted")
