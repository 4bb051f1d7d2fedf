"""Choosing whole hypotheses: the neural re-ranker, its training, and the sentence vote."""

import dataclasses
import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from boostkit.arrays import Doubles, Longs, offsets_of
from boostkit.combine import reranker
from boostkit.combine.backoff import BackoffModel
from boostkit.combine.confidence import RatedList, sentence
from boostkit.combine.sentence_vote import sentence_vote
from boostkit.errors import BoostkitError
from boostkit.formats.ctm import TimedWords
from boostkit.formats.data_dir import DataDir
from boostkit.formats.lang_dir import LangDir
from boostkit.formats.nbest import NBest
from boostkit.formats.objects import read_object
from boostkit.formats.reranker import Net, read_reranker, write_reranker
from boostkit.jobs.executors import Jobs
from boostkit.jobs.stage import Stage
from boostkit.options import flag, option
from boostkit.pipeline import combination
from boostkit.pipeline.combination import Shard
from boostkit.pipeline.language_model import read_grammar
from boostkit.pipeline.nbest_rover import NbestRoverOptions, Plan, list_entrants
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


def _rated_lists(plan: Plan, shard: Shard) -> Iterator[tuple[str, list[RatedList], list[float]]]:
    """Yield each utterance with the lists and weights of the systems that have one."""
    for key, lists in combination.read_spools(shard, NBest):
        present = [n for n, nbest in enumerate(lists) if nbest and len(nbest.costs)]
        rated = [RatedList.of(lists[n], plan.scales[n]) for n in present]
        yield key, rated, plan.weights[present].tolist()


class _Election(NamedTuple):
    plan: Plan
    winners_only: bool
    judge: tuple[Net, _Language] | None


def decide(task: _Election, shard: Shard) -> None:
    """Write the winning sentence of each utterance of a shard."""

    def winner(lists: list[RatedList], weights: list[float]) -> TimedWords:
        nominees = None
        if task.judge:
            net, language = task.judge
            nominees = [int(reranker.predict(net, language.features(r)).argmax()) for r in lists]
        elif task.winners_only:
            nominees = [int(rated.posteriors.argmax()) for rated in lists]
        return sentence_vote(lists, weights, nominees) if lists else TimedWords.untimed([])

    utterances = _rated_lists(task.plan, shard)
    combination.write_decisions(shard, ((key, winner(*rest)) for key, *rest in utterances))


def _read_net(path: Path, options: RerankOptions) -> Net:
    net, settings = read_reranker(path)
    other = [
        f"{flag(n)}={settings.get(n)}" for n, v in options.shaping.items() if settings.get(n) != v
    ]
    if other:
        log.warning("%s was trained with %s. Give the same here.", path, " ".join(other))
    return net


def choose_sentences(
    lang: Path, systems: Sequence[Path], out: Path, options: SentenceVoteOptions, jobs: Jobs
) -> None:
    """Write the vote's winners to ``out/text`` and ``out/ctm``. A lone system elects its own."""
    net = _read_net(options.reranker, options) if options.reranker else None
    plan = Plan.make(lang, list_entrants(systems), options)._replace(abstain=True)
    inputs = plan.files + (_Language.files(lang, options) if net else [])
    combination.check_output(out, systems, inputs)
    with Stage(out, "combine", inputs, (plan, options.winners_only, net), in_place=True) as stage:
        if not stage.done:
            judge = (net, _Language.read(lang, options)) if net else None
            shards = plan.gather(stage, jobs)
            jobs.run(decide, _Election(plan, options.winners_only, judge), shards, stage, "vote")
            combination.join_decisions(shards, stage)


class _Marked(NamedTuple):
    """One list, beside the truth."""

    features: Doubles
    errors: Longs
    words: int
    first: int
    """The likeliest hypothesis."""


def mark(task: tuple[Plan, _Language, dict[str, list[str]]], shard: Shard) -> list[_Marked]:
    """Count the errors of every hypothesis of the utterances that have a reference."""
    (plan, language, references), marked = task, []
    for key, lists, _ in _rated_lists(plan, shard):
        for rated in lists if key in references else ():
            said, count = tuple(references[key]), len(rated.posteriors)
            errors = [sum(count_errors(said, sentence(rated.nbest, n))) for n in range(count)]
            first = int(rated.posteriors.argmax())
            marked.append(_Marked(language.features(rated), np.array(errors), len(said), first))
    return marked


def _fit(lists: list[_Marked], options: reranker.NetOptions) -> Net:
    # Long utterances count more, as in the WER; long lists do not.
    sizes = np.array([len(one.errors) for one in lists])
    words = np.array([max(one.words, 1) for one in lists]).repeat(sizes)
    examples = reranker.Examples(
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


def train_reranker(
    data: Path,
    lang: Path,
    systems: Sequence[Path],
    out: Path,
    options: RerankOptions,
    net_options: reranker.NetOptions,
    jobs: Jobs,
) -> None:
    """Train one net on the lists of all systems for ``data``; write ``out/reranker.json``."""
    references = {k: normalize_words(v, options.normalize) for k, v in DataDir(data).text.items()}
    plan = Plan.make(lang, list_entrants(systems), options)._replace(abstain=True)
    inputs = [data / "text", *plan.files, *_Language.files(lang, options)]
    combination.check_output(out, systems, [])
    with Stage(out, "train_reranker", inputs, (plan, net_options), in_place=True) as stage:
        if stage.done:
            return
        task = plan, _Language.read(lang, options), references
        if not (lists := jobs.run(mark, task, plan.gather(stage, jobs), stage, "mark")):
            raise BoostkitError(
                f"{data / 'text'} has none of the systems' utterances. "
                "Give the data directory that they decoded."
            )
        if all(len(one.errors) == 1 for one in lists):
            raise BoostkitError("every list has one hypothesis. Give lattices or n-best lists.")
        write_reranker(stage.output, _fit(lists, net_options), options.shaping)
