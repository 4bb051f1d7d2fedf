"""Writing the lexicons of a dict directory that has pronunciation and silence probabilities."""

from collections.abc import Sequence
from pathlib import Path

from boostkit.formats.corpus.lexicon import Entry
from boostkit.formats.text import write_lines

FILES = ("lexicon.txt", "lexiconp.txt", "lexiconp_silprob.txt", "silprob.txt")


def write_lexicons(directory: Path, lexicon: Sequence[Entry], edges: Sequence[float]) -> None:
    """Write the three forms of a lexicon whose entries have four numbers, and ``silprob.txt``.

    ``edges`` are the probability of silence at the start of a sentence, the corrections for ending
    one after silence and after a word, and the overall probability of silence.
    """
    for name, columns in zip(FILES, (0, 1, 4), strict=False):
        rows = ([e.word, *(f"{n:.4g}" for n in e.numbers[:columns]), *e.phones] for e in lexicon)
        write_lines(directory / name, map(" ".join, rows))
    keys = "<s>", "</s>_s", "</s>_n", "overall"
    write_lines(directory / FILES[-1], map("{} {:.4g}".format, keys, edges))
