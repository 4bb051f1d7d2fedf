"""What the recipe decides from the prepared corpus, the user's options and any earlier run."""

import dataclasses
from pathlib import Path
from typing import NamedTuple

from boostkit.errors import BoostkitError
from boostkit.formats.corpus.data_dir import DataDir
from boostkit.formats.text import read_joined, read_keyed
from boostkit.pipeline.boost.planning import plans, releases
from boostkit.pipeline.boost.planning.facts import ENCODER_SETS, FILTERBANK, STATES
from boostkit.recipe.options import RecipeOptions
from boostkit.spelling.orthography import Orthography

ENSEMBLE = "exp/frame-anyboost"
CHOSEN_UNITS = "local/units"
_FEW_SPEAKERS = 10
_RETRY_BEAM = 200
_ALIGNING_GAUSSIANS = 6  # for each leaf
_BRIEF: dict[str, object] = {"num_iters": 18, "max_iter_inc": 12, "realign_iters": "5 9 13 17"}


class Start(NamedTuple):
    """What boosting starts from, by its place in the work directory."""

    adapt: bool
    lang: str
    is_first_release: bool


def start_of(workdir: Path, adapt: bool | None, *, usually: bool) -> Start:
    """An ensemble that has been begun goes on from the same system, unless ``adapt`` is given."""
    exp = workdir / ENSEMBLE
    plan = plans.stored_plan(exp)
    is_first = bool(plan and plan.release == releases.FIRST)
    if adapt is None:
        adapt = (workdir / "exp/tri3b_ali").exists() if (exp / "1").exists() else usually
    return Start(adapt, "data/lang" if is_first and not adapt else "data/lang_prons", is_first)


@dataclasses.dataclass(frozen=True)
class Decisions:
    """The sizes, the treatment of the speech, and the directories that follow from it."""

    leaves: int
    gaussians: int
    mono_utterances: int
    unit: str
    """Of the error rate: word or character."""
    adapt: bool
    is_released: bool
    """Whether an earlier release began the work, which then goes on as it would have."""
    is_word_list: bool
    network_set: str
    """The feature set that a deep network reads, or nothing."""
    has_pitch: bool
    """Of the network. The mixtures gain nothing from it."""
    train_on_dev: bool
    train: Path
    tune: Path
    """In ``dev_files`` and ``dev_varied``, as in ``transcribe``, each file is a speaker."""
    lang: Path
    model: Path
    """The system whose alignments boosting starts from."""
    tuned: Path
    """The ensemble that is tuned and measured."""
    final: Path

    @property
    def has_network(self) -> bool:
        """Whether a deep network is the main learner. The mixtures then need only align well."""
        return bool(self.network_set)

    @property
    def encoder_sets(self) -> tuple[str, ...]:
        """The feature sets that an encoder is to give."""
        return (STATES,) if self.has_network else ENCODER_SETS

    @property
    def keeps_features(self) -> bool:
        """Whether copies of data directories share features, which padded clips cannot."""
        return not (self.is_word_list or self.is_released)

    @property
    def aligner(self) -> str:
        """The command that aligns with ``model``."""
        return "align-fmllr" if self.adapt else "align-si"

    @property
    def aligning(self) -> dict[str, object]:
        """Options of every alignment. A wide second try keeps noisy speech in the training."""
        return {} if self.is_released else {"retry_beam": _RETRY_BEAM}

    @property
    def first_sizes(self) -> tuple[int, int]:
        """The leaves and Gaussians of the systems that come before boosting."""
        most = _ALIGNING_GAUSSIANS * self.leaves if self.has_network else self.gaussians
        return self.leaves, min(self.gaussians, most)

    @property
    def schedule(self) -> dict[str, object]:
        """Options of the systems that come before boosting."""
        return self.aligning | (_BRIEF if self.has_network else {})

    @property
    def ali(self) -> Path:
        """The alignments of ``train`` by ``model``."""
        return self.model.with_name(f"{self.model.name}_ali")

    @property
    def units(self) -> str:
        """Those of the language model, once the stage of boosting has chosen them."""
        return next(
            (read_joined(path).strip() for path in self.lang.parent.glob(CHOSEN_UNITS)), "words"
        )

    def lang_of(self, units: str) -> Path:
        """Name the lang directory with a language model of the training transcripts."""
        return self.lang.with_name(
            f"{self.lang.name if units == 'words' else 'lang_' + units}_test"
        )

    @property
    def lang_test(self) -> Path:
        """The lang directory to tune and measure with."""
        return self.lang_of(self.units)


def measured(root: Path) -> dict[str, str]:
    """Return what ``prepare_custom`` found of the corpus in a folder."""
    if not (path := root / "local/sizes").is_file():
        raise BoostkitError(f"{root.parent} has no prepared corpus. Run stage 0 first.")
    return read_keyed(path)


def decide(workdir: Path, options: RecipeOptions) -> Decisions:
    """Settle whatever the options leave open."""
    data, exp = workdir / "data", workdir / "exp"
    found = measured(data)
    start = start_of(workdir, options.adapt, usually=found.get("adapt") != "false")
    is_list, on_dev = options.word_list, options.train_on_dev
    if is_list is None:
        is_list = found.get("word_list") == "true"
    is_list &= not start.is_first_release
    is_released = releases.began_work(data)
    has_network = options.front_end != "paper" and not (is_list or is_released)
    if options.untranscribed and not has_network:  # its labels would not fit the new trees
        if on_dev:
            raise BoostkitError(
                "--train-on-dev cannot go with --untranscribed for a word list, the paper's "
                "features, or work that version 0.1.0 began. Leave it out."
            )
        on_dev = False
    if on_dev is None:
        are_few = len(set(DataDir(data / "train").utt2spk.values())) < _FEW_SPEAKERS
        on_dev = not options.dev and (not is_released or (is_list and are_few))
    has_tones = Orthography.of(data / "local/dict").has_tones and not is_released
    tune = "dev" if start.is_first_release else "dev_varied" if is_list else "dev_files"
    return Decisions(
        leaves=options.leaves or int(found["network_leaves" if has_network else "leaves"]),
        gaussians=options.gaussians or int(found["gaussians"]),
        mono_utterances=int(found["mono_utterances"]),
        unit=found.get("unit", "word"),
        adapt=start.adapt,
        is_released=is_released,
        is_word_list=is_list,
        network_set=(STATES if options.has_encoder else FILTERBANK) * has_network,
        has_pitch=has_tones or options.front_end == "mfcc_pitch",
        train_on_dev=on_dev,
        train=data / ("train_varied" if is_list else "train"),
        tune=data / tune,
        lang=workdir / start.lang,
        model=exp / ("tri3b" if start.adapt else "tri2b" if has_network else "tri1"),
        tuned=exp / "held-out" if on_dev else workdir / ENSEMBLE,
        final=workdir / ENSEMBLE,
    )
