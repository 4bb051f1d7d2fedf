#!/usr/bin/env python3
"""Summarise any table or object, whatever its type and form.

SOURCE is a file or an rspecifier: an archive, an scp file, a model, network, tree, topology,
transform or FST; binary, text, compressed or gzipped. Kaldi's other types, such as nnet3 models
and examples, UBMs and accumulators, are named and their sizes shown. Tables are read one entry
at a time. A command in SOURCE itself runs, but one inside an scp file runs only with
--run-commands.

Example:
  utils/inspect_ark.py data/train/feats.scp
  utils/inspect_ark.py --phones true --key utt1 exp/tri2b_ali/ali.1.gz
  utils/inspect_ark.py --key utt1 --plot utt1.png exp/tri2b/decode_test/lat.1.gz
  utils/inspect_ark.py --plot weights.png --ali exp/tri2b_ali exp/weights/weights.scp
"""

import contextlib
import dataclasses
import json
import os
from collections.abc import Iterator
from pathlib import Path

from boostkit.cli import run
from boostkit.errors import BoostkitError, about
from boostkit.formats import streams
from boostkit.formats.corpus.symbols import read_names
from boostkit.formats.kaldi import objects
from boostkit.formats.kaldi.sources import read_any
from boostkit.formats.kaldi.tables import parse_specifier
from boostkit.inspection.describe import Reading, type_of
from boostkit.inspection.phones import PhoneReading
from boostkit.inspection.statistics import Facts
from boostkit.inspection.summary import Summary, as_text, for_json
from boostkit.options import Options, option

TASK = "Inspect"

_PICTURES = (".png", ".svg", ".pdf")
_LEVELS_UP = 5


@dataclasses.dataclass(frozen=True)
class InspectOptions(Options):
    """What to show."""

    key: str = option("", "show only this entry")
    entries: int = option(10, "entries to list one by one; -1 lists all", least=-1)
    json: bool = option(False, "print JSON, in which NaN and infinity are null")
    plot: Path | None = option(None, "draw the first entry, or that of --key (.png, .svg or .pdf)")
    words: Path | None = option(None, "the words.txt of lattices; by default the nearest one")
    phones: bool = option(False, "show alignments as phones with times")
    model: Path | None = option(None, "the model of --phones; by default the nearest final.mdl")
    frame_shift: float = option(0.01, "seconds per frame of the features, for --phones", above=0)
    ali: Path | None = option(None, "alignments or numerator lattices, to plot weights over words")
    text: Path | None = option(None, "transcripts for --ali; by default the nearest data/*/text")
    acoustic_scale: float = option(
        Reading().acoustic_scale, "for best paths and posteriors", least=0, most=1e6
    )
    type: str = option(
        "", "the stored type, where the data leaves it open", choices=("", *objects.KINDS)
    )
    run_commands: bool = option(False, "run the commands that an scp file lists")


def folder_of(source: str) -> Path:
    """Return the directory of the file that is read, also through a command."""
    name = str(parse_specifier(source)[1])
    words = name.replace("|", " ").split() if streams.is_pipe(name) else [name]
    folders = (os.path.dirname(word.strip("'\"")) for word in reversed(words))
    return Path(next(filter(os.path.isdir, folders), "."))


def nearby(folder: Path, *patterns: str) -> Iterator[Path]:
    """Yield the files that match in a directory, and then in those above it."""
    real = folder.resolve()
    for base in [real, *real.parents][:_LEVELS_UP]:
        for pattern in patterns:
            yield from sorted(base.glob(pattern))


def nearest_words(folder: Path) -> Path | None:
    from boostkit.pipeline.store.lattice_system import find_words

    if (own := find_words(folder, folder / "lang")).is_file():
        return own
    return next(nearby(folder, "words.txt", "data/lang/words.txt", "data/lang*/words.txt"), None)


def phone_reading(folder: Path, opts: InspectOptions) -> PhoneReading:
    from boostkit.pipeline.store.feature_settings import frame_shift
    from boostkit.pipeline.store.model_dir import ModelDir

    model = opts.model or next(nearby(folder, "final.mdl"), None)
    if model is None:
        raise BoostkitError(f"--phones: there is no final.mdl in or above {folder}. Give --model.")
    system = ModelDir(model.parent, model)
    table = next(nearby(model.parent, "phones.txt", "data/lang/phones.txt"), None)
    seconds = frame_shift(folder, opts.frame_shift) * system.subsampling
    return PhoneReading(model, system.transitions.ids, read_names(table) if table else {}, seconds)


def main(source: str, *, opts: InspectOptions) -> None:
    streams.pipes.in_files = opts.run_commands
    if opts.plot and opts.plot.suffix.lower() not in _PICTURES:
        raise BoostkitError(f"--plot {opts.plot}: the name must end in {', '.join(_PICTURES)}.")
    summary, words = Summary(opts.entries), opts.words
    reading = Reading(opts.acoustic_scale, read_names(words) if words else {})
    if opts.phones or opts.model:
        reading = reading._replace(phones=phone_reading(folder_of(source), opts))
    first = None
    with contextlib.closing(
        read_any(source, opts.type or None, only=opts.key, foreign=True)
    ) as entries:
        for key, value in entries:
            if first is None:
                first, kind = (key, value), type_of(value)
                if not words and (kind == "lattice" or (opts.plot and kind.endswith("vector"))):
                    words = nearest_words(opts.ali or folder_of(source))
                    reading = reading._replace(names=read_names(words) if words else {})
                if reading.phones and kind != "int-vector":
                    raise BoostkitError(f"--phones needs alignments, but {source} holds: {kind}.")
            with about(f"{source}: key {key}"):
                summary.add(key, value, reading)
            if opts.key:
                break
    if opts.key and not (first and first[0]):
        found = "is a single object with no key" if first else f"has no key {opts.key}"
        raise BoostkitError(f"{source} {found}. Leave out --key to see what it holds.")

    facts: Facts = {"source": source} | ({"words": str(words)} if words else {}) | summary.facts()
    if opts.plot:
        from boostkit.pipeline.report.plot_entry import PlotContext, plot_entry

        if first is None:
            raise BoostkitError(f"{source} is empty, so there is nothing to plot.")
        folder = folder_of(source)
        texts = [opts.text] if opts.text else nearby(opts.ali or folder, "data/*/text")
        context = PlotContext(folder, words, opts.ali, texts, reading)
        plot_entry(opts.plot, first[0] or source, first[1], facts.get("histogram", []), context)
    print(json.dumps(for_json(facts), indent=1) if opts.json else as_text(facts))


if __name__ == "__main__":
    run(main)
