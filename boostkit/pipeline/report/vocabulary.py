"""The words that a recogniser has learnt, from an ensemble, a lang directory or a list."""

import dataclasses
from pathlib import Path

import numpy as np

from boostkit.errors import BoostkitError
from boostkit.formats.corpus.lang_dir import LangDir
from boostkit.formats.kaldi.fst import OLABEL
from boostkit.formats.kaldi.objects import read_object
from boostkit.formats.own import units
from boostkit.formats.text import canonical, read_fields
from boostkit.options import Options, option
from boostkit.pipeline.boost.language import kept_language


@dataclasses.dataclass(frozen=True)
class VocabularyOptions(Options):
    """Which words are not new."""

    vocabulary: Path | None = option(
        None, "the ensemble, or its lang directory or word list, to divide the errors into kinds"
    )


def _first_fields(path: Path) -> set[str]:
    return {fields[0] for _, fields in read_fields(path)}


def read_vocabulary(path: Path) -> set[str]:
    """Return the words of a language model, or else the first word on each line of a file.

    A lexicon may hold more, such as the words of held-out speech, which the model has never seen.
    """
    if (path / "ensemble.json").is_file():
        if not (lang := kept_language(path)):
            raise BoostkitError(f"{path} carries no lexicon. Give its lang directory instead.")
        path = lang
    if not path.is_dir():
        words = _first_fields(path)
    elif (path / units.WORD_TOKENS).is_file():
        unseen = path / units.UNSEEN_WORDS
        words = _first_fields(path / units.WORD_TOKENS)
        words -= _first_fields(unseen) if unseen.is_file() else set()
    elif not (path / "words.txt").is_file() or units.separator_of(path):
        raise BoostkitError(
            f"{path} lists no whole words. Give an ensemble, a lang directory, a lexicon, or a "
            "file with a word on each line."
        )
    elif (path / "G.fst").is_file():
        used = set(np.unique(read_object(path / "G.fst").arcs[:, OLABEL]).tolist())
        words = {word for word, number in LangDir(path).words.items() if number in used}
    else:
        words = set(LangDir(path).words)
    if not words:
        raise BoostkitError(f"{path} has no words. Write one on each line.")
    return set(map(canonical, words))
