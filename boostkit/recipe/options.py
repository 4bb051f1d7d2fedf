"""The recipe's options, and the record of them that spares repeating them."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path

from boostkit.formats.config import apply_options, join_options, read_config
from boostkit.formats.text import write_lines
from boostkit.jobs.executors import JobCountOption
from boostkit.local.prepare_custom import CustomOptions
from boostkit.options import option, redeclared
from boostkit.pipeline.boost.planning.plans import rebased, tell_kept

_RECORD = "options.conf"
_UNSTORED = ("stage", "stop_stage")


@dataclasses.dataclass(frozen=True)
class RecipeOptions(JobCountOption, CustomOptions):
    """Those of ``prepare_custom``, which are passed on to it, and those of training."""

    lexicon: Path | None = option(None, "a word and its phones on each line; else letters are used")
    rescore: Path | None = option(None, "a larger ARPA model, for a second pass")
    front_end: str = option(
        "mfcc",
        "mfcc (which adds pitch if the spelling has tones), mfcc_pitch, paper, or a pretrained "
        "speech encoder such as openai/whisper-tiny",
    )
    adapt: bool | None = option(None, "adapt to speakers (default: if they have enough speech)")
    word_list: bool | None = option(
        None, "treat the corpus as a word list (default: if most utterances are single words)"
    )
    train_on_dev: bool | None = option(
        None, "after tuning, learn from the held-out speech too (default: without --dev)"
    )
    leaves: int | None = option(None, "pdfs of each learner (default: by the hours)", least=1)
    gaussians: int | None = option(None, "Gaussians of each learner (default: likewise)", least=1)
    rounds: int | None = redeclared(
        CustomOptions, "rounds", None, "most learners (default: as the preset has it)"
    )
    start_from: Path | None = option(
        None, "an earlier ensemble, even WORKDIR's own: it aligns, and its networks go on learning"
    )
    stage: int = option(0, "first stage to run")
    stop_stage: int = option(100, "last stage to run")

    @property
    def has_encoder(self) -> bool:
        """Whether the front end is a pretrained model."""
        return self.front_end not in ("mfcc", "mfcc_pitch", "paper")


def with_recorded(typed: Mapping[str, str], workdir: Path) -> tuple[RecipeOptions, dict[str, str]]:
    """Complete the typed options from earlier runs. Also return the text of those that are set."""
    path, usual = workdir / _RECORD, RecipeOptions()
    recorded = read_config(path) if path.is_file() else {}
    kept = {name: text for name, text in recorded.items() if name not in typed}
    kept = rebased(kept, RecipeOptions, workdir, Path())
    given = kept | {name: text for name, text in typed.items() if name in vars(usual)}
    options = apply_options(usual, given, path)
    tell_kept(kept, usual, path)
    return options, given


def recorded_path(name: str, workdir: Path) -> Path | None:
    """Return the real path that an earlier run was given for an option."""
    text = read_config(path).get(name) if (path := workdir / _RECORD).is_file() else None
    return (workdir / text).resolve() if text else None


def record(given: Mapping[str, str], workdir: Path) -> None:
    """Store the options for later runs, with paths relative to the work directory."""
    stored = {name: text for name, text in given.items() if name not in _UNSTORED}
    if Path(stored.get("front_end", ""), "config.json").is_file() and stored.get("front_end"):
        stored["front_end"] = str(Path(stored["front_end"]).absolute())
    stored = rebased(stored, RecipeOptions, Path(), workdir)
    write_lines(workdir / _RECORD, (join_options({name: stored[name]}) for name in sorted(stored)))
