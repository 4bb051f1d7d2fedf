"""Estimating an n-gram language model by interpolated Kneser-Ney smoothing."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

Ngram = tuple[str, ...]


def _counts(sentences: Iterable[Sequence[str]], order: int) -> list[Counter[Ngram]]:
    """Count the longest n-grams; a shorter one counts the distinct words that precede it."""
    counts = [Counter[Ngram]() for _ in range(order)]
    for sentence in sentences:
        words = ("<s>", *sentence, "</s>")
        for end in range(2, len(words) + 1):
            ngram = words[max(end - order, 0) : end]
            counts[len(ngram) - 1][ngram] += 1
    for longer in range(order - 1, 0, -1):
        counts[longer - 1].update(ngram[1:] for ngram in counts[longer])
    return counts


def _discount(counts: Counter[Ngram]) -> float:
    """Ney's estimate, kept off 0 and 1 for texts in which all or no sentences repeat."""
    how_many = Counter(counts.values())
    return min(max(how_many[1] / max(how_many[1] + 2 * how_many[2], 1), 0.3), 0.9)


def arpa_lines(sentences: Iterable[Sequence[str]], order: int) -> Iterator[str]:
    r"""Yield a model of the sentences' words in ARPA form.

    >>> list(arpa_lines([["a"]], 1))[4:7]
    ['-0.301030\t</s>', '-99.000000\t<s>', '-0.301030\ta']
    """
    counts = _counts(sentences, order)
    total = counts[0].total()
    tables = [{word: count / total for word, count in counts[0].items()} | {("<s>",): 1e-99}]
    backoffs: dict[Ngram, float] = {}
    for table in counts[1:]:
        discount, totals = _discount(table), Counter[Ngram]()
        for ngram, count in table.items():
            totals[ngram[:-1]] += count
        followers = Counter(ngram[:-1] for ngram in table)
        backoffs |= {past: discount * followers[past] / totals[past] for past in totals}
        lower = tables[-1]
        tables.append(
            {
                ngram: (n - discount) / totals[ngram[:-1]] + backoffs[ngram[:-1]] * lower[ngram[1:]]
                for ngram, n in table.items()
            }
        )
    yield "\\data\\"
    yield from (f"ngram {n}={len(table)}" for n, table in enumerate(tables, 1))
    for n, probabilities in enumerate(tables, 1):
        yield from ("", f"\\{n}-grams:")
        for ngram in sorted(probabilities):
            backoff = f"\t{math.log10(backoffs[ngram]):.6f}" if ngram in backoffs else ""
            yield f"{math.log10(probabilities[ngram]):.6f}\t{' '.join(ngram)}{backoff}"
    yield from ("", "\\end\\")
