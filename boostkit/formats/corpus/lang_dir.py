"""Reading a lang directory, or the part of one that a graph directory holds."""

import dataclasses
import functools
from pathlib import Path
from typing import NamedTuple

import numpy as np

from boostkit.arrays import Ints
from boostkit.errors import BoostkitError
from boostkit.formats.corpus.symbols import read_symbols
from boostkit.formats.kaldi.objects import read_object
from boostkit.formats.kaldi.topology import Topology
from boostkit.formats.text import read_fields, read_int, read_int_rows


class Root(NamedTuple):
    """A line of ``roots.int``: phones that start out tied in the decision tree."""

    phones: list[int]
    shared: bool
    """Whether their HMM states share one root."""
    split: bool


@dataclasses.dataclass(frozen=True)
class LangDir:
    """Each file is read when it is first needed."""

    path: Path

    @functools.cached_property
    def words(self) -> dict[str, int]:
        """The id of each word."""
        return read_symbols(self.path / "words.txt")

    @functools.cached_property
    def topology(self) -> Topology:
        """The HMM of each phone."""
        topology: Topology = read_object(self.path / "topo", "topology")
        return topology

    @functools.cached_property
    def oov(self) -> int:
        """The word that stands for all words outside the lexicon."""
        return read_int(self.path / "oov.int")

    def phone_sets(self, name: str) -> list[list[int]]:
        """Read ``phones/NAME.int``, such as ``sets`` or ``extra_questions``."""
        return read_int_rows(self.path / "phones" / f"{name}.int")

    def set_of_phones(self) -> Ints:
        """Give each phone the number of its line in ``sets.int``, which its variants share."""
        sets = self.phone_sets("sets")
        numbers = np.zeros(max(*self.topology.by_phone(), *map(max, sets)) + 1, np.int32)
        for number, members in enumerate(sets):
            numbers[members] = number
        return numbers

    def phones(self, name: str) -> list[int]:
        """Read a list such as ``silence`` or ``disambig`` from its .csl or .int file."""
        csl = self.path / "phones" / f"{name}.csl"
        rows = read_int_rows(csl) if csl.exists() else self.phone_sets(name)
        return [phone for row in rows for phone in row]

    def roots(self) -> list[Root]:
        """Read the roots of the decision tree."""
        path, roots = self.path / "phones" / "roots.int", []
        for number, fields in read_fields(path):
            if (
                len(fields) < 3
                or fields[0] not in ("shared", "not-shared")
                or fields[1] not in ("split", "not-split")
                or not all(field.isdecimal() for field in fields[2:])
            ):
                raise BoostkitError(
                    f"{path}: line {number} should be '[not-]shared [not-]split PHONE-ID...'."
                )
            phones = sorted(map(int, fields[2:]))
            roots.append(Root(phones, fields[0] == "shared", fields[1] == "split"))
        return roots

    def check_phones_match(self, directory: Path) -> None:
        """Refuse a model directory that was made with other phone ids."""
        ours, theirs = self.path / "phones.txt", directory / "phones.txt"
        if not (ours.exists() and theirs.exists()):
            return
        real = [
            {name: n for name, n in read_symbols(path).items() if not name.startswith("#")}
            for path in (ours, theirs)
        ]
        if real[0] != real[1]:
            raise BoostkitError(
                f"{ours} and {theirs} list different phones. "
                f"Use the lang directory that {directory} was made with."
            )
