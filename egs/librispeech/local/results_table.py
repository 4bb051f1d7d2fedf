#!/usr/bin/env python3
r"""Print the tables that compare boosting methods, with bootstrap intervals.

Each EXP is an ensemble that train_boost made with --dev DEV, and that decode_boost has decoded
into EXP/decode_NAME, where NAME is that of TEST. The first is the one under study. Each --singles
is such an ensemble too, of which only learner 1 is shown. Every row gets the same consensus
decoding, with the LM weight, penalty and posterior scale that suit it on DEV. The baseline is
learner 1 of the first EXP, or the learner of --baseline that does best on DEV. If another of those
does better on TEST, the ensembles are compared with that one too.

Example:
  boostkit results-table --singles exp/large data/dev data/test data/lang_test \
    exp/frame-anyboost exp/bagging exp/uniform
"""

import dataclasses
from pathlib import Path

from boostkit.boosting.system_weights import shares
from boostkit.cli import run
from boostkit.errors import BoostkitError
from boostkit.formats.own.ensemble import read_ensemble, read_round
from boostkit.options import Options, option
from boostkit.pipeline.boost.weights_dir import get_system_weights
from boostkit.pipeline.combine.comparison import System, TunedComparison
from boostkit.scoring.details import columns

TASK = "Score"


@dataclasses.dataclass(frozen=True)
class TablesOptions(Options):
    """What is compared."""

    singles: str = option("", "ensembles, joined by commas, whose learner 1 is shown alone")
    baseline: Path | None = option(None, "an ensemble of unweighted learners, such as a control")
    rounds: int = option(3, "learners of each ensemble in the comparisons", least=1)


def whole(exp: Path, test: Path) -> System:
    """Return all learners, under the system weights that the ensemble has."""
    ensemble = read_ensemble(exp)
    if "chosen_iterations" not in ensemble.settings:
        raise BoostkitError(f"{exp} has no dev lattices. Run train_boost with --dev.")
    chosen = zip(ensemble.learners, ensemble.settings["chosen_iterations"], strict=False)
    on_dev = ensemble.settings.get("dev_lattices") or [f"{one.path}/dev/{n}" for one, n in chosen]
    on_test = [exp / f"decode_{test.absolute().name}" / one.path for one in ensemble.learners]
    return System(
        [exp / path for path in on_dev],
        [path / "rescored" if ensemble.settings.get("rescore") else path for path in on_test],
        [learner.system_weight for learner in ensemble.learners],
    )


def part(system: System, start: int, end: int) -> System:
    """Return some learners, under equal weights."""
    return System(system.dev[start:end], system.test[start:end], [1.0] * (end - start))


def by_round(comparison: TunedComparison, systems: dict[Path, System]) -> list[str]:
    """List each learner alone and the ensemble after it."""
    rows = [["Method", "Round", "Share", "MMI", "Alone: dev", "test", "Together: dev", "test"]]
    for exp, system in systems.items():
        iterations = read_ensemble(exp).settings["chosen_iterations"]
        for n in range(1, len(system.dev) + 1):
            share = read_round(exp / f"{n - 1}/weights").effective_share if n > 1 else 1.0
            outcomes = [comparison.outcome(part(system, start, n)) for start in (n - 1, 0)]
            wers = [f"{wer:.2f}" for one in outcomes for wer in (one.dev_wer, one.test.wer)]
            rows.append(
                [exp.name * (n == 1), str(n), f"{share:.2f}", str(iterations[n - 1]), *wers]
            )
    return columns(rows, 1)


def main(
    dev: Path, test: Path, lang_test: Path, exp: list[Path], *, options: TablesOptions
) -> None:
    comparison, count = TunedComparison(dev, test, lang_test), options.rounds
    systems = {path: whole(path, test) for path in exp}
    if short := [path for path, system in systems.items() if len(system.dev) < count]:
        raise BoostkitError(f"{short[0]} has under {count} learners. Lower --rounds.")
    studied, name = systems[exp[0]], exp[0].name
    singles = {"baseline: learner 1": part(studied, 0, 1)}
    luckiest = {}
    if options.baseline:
        control = whole(options.baseline, test)
        alone = [part(control, n, n + 1) for n in range(len(control.dev))]
        best = min(alone, key=lambda one: comparison.outcome(one).dev_wer)
        singles = {f"baseline: {options.baseline.name} {alone.index(best) + 1}": best}
        if (other := min(alone, key=lambda one: comparison.outcome(one).test.wer)) != best:
            luckiest = {f"{options.baseline.name} {alone.index(other) + 1}": other}
    for path in map(Path, filter(None, options.singles.split(","))):
        singles[f"one model: {path.name}"] = part(whole(path, test), 0, 1)
    ensembles = {
        f"{path.name}, {count}": part(system, 0, count) for path, system in systems.items()
    }
    longest = {f"{name}, {len(studied.dev)}": part(studied, 0, len(studied.dev))}

    weighted = {"equal": (ours := part(studied, 0, count))}
    folders = [exp[0] / f"{n}/weights" for n in range(1, count + 1)]
    for label in ("AdaW", "AnyW"):
        weights = shares(get_system_weights(folders, label.lower()))
        weighted[f"{label}: " + " ".join(f"{w:.2f}" for w in weights)] = ours._replace(
            weights=weights
        )

    rivals = {label: one for label, one in (singles | ensembles).items() if one != ours}
    sections = {
        "Each learner, and the ensemble after each round": by_round(comparison, systems),
        "Against the baseline": comparison.table(singles | ensembles | longest),
        f"The others against {name}": comparison.table({f"{name}, {count}": ours} | rivals),
        f"System weights of {name}": comparison.table(weighted),
    }
    if any(max(one.weights) > 1.01 * min(one.weights) for one in systems.values()):
        as_tuned = {f"{path.name}, {len(one.dev)}": one for path, one in systems.items()}
        title = "Whole ensembles, under the system weights that they have"
        sections[title] = comparison.table(singles | as_tuned)
    if luckiest:
        title = "Against the single model that does best on test"
        sections[title] = comparison.table(luckiest | ensembles | longest)
    print("\n\n".join("\n".join([title, "", *lines]) for title, lines in sections.items()))


if __name__ == "__main__":
    run(main)
