"""Expectation boosting: AdaBoost over sentences, with the blame put on their wrong words."""

import dataclasses

import numpy as np

from boostkit.acoustic.scoring import Scorer
from boostkit.boosting import adaboost, expectation
from boostkit.boosting.resampling import resample
from boostkit.options import Options, option
from boostkit.pipeline.boost.state_level.experts import Expert, Verdict, Workshop
from boostkit.pipeline.decode.lattice_search import OneModel
from boostkit.pipeline.train.training_errors import recognise, training_graph


@dataclasses.dataclass(frozen=True)
class ExpectationOptions(Options):
    """The settings of expectation boosting."""

    eta: float = option(10.0, "expectation: sharpness of the loss 1 - exp(-eta * WER)", above=0)
    gamma: float = option(
        2.0, "expectation: blame of a wrong word's frame over that of another", above=0
    )
    time_prior: str = option(
        "flat", "expectation: where in a sentence errors lie", choices=("flat", "exponential")
    )
    time_decay: float = option(
        0.995, "the exponential prior's factor per frame back from the end", above=0, most=1
    )


@dataclasses.dataclass(frozen=True)
class ExpectationMethod:
    """The stores ``sentences`` hold each sentence's weight on all its frames."""

    shop: Workshop
    options: ExpectationOptions
    kind: str = "mixtures"
    viterbi: bool = True

    def first(self) -> Expert:
        """Build the graph that finds the errors, and return the base model."""
        shop = self.shop
        training_graph(shop.dataset, shop.lang, shop.base, shop.stage.scratch / "HCLG.fst")
        for shard in shop.dataset.shards:
            shop.store("sentences", 1).write(shard, np.ones(shard.bounds[-1]))
        return Expert(shop.base.model.mixtures, shop.counts())

    def judge(self, experts: list[Expert], alphas: list[float]) -> Verdict:
        """Recognise the training data, and store the weights of a new sample of it."""
        shop, options, number = self.shop, self.options, len(experts)
        acoustics = OneModel(Scorer.of(experts[-1].mixtures), shop.labels.front_end)
        graph, shards = shop.stage.scratch / "HCLG.fst", shop.dataset.shards
        heard = recognise(
            shop.dataset, shop.lang, shop.base, acoustics, graph, shop.stage, shop.jobs
        )
        stored = shop.store("sentences", number)
        weights = np.concatenate([stored.read(shard)[shard.bounds[:-1]] for shard in shards])
        keys = [key for shard in shards for key in shard.keys]
        errors, words = np.array([(heard[k].errors, len(heard[k].reference)) for k in keys]).T
        losses = np.array(
            [
                expectation.sentence_loss(*pair, options.eta)
                for pair in zip(errors, words, strict=True)
            ]
        )
        error = float(weights @ losses / weights.sum())
        alpha = adaboost.learner_weight(error)
        weights = np.maximum(adaboost.reweighted(weights / weights.mean(), losses, alpha), 1e-300)
        weight_of = dict(zip(keys, weights, strict=True))
        logs = {key: float(np.log(weight)) for key, weight in weight_of.items()}
        drawn = resample(logs, shop.dataset.frames, [shop.options.seed, number])
        decay = options.time_decay if options.time_prior == "exponential" else 1.0
        for shard in shards:
            lengths, blames = np.diff(shard.bounds), []
            for key, length in zip(shard.keys, lengths, strict=True):
                wrong = expectation.wrong_frames(*heard[key], length)
                blames.append(drawn[key] * expectation.blame(wrong, options.gamma, decay))
            own = np.repeat([weight_of[key] for key in shard.keys], lengths)
            shop.store("sentences", number + 1).write(shard, own)
            shop.store("weights", number + 1).write(shard, np.concatenate(blames))
        figures = {"weighted_loss": error, "training_wer": errors.sum() / max(words.sum(), 1)}
        stop = adaboost.reason_to_stop(error) + " (a lower --eta lowers it)" * (not alpha)
        return Verdict(alpha, figures, stop)
