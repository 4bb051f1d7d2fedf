"""Writing back-off n-gram language models in ARPA form."""

from collections.abc import Iterator, Mapping, Sequence

from boostkit.formats.corpus.arpa import Ngrams


def model_lines(orders: list[Ngrams], names: Sequence[str] | Mapping[int, str]) -> Iterator[str]:
    """Yield the lines of a model. ``names`` has the word of each id."""
    yield "\\data\\"
    yield from (f"ngram {n}={len(ngrams.words)}" for n, ngrams in enumerate(orders, 1))
    for n, ngrams in enumerate(orders, 1):
        yield from ("", f"\\{n}-grams:")
        for words, log_prob, backoff in zip(*(column.tolist() for column in ngrams), strict=True):
            line = f"{log_prob:.6f}\t{' '.join([names[word] for word in words])}"
            yield f"{line}\t{backoff:.6f}" if backoff else line
    yield from ("", "\\end\\")
