"""One run of the recipe, and the pairs of commands that several of its stages share."""

import dataclasses
import functools
from collections.abc import Mapping
from pathlib import Path

from boostkit.errors import BoostkitError
from boostkit.features.extractor import Extractor
from boostkit.formats.config import join_options, read_config, show
from boostkit.formats.corpus.data_dir import DataDir
from boostkit.formats.corpus.dict_dir import UNKNOWN_WORD
from boostkit.formats.own.plan import EnsemblePlan
from boostkit.jobs.executors import Jobs
from boostkit.pipeline.boost.planning import plans
from boostkit.pipeline.boost.planning.facts import FILTERBANK, STATES, Facts, facts_of
from boostkit.pipeline.boost.planning.presets import PLAIN
from boostkit.pipeline.prepare.cmvn_stats import PRIOR_FRAMES
from boostkit.pipeline.prepare.own.language import FURTHER_TEXT
from boostkit.pipeline.prepare.own.untranscribed import PART
from boostkit.recipe.commands import Commands
from boostkit.recipe.decisions import Decisions, decide, measured
from boostkit.recipe.options import RecipeOptions

BOOST_SILENCE = 1.25
_PAD_SECONDS = 0.2
_THIS_RUN = ("start_from", "untranscribed")


@dataclasses.dataclass
class Work:
    """What a stage is given."""

    corpus: Path
    workdir: Path
    options: RecipeOptions
    given: Mapping[str, str]
    """The text of the options that the user has set, now or in an earlier run."""
    run: Commands
    jobs: Jobs

    @property
    def data(self) -> Path:
        """The folder of the data and lang directories."""
        return self.workdir / "data"

    @property
    def exp(self) -> Path:
        """The folder of the models."""
        return self.workdir / "exp"

    @property
    def start(self) -> Path:
        """The copy of what is needed of ``--start-from``."""
        return self.exp / "start"

    @property
    def untranscribed(self) -> Path | None:
        """The data directory of ``--untranscribed``."""
        if not self.options.untranscribed:
            return None
        if not (self.data / PART / "wav.scp").is_file():
            raise BoostkitError(
                f"--untranscribed {self.options.untranscribed} has not been prepared. "
                "Run stage 0 too."
            )
        return self.data / PART

    @functools.cached_property
    def chosen(self) -> Decisions:
        """The decisions, which need the prepared corpus."""
        return decide(self.workdir, self.options)

    def facts(self) -> Facts:
        """Measure the training data, once it has features. The user's options are facts too."""
        chosen, options = self.chosen, self.options
        facts = facts_of(chosen.train, self.jobs, is_adapted=chosen.adapt)
        if options.has_encoder or "front_end" in self.given:  # else an earlier run may have had one
            front_end = "encoder" if options.has_encoder else options.front_end
            facts = dataclasses.replace(facts, front_end=front_end)
        return dataclasses.replace(
            facts,
            is_word_list=chosen.is_word_list,
            has_filterbank=chosen.network_set == FILTERBANK,
            has_states=chosen.network_set == STATES,
        )

    def plan(self, ensemble: Path) -> EnsemblePlan:
        """Return an ensemble's plan. If an earlier release began one ensemble, both follow it."""
        begun = map(plans.stored_plan, (self.chosen.tuned, self.chosen.final))
        release = next((plan.release for plan in begun if plan and plan.release), "")
        earlier = plans.stored_plan(ensemble) or EnsemblePlan(PLAIN, release=release)
        return plans.suited_to(earlier, self.facts())

    def make_lang(self, dict_dir: Path, lang: Path) -> None:
        """Write a lang directory, and beside it one with the language model."""
        local, test = self.data / "local", lang.with_name(f"{lang.name}_test")
        self.run("prepare-lang", dict_dir, UNKNOWN_WORD, local / lang.name, lang)
        # An estimated model lacks only held-out words, but the user should hear what theirs lacks.
        is_theirs = (
            lang.name == "lang"
            and bool(self.options.lm)
            and not (self.data / FURTHER_TEXT).exists()
        )
        files = local / "lm.arpa.gz", local / "dict/lexicon.txt"
        (self.run.aloud() if is_theirs else self.run)("format-lm", lang, *files, test)

    def imitate(self, *directories: Path, **options: object) -> None:
        """Write a data directory whose recordings resemble those that ``transcribe`` will get."""
        config, pad = self.data / "local/mfcc.conf", _PAD_SECONDS * self.chosen.is_word_list
        self.run("imitate-recordings", *directories, mfcc_config=config, pad=pad, **options)

    def gather(self, *directories: Path, prior: Path | None = None, **options: object) -> None:
        """Imitate, and give the last directory its features."""
        if self.chosen.keeps_features:
            self.imitate(*directories, keep_features=True, **options)
            self.normalise(directories[-1], prior=prior)
        else:
            self.imitate(*directories, **options)
            self.make_features(directories[-1], prior=prior)

    def make_features(self, data: Path, *, prior: Path | None = None) -> None:
        """Compute and normalise the features of a data directory."""
        config, kind = self.data / "local/mfcc.conf", self.options.front_end
        if kind == "paper":
            self.run("make-plp", data, plp_config=config)
        else:
            self.run("make-mfcc" + "-pitch" * (kind == "mfcc_pitch"), data, mfcc_config=config)
        self.normalise(data, prior=prior)
        if self.chosen.network_set == FILTERBANK:
            given = {"feature_config": self._filterbank_config(config), "feature_set": FILTERBANK}
            self.run("make-feats", "filterbank", data, **given)

    def _filterbank_config(self, mfcc_config: Path) -> Path:
        shared = {n: v for n, v in read_config(mfcc_config).items() if n in vars(Extractor())}
        values = shared | {"add_pitch": show(self.chosen.has_pitch)}
        self.run.write(
            path := mfcc_config.with_name("filterbank.conf"), join_options(values).split()
        )
        return path

    def normalise(self, data: Path, *, prior: Path | None = None) -> None:
        """Each speaker's mean is drawn toward that of ``prior``, the training data, if given."""
        cmvn = dict[str, object]()
        if self.chosen.is_word_list:
            cmvn |= {"speech_only": True, "prior_frames": PRIOR_FRAMES}
        if prior:
            cmvn |= {"prior_frames": PRIOR_FRAMES, "prior_from": prior}
        if self.options.front_end == "paper":
            cmvn = {"per_utterance": True, "speech_only": True}
        self.run("compute-cmvn-stats", data, **cmvn)

    def train_monophones(
        self,
        data: Path,
        root: Path,
        exp: Path,
        most_utterances: int,
        *,
        quiet_is_silence: bool = False,
    ) -> None:
        """Write ``exp/mono`` and ``exp/mono_ali``, for a corpus that was prepared in ``root``."""
        run, lang, subset = self.run, root / "lang", data.with_name(f"{data.name}_mono")
        run("subset-data-dir", data, min(len(DataDir(data).utt2spk), most_utterances), subset)
        size = measured(root)["mono_gaussians"]
        options = {"totgauss": size, "quiet_is_silence": quiet_is_silence or None}
        run("train-mono", subset, lang, exp / "mono", boost_silence=BOOST_SILENCE, **options)
        run("align-si", data, lang, exp / "mono", exp / "mono_ali", boost_silence=BOOST_SILENCE)

    def train_triphones(
        self,
        data: Path,
        root: Path,
        exp: Path,
        *sizes: int,
        ali: Path | None = None,
        **options: object,
    ) -> None:
        """Go on from there, or from ``ali``, to ``exp/tri1``, of so many leaves and Gaussians."""
        directories = data, root / "lang", ali or exp / "mono_ali", exp / "tri1"
        self.run("train-deltas", *sizes, *directories, boost_silence=BOOST_SILENCE, **options)

    def boost(self, data: Path, ali: Path, ensemble: Path, **options: object) -> None:
        """Train an ensemble under the preset that suits the corpus."""
        chosen, plan = self.chosen, self.plan(ensemble)
        plans.keep(ensemble, plan)
        # train_boost would keep these from an earlier run.
        options |= {n: "" for n in _THIS_RUN if plan.given.get(n) and not options.get(n)}
        given = chosen.leaves, chosen.gaussians, data, chosen.lang, ali, ensemble
        self.run(
            "train-boost", *given, preset=plan.preset.name, rounds=self.options.rounds, **options
        )
