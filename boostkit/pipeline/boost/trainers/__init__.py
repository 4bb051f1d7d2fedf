"""One module per kind of trainer. Each defines ``KINDS``: its names, and their ``Trainer``."""

import importlib
import pkgutil
import re

from boostkit.errors import BoostkitError
from boostkit.pipeline.boost.rounds import Run, Trainer

# An empty --frame-weights is the earlier way to say this.
_UNWEIGHTED = re.compile(
    r"\s--(?:unweighted(?:[= ](true|false))?|frame[-_]weights(?:=|[= ]''|[= ]\"\"))(?!\S)"
)


def kinds() -> dict[str, type[Trainer]]:
    """Return the trainers by name."""
    names = (f"{__name__}.{found.name}" for found in pkgutil.iter_modules(__path__))
    modules = map(importlib.import_module, names)
    return {name: kind for module in modules for name, kind in getattr(module, "KINDS", {}).items()}


def parse_learners(run: Run, text: str) -> list[Trainer]:
    """Read ``--learners``: entries of the form ``KIND[@FEATURES] [OPTIONS]``, joined by ``;``."""
    known, trainers = kinds(), []
    for entry in filter(str.strip, text.split(";")):
        found = re.fullmatch(r"\s*([\w-]+)(?:@(\w[\w.-]*))?(\s+--.*)?\s*", entry, re.DOTALL)
        if not found or found[1] not in known:
            raise BoostkitError(
                f"--learners: cannot read '{entry.strip()}'. Write KIND[@FEATURES] [OPTIONS], with "
                f"a semicolon between rounds. The kinds are {', '.join(sorted(known))}."
            )
        own = found[3] or ""
        declines = any(value != "false" for value in _UNWEIGHTED.findall(own))
        trainer = known[found[1]](run, found[1], found[2] or "", _UNWEIGHTED.sub("", own), declines)
        trainer.features(run.data)
        trainers.append(trainer)
    if not trainers:
        raise BoostkitError("--learners names no kind of learner.")
    return trainers
