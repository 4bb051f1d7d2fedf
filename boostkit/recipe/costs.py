"""What each step of the recipe costs, for the estimate of its time."""

from collections.abc import Iterator
from pathlib import Path

from boostkit import jit
from boostkit.formats.corpus.data_dir import DataDir
from boostkit.formats.own.network import NAME
from boostkit.pipeline.boost.planning import presets
from boostkit.pipeline.train.network_options import DeepOptions
from boostkit.recipe.decisions import CHOSEN_UNITS, measured
from boostkit.recipe.timing import TimedStep
from boostkit.recipe.work import Work
from boostkit.search import decoder

# CPU seconds for an hour of speech.
_SPECTRA, _PITCH, _ENCODER = 2.0, 8.0, 60.0
_MONOPHONES, _ALIGNING, _BRIEF_SYSTEM, _FULL_SYSTEM = 22.0, 1.5, 5.0, 9.0
_BRIEF_ROUND, _FULL_ROUND, _DECODING = 12.5, 45.0, 55.0
_EPOCH, _EPOCH_UNITS = 14.0, 192  # for a network of so many units in a layer
# CPU seconds, whatever the hours.
_TRIAL, _TUNING, _REPORT, _COMPILING = 30.0, 8.0, 10.0, 60.0
_FRAMES_AN_HOUR = 360_000


def _hours(data: Path) -> dict[str, float]:
    """Return those of each part of the corpus, by their words where they were not measured."""
    names = [name for name in ("train", "dev", "test") if (data / name / "text").is_file()]
    words = {name: sum(map(len, DataDir(data / name).text.values())) for name in names}
    hours = float(measured(data).get("hours", 0)) or words["train"] / 7000
    return {name: hours * count / max(words["train"], 1) for name, count in words.items()}


def _rounds(work: Work, hours: float, exp: Path, *, goes_on: bool) -> Iterator[TimedStep]:
    chosen, options = work.chosen, work.options
    if not chosen.has_network:
        count = options.rounds or (presets.ENCODER if options.has_encoder else presets.PLAIN).rounds
        for number in range(1, (count or 3) + 1):
            yield TimedStep(f"round {number}", _FULL_ROUND * hours, exp / f"{number}/final.mdl")
        return
    yield TimedStep("round 1", _BRIEF_ROUND * hours, exp / "1/final.mdl")
    start = chosen.tuned if goes_on else None
    size = DeepOptions(start_from=start).settled(max(round(hours * _FRAMES_AN_HOUR), 1))
    seconds = _EPOCH * hours * (size.units / _EPOCH_UNITS) ** 1.5
    for number in range(2, (options.rounds or presets.NETWORK.rounds or 0) + 1):
        for epoch in range(1, size.epochs + 1):
            yield TimedStep(
                f"epoch {epoch}", seconds, exp / str(number) / NAME, is_matrix_work=True
            )
        yield TimedStep(f"round {number}", 0.0)


def steps_of(work: Work) -> dict[int, list[TimedStep]]:
    """List the steps of each stage that follows the preparation."""
    chosen, data, exp, hours = work.chosen, work.data, work.exp, _hours(work.data)
    dev, test = hours.get("dev", 0), hours.get("test", 0) * bool(work.options.test)
    train = hours["train"] * (4 if chosen.is_word_list else 1)  # with its copies and pauses
    features = (_SPECTRA + _PITCH * chosen.has_pitch) * (1 + chosen.has_network)
    encoder = _ENCODER * work.options.has_encoder
    system = train * (_BRIEF_SYSTEM if chosen.has_network else _FULL_SYSTEM)
    systems = 2 if chosen.adapt else int(chosen.has_network)
    goes_on = bool(work.options.start_from)
    has_trial = measured(data).get("units") == "auto" and not goes_on
    learners = work.options.rounds or (2 if chosen.has_network else 3)
    compiling, decoding = _COMPILING * (not jit.has_cache(decoder)), _DECODING * learners
    boosting = [
        TimedStep(
            "alignments", systems * system + encoder * (train + dev), chosen.ali / "num_jobs"
        ),
        TimedStep("units", _TRIAL * has_trial, data / CHOSEN_UNITS),
        *_rounds(work, train, chosen.tuned, goes_on=goes_on),
        TimedStep(
            "tuning", decoding * dev + _TUNING + compiling / 2, chosen.tuned / "ensemble.json"
        ),
    ]
    if chosen.train_on_dev:
        boosting += _rounds(work, train + dev, chosen.final, goes_on=True)
    monophones = _MONOPHONES * min(train, 0.7) * (not goes_on) + _ALIGNING * train + compiling / 2
    return {
        1: [TimedStep("features", features * (train + dev), chosen.tune / "cmvn.scp")],
        2: [TimedStep("monophones", monophones, exp / "mono_ali/num_jobs")],
        3: [TimedStep("triphones", system * (not goes_on), exp / "tri1_ali/num_jobs")],
        4: boosting,
        5: [
            TimedStep("dev", decoding * dev / 2 + _REPORT, chosen.tuned / "decode_dev/wer"),
            TimedStep(
                "test", (features + encoder + decoding) * test, chosen.final / "decode_test/wer"
            ),
        ],
    }
