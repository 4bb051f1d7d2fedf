"""Reading whatever a user points at: an archive, a script file, or one object with no key."""

import os
import re
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import Any

from boostkit.formats.corpus.audio import read_audio
from boostkit.formats.kaldi import objects
from boostkit.formats.kaldi.detect import is_single_object, is_text_fst
from boostkit.formats.kaldi.scp import EntryReader, archive_of
from boostkit.formats.kaldi.tables import parse_specifier, read_entries, read_script, read_table
from boostkit.formats.own.network import read_network
from boostkit.formats.streams import is_pipe

AUDIO_RATE = 16000

_SCRIPT_LINE = re.compile(rb"\s*[^\s\0]+[ \t]+[^\s\0]+:\d+(\[[\d:,]*\])?[ \t\r]*(\n|$)")
_HEADED = ("model", "transition-model", "tree", "topology")  # never found in tables


def _read_script(
    name: str, kind: str | None, only: str, foreign: bool
) -> Iterator[tuple[str, Any]]:
    is_audio = foreign and not kind and os.path.basename(name).startswith("wav.")
    with EntryReader() as entries:
        for key, entry, where in read_script(name):
            if only in ("", key) and is_audio:
                yield key, read_audio(entry, AUDIO_RATE, where=where)
            elif only in ("", key):
                yield key, entries.value(entry, kind, where)


def read_any(
    source: str, kind: str | None = None, *, only: str = "", foreign: bool = False
) -> Generator[tuple[str | None, Any], None, None]:
    """Yield a table's keys and objects, or None and a single object.

    ``only`` names the one key that is wanted. With ``foreign``, what has no form in a table
    is read too: boostkit's own network, and the audio of ``wav.scp``.
    """
    objects.check_kind(kind)
    flags, path = parse_specifier(source)
    name, is_bare = str(path), path == source
    if "p" in flags:
        yield from (pair for pair in read_table(source, kind) if only in ("", pair[0]))
    elif "scp" in flags:
        yield from _read_script(name, kind, only, foreign)
    elif foreign and not kind and name.endswith(".safetensors") and os.path.isfile(name):
        yield None, read_network(Path(name).parent, Path(name).name)
    elif not (is_pipe(name) or os.path.exists(name)) and archive_of(name) not in (name, None):
        with EntryReader() as entries:
            yield None, entries.value(name, kind, "the argument")
    else:
        with objects.open_reader(name) as reader:
            if is_single_object(reader) or kind in _HEADED or (is_bare and is_text_fst(reader)):
                yield None, objects.read_whole(reader, kind)
            elif is_bare and os.path.isfile(name) and _SCRIPT_LINE.match(reader.peek(4096)):
                yield from _read_script(name, kind, only, foreign)
            else:
                for key, _, value in read_entries(reader, name, kind):
                    if only in ("", key):
                        yield key, value
