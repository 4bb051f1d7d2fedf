"""The kinds of learner. Each is a module of this folder whose ``KIND`` is a ``Learner`` class."""

import importlib
import pkgutil

from boostkit.pipeline.store.learners.interface import Learner

_MODULES = [
    importlib.import_module(f"{__name__}.{found.name}") for found in pkgutil.iter_modules(__path__)
]
KINDS: list[type[Learner]] = sorted(
    (module.KIND for module in _MODULES if hasattr(module, "KIND")), key=lambda kind: kind.RANK
)
"""In the order in which a model directory is offered to them."""
