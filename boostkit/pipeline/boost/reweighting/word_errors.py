"""Expectation boosting: AdaBoost over sentences, with the blame put on their wrong words."""

import numpy as np

from boostkit.acoustic.scorer import Scorer
from boostkit.boosting import adaboost, expectation
from boostkit.boosting.resampling import resample
from boostkit.pipeline.boost.aligned_data import AlignedData
from boostkit.pipeline.boost.reweighting.states import States
from boostkit.pipeline.boost.rounds import Verdict
from boostkit.pipeline.decode.lattice_search import OneLearner
from boostkit.pipeline.store.learners.mixtures import MixtureLearner
from boostkit.pipeline.store.model_dir import ModelDir
from boostkit.pipeline.train.training_errors import recognise, training_graph

_BLAME = 2.0  # --gamma, if it is not given


class WordErrors(States):
    """The stores ``sentences`` hold each sentence's weight on all its frames."""

    def update(self, data: AlignedData, models: list[ModelDir], alphas: list[float]) -> Verdict:
        """Recognise the training data, and store the weights of a new sample of it."""
        options, number = self.options, len(models)
        graph, shards = data.folder / "HCLG.fst", data.dataset.shards
        if not alphas:
            training_graph(data.dataset, data.lang, data.base, graph)
            for shard in shards:
                data.store("sentences", 1).write(shard, np.ones(shard.bounds[-1]))
        scorers, scale = [Scorer.of(models[-1].model.mixtures)], models[-1].scale
        acoustics = OneLearner(MixtureLearner(scorers, data.labels.front_end, scale=scale))
        found = recognise(
            data.dataset, data.lang, data.base, acoustics, graph, data.stage, data.jobs
        )

        stored = data.store("sentences", number)
        weights = np.concatenate([stored.read(shard)[shard.bounds[:-1]] for shard in shards])
        keys = [key for shard in shards for key in shard.keys]
        errors, words = np.array([(found[k].errors, len(found[k].reference)) for k in keys]).T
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
        drawn = resample(logs, data.dataset.frames, [options.seed, number])
        decay = options.time_decay if options.time_prior == "exponential" else 1.0
        for shard in shards:
            lengths, blames = np.diff(shard.bounds), []
            for key, length in zip(shard.keys, lengths, strict=True):
                wrong = expectation.wrong_frames(*found[key], length)
                blames.append(drawn[key] * expectation.blame(wrong, options.gamma or _BLAME, decay))
            own = np.repeat([weight_of[key] for key in shard.keys], lengths)
            data.store("sentences", number + 1).write(shard, own)
            data.store("weights", number + 1).write(shard, np.concatenate(blames))
        rate = float(errors.sum() / max(words.sum(), 1))
        figures = {"weighted_loss": error, "training_wer": rate}
        stop = adaboost.reason_to_stop(error) + " (a lower --eta lowers it)" * (not alpha)
        return Verdict([*alphas, alpha], figures, stop)
