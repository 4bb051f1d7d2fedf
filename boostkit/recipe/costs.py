"""What each step of the recipe costs, for the estimate of its time."""

from collections.abc import Iterator
from pathlib import Path

from boostkit import jit
from boostkit.features.encoder import EncoderOptions
from boostkit.formats.corpus.data_dir import DataDir
from boostkit.formats.own.network import NAME
from boostkit.pipeline.boost.boost_options import GuessOptions
from boostkit.pipeline.boost.guessing.teachers import GUESSES
from boostkit.pipeline.boost.planning import presets
from boostkit.pipeline.train.network_options import DeepOptions
from boostkit.recipe.decisions import CHOSEN_UNITS, measured
from boostkit.recipe.timing import TimedStep
from boostkit.recipe.work import Work
from boostkit.search import decoder

# CPU seconds for an hour of speech.
_SPECTRA, _PITCH = 2.0, 8.0
_ENCODER, _ENCODER_SIZE = 60.0, 4 * 384**2  # for whisper-tiny's layers and squared width
_MONOPHONES, _ALIGNING, _BRIEF_SYSTEM, _FULL_SYSTEM = 22.0, 1.5, 5.0, 9.0
_BRIEF_ROUND, _FULL_ROUND, _DECODING = 12.5, 45.0, 55.0
_EPOCH, _EPOCH_UNITS = 14.0, 192  # for a network of so many units in a layer
_MMI, _VOTING = 4.0, 10.0  # on top of an epoch, and of decoding
# CPU seconds, whatever the hours.
_TRIAL, _TUNING, _REPORT, _COMPILING = 30.0, 8.0, 10.0, 60.0
_FRAMES_AN_HOUR = 360_000


def _hours(data: Path) -> dict[str, float]:
    """Return those of each part of the corpus, by their words where they were not measured."""
    names = [name for name in ("train", "dev", "test") if (data / name / "text").is_file()]
    words = {name: sum(map(len, DataDir(data / name).text.values())) for name in names}
    hours = float(measured(data).get("hours", 0)) or words["train"] / 7000
    return {name: hours * count / max(words["train"], 1) for name, count in words.items()}


def _untranscribed_hours(work: Work) -> float:
    if not work.untranscribed:
        return 0.0
    spans = map(str.split, DataDir(work.untranscribed).table("segments").values())
    return sum(float(end) - float(start) for _, start, end in spans) / 3600


def _encoder_cost(work: Work) -> float:
    if not work.options.has_encoder:
        return 0.0
    config = EncoderOptions(model=work.options.front_end).model_files.config
    layers = config.get("encoder_layers") or config.get("num_hidden_layers", 0)
    width = config.get("d_model") or config.get("hidden_size", 0)
    return float(_ENCODER * layers * width**2 / _ENCODER_SIZE)


def _epochs(hours: float, learner: Path, *, goes_on: bool) -> Iterator[TimedStep]:
    frames = max(round(hours * _FRAMES_AN_HOUR), 1)
    size = DeepOptions(start_from=learner if goes_on else None).settled(frames)
    for epoch in range(1, size.epochs + 1):
        cost = _EPOCH * (size.units / _EPOCH_UNITS) ** 1.5 + _MMI * size.has_mmi(epoch)
        yield TimedStep(f"epoch {epoch}", cost * hours, learner / NAME, is_matrix_work=True)


def _lessons(work: Work, hours: float, exp: Path, *, labels: bool) -> Iterator[TimedStep]:
    """The rounds on untranscribed speech, as if each gained enough for the next to follow."""
    more, first = _untranscribed_hours(work), (work.options.rounds or 2) + 1
    for number in range(first, first + GuessOptions().untranscribed_rounds * bool(more)):
        if labels:
            guesses = exp / str(number) / GUESSES / "num_jobs"
            yield TimedStep("guesses", (_DECODING + _VOTING) * more, guesses)
        yield from _epochs(hours + more, exp / str(number), goes_on=not labels)


def _rounds(work: Work, hours: float, exp: Path, *, goes_on: bool) -> Iterator[TimedStep]:
    chosen, options = work.chosen, work.options
    if not chosen.has_network:
        count = options.rounds or (presets.ENCODER if options.has_encoder else presets.PLAIN).rounds
        for number in range(1, (count or 3) + 1):
            yield TimedStep(f"round {number}", _FULL_ROUND * hours, exp / f"{number}/final.mdl")
        return
    yield TimedStep("round 1", _BRIEF_ROUND * hours, exp / "1/final.mdl")
    for number in range(2, (options.rounds or presets.NETWORK.rounds or 0) + 1):
        yield from _epochs(hours, exp / str(number), goes_on=goes_on)
        yield TimedStep(f"round {number}", 0.0)


def steps_of(work: Work) -> dict[int, list[TimedStep]]:
    """List the steps of each stage that follows the preparation."""
    chosen, data, exp, hours = work.chosen, work.data, work.exp, _hours(work.data)
    dev, test = hours.get("dev", 0), hours.get("test", 0) * bool(work.options.test)
    train = hours["train"] * (4 if chosen.is_word_list else 1)  # with its copies and pauses
    features = (_SPECTRA + _PITCH * chosen.has_pitch) * (1 + chosen.has_network)
    encoder, tuning = _encoder_cost(work), chosen.tuned / "ensemble.json"
    heard = train + dev + _untranscribed_hours(work)
    system = train * (_BRIEF_SYSTEM if chosen.has_network else _FULL_SYSTEM)
    systems = 2 if chosen.adapt else int(chosen.has_network)
    goes_on = bool(work.options.start_from)
    has_trial = measured(data).get("units") == "auto" and not goes_on
    learners = work.options.rounds or (2 if chosen.has_network else 3)
    compiling, decoding = _COMPILING * (not jit.has_cache(decoder)), _DECODING * learners
    boosting = [
        TimedStep("alignments", systems * system, chosen.ali / "num_jobs"),
        TimedStep("encoder", encoder * heard, chosen.tuned / "1/final.mdl", is_matrix_work=True),
        TimedStep("units", _TRIAL * has_trial, data / CHOSEN_UNITS),
        *_rounds(work, train, chosen.tuned, goes_on=goes_on),
        *_lessons(work, train, chosen.tuned, labels=True),
        TimedStep("tuning", decoding * dev + _TUNING + compiling / 2, tuning),
    ]
    if chosen.train_on_dev:
        boosting += _rounds(work, train + dev, chosen.final, goes_on=True)
        boosting += _lessons(work, train + dev, chosen.final, labels=False)
    monophones = _MONOPHONES * min(train, 0.7) * (not goes_on) + _ALIGNING * train + compiling / 2
    return {
        1: [TimedStep("features", features * heard, chosen.tune / "cmvn.scp")],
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
