"""Choosing whole hypotheses: the neural re-ranker, its training, and the sentence vote."""

import dataclasses
import functools
import logging
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from boostkit.arrays import Doubles, Longs, offsets_of
from boostkit.combine import reranker
from boostkit.combine.backoff import BackoffModel
from boostkit.combine.confidence import RatedList
from boostkit.combine.sentence_vote import sentence_vote
from boostkit.errors import BoostkitError, some
from boostkit.formats.corpus.data_dir import DataDir
from boostkit.formats.corpus.lang_dir import LangDir
from boostkit.formats.hypotheses.ctm import TimedWords
from boostkit.formats.hypotheses.nbest import NBest
from boostkit.formats.kaldi.job_tables import has_table, read_job_table
from boostkit.formats.kaldi.objects import read_object
from boostkit.formats.own.ensemble import read_ensemble
from boostkit.formats.own.reranker import Net, read_reranker, write_reranker
from boostkit.jobs.executors import Jobs
from boostkit.jobs.stage import Stage
from boostkit.options import flag, option
from boostkit.pipeline.combine import combination
from boostkit.pipeline.combine.combination import Portion
from boostkit.pipeline.combine.nbest_rover import NbestRoverOptions, Plan
from boostkit.pipeline.prepare.language_model import read_grammar
from boostkit.scoring.normalize import normalize_word, normalize_words
from boostkit.scoring.wer import count_errors, percent

log = logging.getLogger(__name__)

_SHAPING = ("lmwt", "word_ins_penalty", "posterior_scale", "nbest")
"""The options on which the meaning of the features depends."""


@dataclasses.dataclass(frozen=True)
class RerankOptions(NbestRoverOptions):
    """How lists are made, and the language model of the back-off feature."""

    lm: Path | None = option(None, "ARPA file for the back-off mode, in place of LANG_TEST's G.fst")

    @property
    def shaping(self) -> dict[str, Any]:
        """The settings that a net is trained for."""
        filled = dataclasses.replace(self, posterior_scale=self.posterior_scale or self.lmwt)
        return {name: getattr(filled, name) for name in _SHAPING}


@dataclasses.dataclass(frozen=True)
class SentenceVoteOptions(RerankOptions):
    """Which sentences stand for election."""

    winners_only: bool = option(False, "choose only among the systems' first hypotheses")
    reranker: Path | None = option(None, "choose only among this re-ranker's winners")


@dataclasses.dataclass(frozen=True)
class TrainRerankerOptions(reranker.NetOptions):
    """The net, and the data that it may learn from."""

    allow_seen: bool = option(False, "accept utterances that an acoustic model was trained on")


class SentenceVote(NamedTuple):
    """One way to elect a sentence."""

    weights: tuple[float, ...] = ()
    """A factor on each system's weight, or none."""
    nominees: Literal["all", "first", "reranked"] = "all"
    sharpness: float = 1.0
    """A factor on all log posteriors."""


class _Language(NamedTuple):
    model: BackoffModel
    ids: dict[str, int]

    @staticmethod
    def files(lang: Path, options: RerankOptions) -> list[Path]:
        if not options.lm and not (lang / "G.fst").is_file():
            raise BoostkitError(
                f"{lang / 'G.fst'}: no such file. Give the lang directory that the graph was made "
                "from, or an ARPA file as --lm."
            )
        return [lang / "words.txt", options.lm or lang / "G.fst"]

    @staticmethod
    def read(path: Path, options: RerankOptions) -> "_Language":
        lang = LangDir(path)
        grammar = (
            read_grammar(options.lm, lang) if options.lm else read_object(path / "G.fst", "fst")
        )
        if grammar.start < 0:
            raise BoostkitError(f"{path / 'G.fst'} is empty. Run format_lm again.")
        ids = {
            " ".join(normalize_word(w, options.normalize)): n for w, n in lang.words.items() if n
        }
        return _Language(BackoffModel.of(grammar), ids)

    def features(self, rated: RatedList) -> Doubles:
        ids = np.array([self.ids.get(word, -1) for word in rated.nbest.vocabulary], np.int32)
        return rated.features(self.model.orders(ids[rated.nbest.words], rated.nbest.offsets))


def _lists(shard: Portion) -> Iterator[tuple[str, dict[int, NBest]]]:
    """Yield each utterance with the lists of the systems that have one."""
    for key, lists in combination.read_spools(shard, NBest):
        yield key, {n: nbest for n, nbest in enumerate(lists) if nbest and len(nbest.costs)}


class _Voting(NamedTuple):
    plan: Plan
    vote_rules: dict[str, SentenceVote]
    scorer: tuple[Net, _Language] | None


def _winners(task: _Voting, lists: dict[int, NBest]) -> Iterator[TimedWords]:
    """Yield an utterance's winner under each rule. They share what is costly to work out."""

    @functools.cache
    def rated(system: int, sharpness: float) -> RatedList:
        return RatedList.of(lists[system], sharpness * task.plan.scales[system])

    @functools.cache
    def nominee(one: RatedList, rule: str) -> int:
        if rule == "reranked" and task.scorer:
            net, language = task.scorer
            return int(reranker.predict(net, language.features(one)).argmax())
        return int(one.posteriors.argmax())

    for factors, rule, sharpness in task.vote_rules.values():
        weights = task.plan.weights * (factors or 1)
        voters = [system for system in lists if weights[system]]
        votes = [rated(system, sharpness) for system in voters]
        nominees = None if rule == "all" else [nominee(one, rule) for one in votes]
        yield (
            sentence_vote(votes, weights[voters].tolist(), nominees)
            if voters
            else TimedWords.untimed([])
        )


def decide(task: _Voting, shard: Portion) -> None:
    """Write each rule's winning sentences for a shard."""
    rows = [(key, list(_winners(task, lists))) for key, lists in _lists(shard)]
    for number, name in enumerate(task.vote_rules):
        combination.write_decisions(shard, ((key, won[number]) for key, won in rows), name)


def _read_net(path: Path, options: RerankOptions) -> Net:
    net, settings = read_reranker(path)
    other = [
        f"{flag(n)}={settings.get(n)}" for n, v in options.shaping.items() if settings.get(n) != v
    ]
    if other:
        log.warning("%s was trained with %s. Give the same here.", path, " ".join(other))
    return net


def hold_votes(
    lang: Path,
    systems: Sequence[Path],
    out: Path,
    vote_rules: Mapping[str, SentenceVote],
    options: SentenceVoteOptions,
    jobs: Jobs,
) -> None:
    """Write ``out/NAME/text`` and ``ctm`` for each named rule, in one pass over the systems."""
    net = _read_net(options.reranker, options) if options.reranker else None
    plan = Plan.make(lang, systems, options, abstain=True)
    inputs = plan.files + (_Language.files(lang, options) if net else [])
    combination.check_output(out, systems, inputs)
    with Stage(out, "combine", inputs, (plan, dict(vote_rules), net), in_place=True) as stage:
        if not stage.done:
            scorer = (net, _Language.read(lang, options)) if net else None
            shards = plan.gather(stage, jobs)
            jobs.run(decide, _Voting(plan, dict(vote_rules), scorer), shards, stage, "vote")
            for name in vote_rules:
                combination.join_decisions(shards, stage, name)


def choose_sentences(
    lang: Path, systems: Sequence[Path], out: Path, options: SentenceVoteOptions, jobs: Jobs
) -> None:
    """Write the vote's winners to ``out/text`` and ``out/ctm``. A lone system elects its own."""
    vote_rule = SentenceVote(
        (), "reranked" if options.reranker else "first" if options.winners_only else "all"
    )
    hold_votes(lang, systems, out, {"": vote_rule}, options, jobs)


class _Marked(NamedTuple):
    """One list, beside the truth."""

    features: Doubles
    errors: Longs
    words: int
    first: int
    """The likeliest hypothesis."""


def mark(task: tuple[Plan, _Language, dict[str, list[str]]], shard: Portion) -> list[_Marked]:
    """Count the errors of every hypothesis of the utterances that have a reference."""
    (plan, language, references), marked = task, []
    for key, lists in _lists(shard):
        for system, nbest in lists.items() if key in references else ():
            said, rated = tuple(references[key]), RatedList.of(nbest, plan.scales[system])
            errors = [sum(count_errors(said, heard)) for heard in rated.sentences]
            first = int(rated.posteriors.argmax())
            marked.append(_Marked(language.features(rated), np.array(errors), len(said), first))
    return marked


def _fit(lists: list[_Marked], options: reranker.NetOptions) -> Net:
    # Long utterances count more, as in the WER; long lists do not.
    sizes = np.array([len(one.errors) for one in lists])
    words = np.array([max(one.words, 1) for one in lists]).repeat(sizes)
    examples = reranker.CandidateLists(
        np.concatenate([one.features for one in lists]),
        np.maximum(1 - np.concatenate([one.errors for one in lists]) / words, -1),
        words / sizes.repeat(sizes),
        offsets_of(sizes),
    )
    net = reranker.train(examples, options)
    errors = [
        (e[first], e[reranker.predict(net, features).argmax()], e.min())
        for features, e, _, first in lists
    ]
    log.info(
        "On these %d lists, the WER is %.2f before re-ranking, %.2f after, and %.2f at best.",
        len(lists),
        *(percent(total, sum(one.words for one in lists)) for total in np.sum(errors, axis=0)),
    )
    return net


def _training_alignments(system: Path) -> list[Path]:
    """Find the alignments that a decode directory's model left behind, if there are any."""
    system = system.resolve()
    folders = [system.parent]
    if exp := next((path for path in system.parents if (path / "ensemble.json").is_file()), None):
        folders += [exp / learner.path / "ali" for learner in read_ensemble(exp).learners[:1]]
    return [folder for folder in folders if has_table(folder, "ali")]


def _refuse_seen(data: Path, keys: Mapping[str, object], systems: Sequence[Path]) -> None:
    """A model is too sure of its training data, so lists of that would mislead the net."""
    for folder in sorted({f for system in systems for f in _training_alignments(system)}):
        if seen := [key for key, _ in read_job_table(folder, "ali") if key in keys]:
            raise BoostkitError(
                f"{data} has utterances that the model was trained on, by the alignments in "
                f"{folder}: {some(seen, 3)}. Give a development set, or --allow-seen if only the "
                "names are the same."
            )


def train_reranker(
    data: Path,
    lang: Path,
    systems: Sequence[Path],
    out: Path,
    options: RerankOptions,
    net_options: TrainRerankerOptions,
    jobs: Jobs,
) -> None:
    """Train one net on the lists of all systems for ``data``; write ``out/reranker.json``."""
    references = {k: normalize_words(v, options.normalize) for k, v in DataDir(data).text.items()}
    plan = Plan.make(lang, systems, options, abstain=True)
    inputs = [data / "text", *plan.files, *_Language.files(lang, options)]
    combination.check_output(out, systems, [])
    with Stage(out, "train_reranker", inputs, (plan, net_options), in_place=True) as stage:
        if stage.done:
            return
        if not net_options.allow_seen:
            _refuse_seen(data, references, systems)
        task = plan, _Language.read(lang, options), references
        if not (lists := jobs.run(mark, task, plan.gather(stage, jobs), stage, "mark")):
            raise BoostkitError(
                f"{data / 'text'} has none of the systems' utterances. "
                "Give the data directory that they decoded."
            )
        if all(len(one.errors) == 1 for one in lists):
            raise BoostkitError("every list has one hypothesis. Give lattices or n-best lists.")
        write_reranker(stage.output, _fit(lists, net_options), options.shaping)
