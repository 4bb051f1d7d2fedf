"""Stage 5: the error rates on the held-out speech and on any test set, and the report."""

import contextlib
import shlex
import shutil
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from boostkit.errors import BoostkitError
from boostkit.formats.backups import discard
from boostkit.formats.own.ensemble import read_ensemble
from boostkit.formats.own.stamp import stamp_file
from boostkit.formats.streams import write_bytes
from boostkit.jobs.progress import quietly, reached
from boostkit.jobs.stage import Stage
from boostkit.pipeline.ensemble.ensemble_scores import SCORED
from boostkit.pipeline.prepare.rescoring_model import kept_rescoring_model
from boostkit.recipe.decisions import ENSEMBLE, measured
from boostkit.recipe.units import decoding_language
from boostkit.recipe.work import Work

_RESULTS = ("text", "ctm", "wer", "results.txt", "scoring_kaldi/best_wer")
_SMALL_HOURS = 10  # with more speech, an encoder takes over an hour
_ENCODER_GAIN = (
    "A pretrained encoder may do better, but is slower. In Mboshi, --front-end openai/whisper-small"
    "\n  made 30% fewer character errors after 20 minutes of speech, and openai/whisper-base 14%"
    "\n  fewer after four hours. Both made about 4% fewer word errors."
)


class Trained(NamedTuple):
    """What the recipe made. An error rate is in percent, or None if it was not measured."""

    directory: Path
    """The ensemble."""
    dev_wer: float | None = None
    dev_cer: float | None = None
    test_wer: float | None = None
    test_cer: float | None = None


def so_far(work: Work) -> Trained:
    """Return what a run has that was stopped before measuring."""
    with contextlib.suppress(BoostkitError):
        settings = read_ensemble(work.chosen.tuned).settings
        return Trained(work.workdir / ENSEMBLE, settings.get("dev_wer"))
    return Trained(work.workdir / ENSEMBLE)


def _rates(work: Work, ensemble: Path, lang: Path, part: str) -> tuple[float, float]:
    """Decode a part of the corpus, and return its word and character error rates."""
    files, out = work.data / f"{part}_files", ensemble / f"decode_{part}"
    print(f"The {part} set, by {ensemble}:", flush=True)
    options = {"rescore": kept_rescoring_model(ensemble)}
    words = work.run("decode-boost", ensemble, lang, files, out, **options)
    characters = work.run("compute-wer", out / "reference.txt", out / SCORED, cer=True, mode="all")
    reached(part)
    return words.wer, characters.wer


def _test_rates(work: Work) -> tuple[float, float]:
    """Treat the test set as ``transcribe`` would, with the final ensemble and its language."""
    data, chosen, files = work.data, work.chosen, work.data / "test_files"
    if not (data / "test/text").is_file():
        raise BoostkitError(f"--test {work.options.test} has not been prepared. Run stage 0 too.")
    work.imitate(data / "test", files)
    work.make_features(files, prior=data / "all" if chosen.train_on_dev else chosen.train)
    if work.options.has_encoder:
        work.run("make-encoder-feats", files, like=chosen.train)
    lang = decoding_language(work, chosen.units, with_dev=chosen.train_on_dev)
    return _rates(work, chosen.final, lang, "test")


def _written(decoded: Path) -> int:
    return max((path.stat().st_mtime_ns for path in decoded.glob("lat.*.gz")), default=0)


def _reuse_dev_lattices(tuned: Path) -> None:
    """Start the dev set's decode directory from tuning's searches. One that differs is redone."""
    for learner in read_ensemble(tuned).learners:
        source = tuned / learner.path / "dev/0"
        target = (tuned / "decode_dev" / learner.path).resolve()  # decoding leaves a link there
        if not stamp_file(source, "decode").is_file():
            continue
        if not target.exists():
            shutil.copytree(source, target, symlinks=True)
        elif _written(source) > _written(target):  # the ensemble has been trained again
            files = [path for path in source.glob("[!.]*") if path.is_file()]
            discard(*{*target.glob("lat.*.gz"), *(target / path.name for path in files)})
            for path in (*files, stamp_file(source, "decode")):
                shutil.copy2(path, target)


def _copy_dev_results(tuned: Path, final: Path) -> None:
    """Put the dev set's words and figures where scripts look for them: in the final ensemble."""
    sources = [tuned / "decode_dev" / name for name in _RESULTS]
    with quietly(), Stage(final / "decode_dev", "copy_results", sources) as stage:
        if not stage.done:
            for name, source in zip(_RESULTS, sources, strict=True):
                write_bytes(stage.output / name, source.read_bytes())


def _could_use_encoder(work: Work) -> bool:
    is_small = float(measured(work.data).get("hours", 0)) < _SMALL_HOURS
    is_plain = work.chosen.has_network and not work.options.has_encoder
    return is_small and is_plain and find_spec("torch") is not None


def measuring(work: Work) -> Trained:
    """Decode the held-out speech and any test set, and write the report."""
    chosen = work.chosen
    if chosen.has_network:  # without MMI, the learners are those that searched
        _reuse_dev_lattices(chosen.tuned)
    dev = _rates(work, chosen.tuned, chosen.lang_test, "dev")
    if chosen.tuned != chosen.final:
        _copy_dev_results(chosen.tuned, chosen.final)
    test = _test_rates(work) if work.options.test else None
    decodes = [chosen.final / "decode_test"] * bool(test) + [chosen.tuned / "decode_dev"]
    work.run("report", chosen.final, *decodes, output=work.workdir / "report.html")
    print(f"\nDev set: WER {dev[0]:.2f}%, CER {dev[1]:.2f}%.")
    if chosen.is_word_list:
        print("  The learners were chosen on these clips and on joined ones.")
    print("  The vote was tuned on this speech, so it may make more errors on new recordings.")
    if chosen.train_on_dev:
        print("  These figures are from before the ensemble learnt this speech too.")
    if test:
        print(f"Test set: WER {test[0]:.2f}%, CER {test[1]:.2f}%.")
    if _could_use_encoder(work):
        print(_ENCODER_GAIN)
    print(f"To use it: boostkit transcribe {shlex.quote(str(chosen.final))} AUDIO...")
    return Trained(chosen.final, *dev, *test or ())
