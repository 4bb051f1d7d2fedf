#!/usr/bin/env python3
"""Measure time and memory with a lexicon and a rescoring model of LibriSpeech's official sizes.

The lexicon and first-pass model of WORK, a finished LibriSpeech recipe, are filled up with invented
words. The rescoring model has random 4-grams, so it shows the cost of rescoring but not its gain.
MODEL is a speaker-adapted model directory, and DATA the speech to decode.

Example:
  benchmarks/large_models.py work work/exp/tri3b work/data/dev /tmp/large
"""

import argparse
import gzip
import re
import shutil
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from timing import step_cost

_SHARES = (0.33, 0.40, 0.27)  # of bigrams, trigrams and 4-grams
_BLOCK = 500_000


def grow_lexicon(work: Path, scratch: Path, size: int) -> list[str]:
    """Write ``dict`` and ``first.arpa``. Return the words, the commonest first."""
    folder = shutil.copytree(work / "data/local/dict", scratch / "dict")
    (folder / "lexiconp.txt").unlink(missing_ok=True)
    real = [line.split() for line in (folder / "lexicon.txt").read_text().splitlines()]
    spoken = [row[1:] for row in real if len(row) > 4]
    invented = [f"W{n:06}" for n in range(size - len({row[0] for row in real}))]
    pairs = np.random.default_rng(0).integers(len(spoken), size=(len(invented), 2)).tolist()
    with open(folder / "lexicon.txt", "a") as lexicon:
        for word, (first, second) in zip(invented, pairs, strict=True):
            print(word, *spoken[first][:3], *spoken[second][2:], file=lexicon)

    text = gzip.decompress((work / "data/local/lm.arpa.gz").read_bytes()).decode()
    head, rest = text.split("\\1-grams:\n")
    head = re.sub(r"(ngram +1= *)(\d+)", lambda m: f"{m[1]}{int(m[2]) + len(invented)}", head)
    added = "".join(f"-7.5\t{word}\n" for word in invented)
    (scratch / "first.arpa").write_text(f"{head}\\1-grams:\n{added}{rest}")
    unigrams = [line.split() for line in rest.split("\\2-grams:")[0].splitlines() if line]
    known = [row[1] for row in sorted(unigrams, key=lambda row: -float(row[0]))]
    return [word for word in known if word not in ("<s>", "</s>")] + invented


def write_random_model(path: Path, words: list[str], size: int) -> None:
    """Write an ARPA file in which common words have the most n-grams, as in a real one."""
    rng, names = np.random.default_rng(0), np.array(["<s>", *words, "</s>"], object)
    orders = [np.arange(len(names), dtype=np.int32)[:, None]]
    for share in _SHARES:
        count, keys = round(share * (size - len(names))), np.zeros(0, np.int64)
        while (lacking := count - len(keys)) > 0:
            history = ((len(orders[-1]) - 1) * rng.random(2 * lacking) ** 3).astype(np.int64)
            word = (len(words) ** rng.random(2 * lacking)).astype(np.int64)
            keys = np.sort(np.append(keys, history * len(names) + word))
            keys = keys[np.diff(keys, prepend=-1) > 0]
        history, word = np.divmod(keys[np.sort(rng.permutation(len(keys))[:count])], len(names))
        orders.append(np.column_stack([orders[-1][history], word.astype(np.int32)]))
    scores = np.array([f"{-n / 1000:.3f}" for n in range(1, 4000)], object)
    with open(path, "w") as file:
        counts = (f"ngram {n}={len(rows)}" for n, rows in enumerate(orders, 1))
        print("\\data\\", *counts, sep="\n", file=file)
        for n, rows in enumerate(orders, 1):
            print(f"\n\\{n}-grams:", file=file)
            for block in np.split(rows, range(_BLOCK, len(rows), _BLOCK)):
                log_probs, backoffs = rng.choice(scores, (2, len(block))).tolist()
                columns = [log_probs, *names[block.T].tolist(), *[backoffs] * (n < len(orders))]
                print("\n".join(map(" ".join, zip(*columns, strict=True))), file=file)
        print("\n\\end\\", file=file)


def main() -> None:
    """Print a Markdown table."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    for name in ("work", "model", "data"):
        parser.add_argument(name, type=Path)
    parser.add_argument("scratch", type=Path, help="a new directory, deleted at the end")
    parser.add_argument("--words", type=int, default=200_000, help="default: 200,000")
    parser.add_argument("--ngrams", type=int, default=30_000_000, help="default: 30 million")
    args = parser.parse_args()
    (scratch := args.scratch).mkdir(parents=True)
    words, large = grow_lexicon(args.work, scratch, args.words), scratch / "large.arpa"
    with ProcessPoolExecutor(1) as apart:  # children would inherit this process's peak memory
        apart.submit(write_random_model, large, words, args.ngrams).result()

    model = shutil.copytree(args.model, scratch / "model", ignore=shutil.ignore_patterns("graph*"))
    lang, test, graph, decoded = (scratch / name for name in ("lang", "test", "graph", "model/dev"))
    one = "--nj=1", "--skip-scoring=true"
    rescore = "lmrescore", *one, test, large, args.data, decoded
    steps = {
        "prepare-lang": ("prepare-lang", scratch / "dict", "<UNK>", scratch / "tmp", lang),
        "format-lm": (
            "format-lm",
            lang,
            scratch / "first.arpa",
            scratch / "dict/lexicon.txt",
            test,
        ),
        "mkgraph": ("mkgraph", test, model, graph),
        "decode-fmllr": ("decode-fmllr", *one, graph, args.data, decoded),
        "lmrescore, with the conversion": (*rescore, scratch / "first"),
        "lmrescore, later": (*rescore, scratch / "second"),
    }
    print("| Step | CPU s | Peak MB |\n|---|---|---|")
    for name, step in steps.items():
        cost = step_cost(scratch, *step)
        print(f"| {name} | {cost.cpu:.1f} | {cost.megabytes:.0f} |", flush=True)
    shutil.rmtree(scratch)


if __name__ == "__main__":
    main()
