"""Sentence-level AnyBoost: the same loss, with f the lattice posterior of the whole reference."""

from boostkit.boosting.methods import frame_anyboost

METHOD = frame_anyboost.METHOD._replace(judges="sentences")
