"""The programs through which a Kaldi recipe passes transcripts before it scores them."""

import contextlib
import contextvars
import logging
import os
import shlex
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from boostkit.formats.own.units import SEPARATOR, joined
from boostkit.formats.streams import transient
from boostkit.formats.text import read_transcripts, write_keyed
from boostkit.scoring.wer import Transcripts

log = logging.getLogger(__name__)

_LEAST_SPLIT = 0.01  # of the tokens, since a rare word may really end in that mark
_recipe = contextvars.ContextVar("recipe", default=".")


@contextlib.contextmanager
def filters_of(workdir: Path) -> Iterator[None]:
    """Take the filters from a recipe's directory, in place of the current one."""
    token = _recipe.set(str(workdir))
    try:
        yield
    finally:
        _recipe.reset(token)


def _find(side: str) -> Path | None:
    paths = [Path(_recipe.get(), "local", f"wer_{name}_filter") for name in (side, "output")]
    return next((path for path in paths if path.is_file() and os.access(path, os.X_OK)), None)


def _through(program: Path | None, texts: Transcripts) -> Transcripts:
    if not program:
        return texts
    with transient(folder := Path(tempfile.mkdtemp(prefix="boostkit-"))):
        write_keyed(folder / "text", texts)
        return read_transcripts(
            f"{shlex.quote(str(program))} < {shlex.quote(str(folder / 'text'))} |"
        )


class WerFilters(NamedTuple):
    """``local/wer_ref_filter`` and ``wer_hyp_filter``, or for either ``wer_output_filter``."""

    for_references: Path | None
    for_hypotheses: Path | None

    @staticmethod
    def find() -> "WerFilters":
        """Look in the current directory, as Kaldi's scoring does."""
        return WerFilters(_find("ref"), _find("hyp"))

    @property
    def files(self) -> list[Path]:
        """The programs that error rates depend on."""
        return [path for path in self if path]

    def announce(self) -> None:
        """Say which programs are in use."""
        for program in sorted(set(self.files)):
            log.info("Filtering transcripts through %s, as Kaldi's scoring does.", program)

    def references(self, texts: Transcripts) -> Transcripts:
        """Return references as they are scored. Kaldi's recipes with pieces of words split them."""
        marks = [word.endswith(SEPARATOR) for words in texts.values() for word in words]
        if sum(marks) > _LEAST_SPLIT * len(marks):
            texts = {key: joined(words, SEPARATOR) for key, words in texts.items()}
        return _through(self.for_references, texts)

    def hypotheses(self, texts: Transcripts) -> Transcripts:
        """Return hypotheses as they are scored."""
        return _through(self.for_hypotheses, texts)
