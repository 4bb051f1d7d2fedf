#!/usr/bin/env python3
"""Time the training of a deep time-delay network, beside large matrix products and PyTorch.

The network has the size that the recipe gives it for some hours of speech, and learns random frames
with the recipe's distortion. A rate counts only the operations of the layers' forward and backward
products. PyTorch trains the same layers with its own Muon, by the cross-entropy and without
distortion. The machine must be idle.

Example:
  benchmarks/network_rate.py --hours 4
"""

import argparse
import importlib.util
import itertools
import time
from collections.abc import Callable

import numpy as np
from threadpoolctl import threadpool_limits

from boostkit.features.filterbank import FilterbankOptions
from boostkit.formats.own.network import INPUT_SPACING, INPUT_TAPS, STEP, Network
from boostkit.networks.basics import Batch, random_layers
from boostkit.networks.losses import BoostedMmi, Loss, cross_entropy
from boostkit.pipeline.train.network_examples import Examples
from boostkit.pipeline.train.network_options import DeepOptions, TrainingOptions

DIM, FRAMES, BATCHES, REPEATS, SQUARE = 43, 200_000, 12, 3, 2048


def seconds(work: Callable[[], object]) -> float:
    """Return the shortest of some runs, after one that warms up."""
    times = []
    for _ in range(REPEATS + 1):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times[1:])


def random_examples(outputs: int, random: np.random.Generator) -> Examples:
    """Each state lasts a few frames, and one of a few others follows it."""
    rows = np.zeros(FRAMES, [("frame", "f4", DIM), ("label", "i4"), ("weight", "f4")])
    states = np.cumsum(random.integers(1, 6, FRAMES // 4)) % outputs
    rows["frame"], rows["weight"] = random.standard_normal((FRAMES, DIM)), 1
    rows["label"] = np.repeat(states, 4)
    return Examples(rows, np.ones(outputs), INPUT_TAPS, FilterbankOptions().centres)


def operations(network: Network, batch: Batch) -> float:
    """Count those of a batch: three products for each layer, but two for the first."""
    steps, stretches = batch.labels.shape[:2]
    weights = [one.size for name, one in network.layers.items() if name.endswith("weight")]
    further = [2 * max(network.sizes[2] - 1 - number, 0) for number in range(len(weights))]
    sizes = [size * (steps + more) for size, more in zip(weights, further, strict=True)]
    return float(2 * stretches * (3 * sum(sizes) - sizes[0]))


def in_pytorch(network: Network, batch: Batch, threads: int) -> float:
    """Return the seconds of one update."""
    import torch
    from torch.nn.functional import layer_norm, linear

    torch.set_num_threads(threads)
    values = [torch.tensor(one, requires_grad=True) for one in network.layers.values()]
    layers, hidden = list(zip(values[::2], values[1::2], strict=True)), values[:-2:2]
    optimisers = torch.optim.Muon(hidden), torch.optim.AdamW([*values[1::2], values[-2]])
    frames, labels = torch.from_numpy(batch.frames), torch.from_numpy(batch.labels).long()

    def update() -> None:
        below = frames
        for number, (weight, bias) in enumerate(layers[:-1]):
            taps, spacing = weight.shape[1] // below.shape[2], 1 if number else INPUT_SPACING
            places = len(below) - spacing * (taps - 1)
            parts = [below[n * spacing :][: places : 1 if number else STEP] for n in range(taps)]
            above = layer_norm(linear(torch.cat(parts, 2), weight, bias).relu(), bias.shape)
            below = above + 0.66 * parts[taps // 2] if number else above
        scores = linear(below, *layers[-1]).flatten(0, 1)
        torch.nn.functional.cross_entropy(scores, labels.flatten()).backward()
        for optimiser in optimisers:
            optimiser.step()
            optimiser.zero_grad()

    return seconds(update)


def in_boostkit(
    options: TrainingOptions, network: Network, examples: Examples, loss: Loss, threads: int
) -> float:
    """Return the seconds of one update."""
    learning, random = options.learning(network, [], threads), np.random.default_rng(0)
    batches = itertools.chain.from_iterable(
        options.batches(examples, network, 1, random) for _ in itertools.count()
    )
    with threadpool_limits(1):
        return (
            seconds(lambda: learning.learn(itertools.islice(batches, BATCHES), 0, loss)) / BATCHES
        )


def main() -> None:
    """Print a Markdown table."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--hours", type=float, default=4.0, help="of speech (default: 4)")
    parser.add_argument("--outputs", type=int, default=800, help="leaves (default: 800)")
    args, random = parser.parse_args(), np.random.default_rng(0)
    options, outputs = DeepOptions().settled(round(args.hours * 360_000)), args.outputs
    normalising = np.zeros(DIM, np.float32), np.ones(DIM, np.float32)
    layers, priors = random_layers(options.shapes(DIM, outputs), random), np.zeros(outputs, "f4")
    network = Network(layers, *normalising, np.arange(outputs, dtype="i4"), priors, 0, False)
    examples = random_examples(outputs, random)
    mmi = BoostedMmi(examples.chain(STEP), priors, network.outputs // 20, 0.5, 0.6, 0.2)
    batch = next(options.batches(examples, network, 1, random))
    square, work = random.random((SQUARE, SQUARE), np.float32), operations(network, batch)
    print(
        "| Cores | Large products, GFLOPS | Cross-entropy | MMI | PyTorch |\n|---|---|---|---|---|"
    )
    for cores in (1, 2):
        with threadpool_limits(cores):
            top = 2 * SQUARE**3 / seconds(lambda: square @ square)
        times = [
            in_boostkit(options, network, examples, one, cores) for one in (cross_entropy, mmi)
        ]
        times += [in_pytorch(network, batch, cores)] if importlib.util.find_spec("torch") else []
        shares = " | ".join(f"{work / one / top:.0%}" for one in times)
        print(f"| {cores} | {top / 1e9:.0f} | {shares} |", flush=True)


if __name__ == "__main__":
    main()
