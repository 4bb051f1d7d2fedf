"""Training one network on what an ensemble makes of some speech.

``OUT/speech/N`` has the labels of the Nth data directory, and what was needed to find them.
"""

import dataclasses
import logging
import shutil
from collections.abc import Sequence
from pathlib import Path

from boostkit.errors import BoostkitError
from boostkit.features.extractor import Extractor
from boostkit.features.filterbank import FilterbankOptions
from boostkit.features.pipeline import AS_STORED
from boostkit.formats.config import join_options, show
from boostkit.formats.corpus.data_dir import DataDir
from boostkit.formats.own.ensemble import Ensemble, LearnerEntry, read_ensemble, write_ensemble
from boostkit.formats.own.plan import EnsemblePlan, Preset
from boostkit.jobs.executors import Jobs
from boostkit.jobs.progress import quietly
from boostkit.jobs.stage import locked
from boostkit.options import Options, option, recast
from boostkit.pipeline.boost import language
from boostkit.pipeline.boost.boost_options import LoopOptions
from boostkit.pipeline.boost.guessing.hearing import checked_on, hear
from boostkit.pipeline.boost.guessing.trust import write_guesses
from boostkit.pipeline.boost.learner_decoding import DecodedLearner, LearnerDecoding
from boostkit.pipeline.boost.loop import Boosted, boost
from boostkit.pipeline.boost.planning import plans, presets
from boostkit.pipeline.boost.planning.facts import FILTERBANK
from boostkit.pipeline.boost.portable import features_for, kept_extractors
from boostkit.pipeline.boost.rounds import Member, Run, Sample
from boostkit.pipeline.boost.trainers.network import DeepNetwork
from boostkit.pipeline.decode.alignment_dir import (
    AlignDirOptions,
    AlignFmllrOptions,
    align_directory,
)
from boostkit.pipeline.decode.decode_dir import GuidedOptions
from boostkit.pipeline.prepare.cmvn_stats import CmvnStatsOptions
from boostkit.pipeline.prepare.extraction import OutputOptions
from boostkit.pipeline.prepare.feature_sets import make_feature_sets
from boostkit.pipeline.prepare.own.untranscribed import PART, prepare_untranscribed
from boostkit.pipeline.store.model_dir import ModelDir
from boostkit.pipeline.train.network_training import FurtherSpeech, train_network
from boostkit.pipeline.train.soft_labels import SOFT, write_soft_labels

log = logging.getLogger(__name__)

_RETRY_BEAM = 200.0


@dataclasses.dataclass(frozen=True)
class DistillOptions(Options):
    """The student, and what is not to be taken from the ensemble."""

    features: str = option(FILTERBANK, "what the student reads: this, or a set of the ensemble's")
    student_opts: str = option("", "options of a deep-tdnn, such as '--epochs 10'")
    dev: Path | None = option(
        None, "held-out data to tune on (default: the ensemble's, unless it is among DATA)"
    )
    lang: Path | None = option(
        None, "lang directory for the transcripts (default: the one the ensemble was trained with)"
    )


@dataclasses.dataclass(frozen=True)
class _Teachers:
    exp: Path
    ensemble: Ensemble
    lang: Path
    test_lang: Path
    jobs: Jobs

    def _model(self, index: int) -> ModelDir:
        return ModelDir(self.exp / self.ensemble.learners[index].path)

    @property
    def voters(self) -> dict[int, float]:
        return {n: w for n, one in enumerate(self.ensemble.learners) if (w := one.system_weight)}

    @property
    def networks(self) -> dict[int, float]:
        return {n: weight for n, weight in self.voters.items() if self._model(n).is_network}

    @property
    def best(self) -> int:
        """The learner that aligns, and whose tree the student gets."""
        able = {n: w for n, w in self.voters.items() if self._model(n).subsampling == 1}
        if not (weights := self.networks or able):
            raise BoostkitError(
                f"only chain models vote in {self.exp}, and a student cannot have their frame "
                "rate. Distill an ensemble that has a learner of another kind."
            )
        return max(reversed(weights), key=weights.__getitem__)

    def decoding(self, data: Path, out: Path, transforms: Path | None = None) -> LearnerDecoding:
        entries = [
            DecodedLearner(one, self._model(n), out / str(n + 1))
            for n, one in enumerate(self.ensemble.learners)
        ]
        search = plans.with_search_of(self.exp, GuidedOptions(transform_dir=transforms), ())
        given = self.exp, self.ensemble.kind, self.test_lang, data, out, search, self.jobs, entries
        return LearnerDecoding(*given, rescore=language.kept_rescoring(self.exp))

    def _adapted(self, data: Path, folder: Path) -> Path | None:
        """Estimate the usual transforms from the transcripts, which spares a search."""
        learners = self.ensemble.learners
        usual = [n for n, one in enumerate(learners) if one.adapted and not one.adaptation]
        adapter = next((n for n in usual if self._model(n).is_adapted), None)
        if adapter is None or not {self.best, *self.networks} & set(usual):
            return None
        given = self.decoding(data, folder).features(adapter), self.lang, self._model(adapter).path
        how = AlignFmllrOptions(retry_beam=_RETRY_BEAM)
        with quietly():
            align_directory(*given, folder / "adapted", how, self.jobs)
        return folder / "adapted"

    def label(self, data: Path, dev: Path | None, folder: Path) -> bool:
        """Write ``folder/ali``, and tell whether it holds guesses."""
        ali, best, is_guessed = folder / "ali", self.best, not DataDir(data).has("text")
        decoding = self.decoding(data, folder, None if is_guessed else self._adapted(data, folder))
        if is_guessed:
            held = folder.parent / "dev"
            checked = dev and checked_on(self.ensemble, self.decoding(dev, held), self.lang, held)
            heard = hear(self.ensemble, decoding, folder / "vote")
            write_guesses(heard, checked or None, self._model(best), None, ali, self.jobs)
        else:
            how = AlignDirOptions(retry_beam=_RETRY_BEAM, transform_dir=decoding.transforms(best))
            given = decoding.features(best), self.lang, self._model(best).path, ali
            align_directory(*given, how, self.jobs)
        for stale in {*ali.glob(f"{SOFT}/*")} - {ali / SOFT / str(n + 1) for n in self.networks}:
            shutil.rmtree(stale)
        for n, weight in self.networks.items():
            teacher = decoding.features(n), self._model(n), decoding.transforms(n)
            share = weight / sum(self.networks.values())
            with quietly():
                write_soft_labels(*teacher, share, ali / SOFT / str(n + 1), self.jobs)
        return is_guessed


@dataclasses.dataclass(frozen=True)
class _Student(DeepNetwork):
    speech: Sequence[FurtherSpeech] = ()

    def train(self, sample: Sample, out: Path, earlier: Sequence[Member]) -> Member:
        (first, *further), run = self.speech, self.run
        options = dataclasses.replace(self._options(sample, 0), frame_weights=first.weights)
        train_network(first.data, run.lang, first.ali, out, options, run.jobs, AS_STORED, further)
        return Member(LearnerEntry(out.name, 1.0, False), out, [ModelDir(out)], *first[:2])


def _recorded(exp: Path, ensemble: Ensemble, name: str, sign: str) -> Path | None:
    """Return a directory that the ensemble was trained with, if it is still there."""
    way = ensemble.settings.get(name)
    return path.resolve() if way and ((path := exp / str(way)) / sign).is_file() else None


def _teachers(exp: Path, options: DistillOptions, jobs: Jobs) -> _Teachers:
    ensemble = read_ensemble(exp)
    if not (test_lang := language.kept_language(exp)):
        raise BoostkitError(
            f"{exp} has no language model yet. Run decode_boost with it once, which gives it one."
        )
    if options.features not in (names := {FILTERBANK, *filter(None, kept_extractors(exp))}):
        raise BoostkitError(f"--features must be one of {', '.join(sorted(names))} for {exp}.")
    lang = options.lang or _recorded(exp, ensemble, "lang", "L.fst") or test_lang
    return _Teachers(exp, ensemble, lang, test_lang, jobs)


def _framing(exp: Path) -> Extractor:
    return kept_extractors(exp).get("") or FilterbankOptions()


def _as_data(source: Path, exp: Path, folder: Path, jobs: Jobs) -> Path:
    """Return a data directory as it is, or cut a folder of audio into one."""
    if (source / "utt2spk").is_file():
        return source
    prepare_untranscribed(source, [], [], folder, _framing(exp), jobs)
    return features_for(exp, "", folder / PART, folder, jobs)


def _student_features(exp: Path, name: str, data: Path, folder: Path, jobs: Jobs) -> Path:
    if name in kept_extractors(exp):
        return features_for(exp, name, data, folder, jobs)
    own = vars(recast(Extractor, _framing(exp)))
    wanted = FilterbankOptions(**own, add_pitch=True), CmvnStatsOptions(per_utterance=True)
    make_feature_sets(data, {folder / "features" / name: wanted}, OutputOptions(), jobs)
    return folder / "features" / name


def _plan(teachers: _Teachers) -> EnsemblePlan:
    usual, theirs = presets.NETWORK, plans.stored_plan(teachers.exp)
    search = dict(usual.search)
    search |= usual.rescored_search if language.kept_rescoring(teachers.exp) else {}
    search |= theirs.search if theirs and teachers.networks else {}
    texts = {name: show(value) for name, value in search.items()}
    reason = "it has learnt from an ensemble"
    return EnsemblePlan(Preset("student"), reason, command="distill", search=texts)


def distill(
    exp: Path, sources: Sequence[Path], out: Path, options: DistillOptions, jobs: Jobs
) -> Boosted:
    """Write an ensemble of one network. Finished work is kept."""
    if out.resolve() == exp.resolve():
        raise BoostkitError(f"{out} is the ensemble itself. Name a new directory for the student.")
    teachers, places = _teachers(exp, options, jobs), [path.resolve() for path in sources]
    if len(set(places)) < len(places):
        raise BoostkitError("a directory is named twice among DATA. Give each once.")
    if absent := [path for path in sources if not path.exists()]:
        raise BoostkitError(f"{absent[0]}: no such data directory, folder or file.")
    dev = options.dev or _recorded(exp, teachers.ensemble, "dev", "text")
    if dev and not options.dev and _shares_utterances(dev, sources):
        dev = None
    rescore, plan = language.kept_rescoring(exp), _plan(teachers)
    loop = LoopOptions(rounds=1, score_learners="needed", dev_opts=join_options(plan.search))
    if dev:
        loop = dataclasses.replace(loop, dev=dev, dev_lang=teachers.test_lang, rescore=rescore)
    run = Run(sources[0], teachers.lang, out, out, loop, jobs, plan=plan)
    student = _Student(run, "deep-tdnn", "", options.student_opts, is_unweighted=True)
    with locked(out):
        parts = []
        for number, source in enumerate(sources, 1):
            log.info("Labelling %s.", source)
            data = _as_data(source, exp, folder := out / "speech" / str(number), jobs)
            is_guessed = teachers.label(data, dev, folder)
            own = _student_features(exp, options.features, data, folder, jobs)
            parts.append(FurtherSpeech(own, folder / "ali", is_guessed))
        parts.sort(key=lambda part: part.is_guessed)
        run = dataclasses.replace(run, data=parts[0].data, ali=parts[0].ali)
        made = boost(run, [[dataclasses.replace(student, run=run, speech=parts)]], "rover")
        if not dev:
            _take_tuning(teachers, out)
    return made


def _shares_utterances(dev: Path, sources: Sequence[Path]) -> bool:
    known = (DataDir(path).utt2spk for path in sources if (path / "utt2spk").is_file())
    return any(keys.keys() & DataDir(dev).utt2spk.keys() for keys in known)


def _take_tuning(teachers: _Teachers, out: Path) -> None:
    """Without a dev set, the student votes as the best teacher does by itself."""
    theirs = teachers.ensemble
    tuned = theirs.learners[teachers.best].tuned or theirs.tuned
    calibration = theirs.calibration if len(teachers.voters) == 1 else None
    ours = dataclasses.replace(read_ensemble(out), tuned=tuned, calibration=calibration)
    write_ensemble(out, ours)
    language.take_language(teachers.exp, teachers.test_lang, out)
