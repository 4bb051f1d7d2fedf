"""Graph directories."""

import contextlib
import dataclasses
import logging
import os
import shutil
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from boostkit.acoustic.tying import transition_costs
from boostkit.errors import BoostkitError, about
from boostkit.formats.corpus.lang_dir import LangDir
from boostkit.formats.kaldi.fst import OLABEL, Fst
from boostkit.formats.kaldi.objects import read_object, write_object
from boostkit.formats.own.stamp import stamp_file
from boostkit.formats.own.units import SEPARATOR_FILE, WORD_TABLES
from boostkit.formats.streams import atomic_path
from boostkit.formats.text import write_lines
from boostkit.graphs.decoding import compose_lexicon, decoding_graph
from boostkit.jobs.stage import Stage, fingerprint, locked
from boostkit.options import Options, option
from boostkit.pipeline.decode.forced_alignment import Scales
from boostkit.pipeline.store.model_dir import ModelDir

log = logging.getLogger(__name__)

_COPIED = [*WORD_TABLES, "phones.txt", "phones/silence.csl", "phones/disambig.*"]
_COPIED += ["phones/word_boundary.*", "phones/align_lexicon.*", "phones/optional_silence.*"]
_OWNER = ".lang"
"""In a graph that is kept beside its model, the way to the lang directory that it is for."""


@dataclasses.dataclass(frozen=True)
class GraphOptions(Options):
    """How transition probabilities enter the graph."""

    transition_scale: float = option(Scales.transition_scale, "weight of transitions", least=0)
    self_loop_scale: float = option(Scales.self_loop_scale, "weight of self-loops", least=0)
    remove_oov: bool = option(False, "leave out the word that stands for unknown words")


def lexicon_with(lang: Path, grammar: Fst) -> Fst:
    """Compose a lang directory's lexicon with a grammar."""
    with about(lang):
        return compose_lexicon(read_object(lang / "L_disambig.fst", "fst"), grammar)


def shared_lg(lang: Path) -> Fst:
    """Return LG, which is kept in ``lang/tmp`` for other models if that can be written."""
    sources = [lang / "L_disambig.fst", lang / "G.fst"]
    kept = lang / "tmp" / f"boostkit.LG.{fingerprint(sources, None)[:16]}.fst"
    with contextlib.suppress(BoostkitError):
        lg: Fst = read_object(kept, "fst")
        return lg
    lg = lexicon_with(lang, read_object(lang / "G.fst", "fst"))
    with contextlib.suppress(BoostkitError, OSError):
        for stale in kept.parent.glob("boostkit.LG.*.fst"):
            stale.unlink()
        write_object(kept, lg)
    return lg


def _without_word(lg: Fst, word: int) -> Fst:
    kept = lg.arcs[:, OLABEL] != word
    return Fst(lg.start, np.append(0, np.cumsum(kept))[lg.offsets], lg.arcs[kept], lg.final)


def build_graph(lg: Fst, lang: LangDir, system: ModelDir, options: GraphOptions) -> Fst:
    """Return HCLG for a model."""
    transitions = system.transitions
    costs = transition_costs(transitions, options.transition_scale, options.self_loop_scale)
    lg = _without_word(lg, lang.oov) if options.remove_oov else lg
    with about(f"{lang.path} and {system.path}"):
        return decoding_graph(lg, lang.phones("disambig"), system.tree, transitions, costs)


def _copied(lang: Path) -> list[Path]:
    return sorted(path for pattern in _COPIED for path in lang.glob(pattern))


def _sources(lang: Path, model_dir: Path, options: GraphOptions) -> tuple[list[Path], object]:
    """Return the files and settings that a graph depends on. The Gaussians are not among them."""
    needed = [lang / name for name in ("L_disambig.fst", "G.fst", "words.txt")]
    needed += [model_dir / "tree", model_dir / "final.mdl"]
    if missing := [path for path in needed if not path.is_file()]:
        advice = " Run format_lm to add a language model." * (missing[0].name == "G.fst")
        raise BoostkitError(f"{missing[0]}: no such file.{advice}")
    transitions = read_object(needed.pop(), "transition-model")
    return [*needed, *_copied(lang)], (options, transitions)


def make_graph(lang: Path, model_dir: Path, out: Path, options: GraphOptions) -> None:
    """Write ``HCLG.fst``, and the word and phone tables that decoding needs beside it."""
    system, lang_dir = ModelDir(model_dir), LangDir(lang)
    sources = _sources(lang, model_dir, options)
    with Stage(out, "mkgraph", *sources, replaces=[SEPARATOR_FILE]) as stage:
        if stage.done:
            return
        lang_dir.check_phones_match(model_dir)
        graph = build_graph(shared_lg(lang), lang_dir, system, options)
        (stage.output / "phones").mkdir()
        for path in _copied(lang):
            shutil.copyfile(path, stage.output / path.relative_to(lang))
        write_lines(stage.output / "num_pdfs", [str(system.tree.num_pdfs)])
        write_object(stage.output / "HCLG.fst", graph)
        log.info("%s has %d states and %d arcs.", out, len(graph.final), len(graph.arcs))


def kept_or_made(
    kept: Path,
    spare: Path,
    name: str,
    sources: tuple[Sequence[Path], object],
    make: Callable[[Path], None],
) -> Path:
    """Make the directory of the stage ``name`` where later runs will find it, or else at ``spare``.

    One that is read-only serves as it is, if it was made from these inputs and settings.
    """
    if not os.access(kept if kept.exists() else kept.parent, os.W_OK):
        if not Stage(kept, name, *sources).changes():
            return kept
        kept = spare
    with locked(kept, wait=True):  # another test set's decoding may be making it
        make(kept)
    return kept


def _may_serve(graph: Path, lang: Path, sources: tuple[list[Path], object]) -> bool:
    """Tell whether a graph is this lang directory's to remake, or is what it would make anyway."""
    try:
        owner = graph.resolve() / os.fsdecode((graph / _OWNER).read_bytes())
    except OSError:  # new, or made by an earlier version, or by the user
        is_free = stamp_file(graph, "mkgraph").exists() or not (graph / "HCLG.fst").exists()
    else:
        is_free = not owner.is_dir() or owner.samefile(lang)
    return is_free or not Stage(graph, "mkgraph", *sources).changes()


def graph_for(lang: Path, model_dir: Path, spare: Path, home: Path | None = None) -> Path:
    """Return a model's graph, which is kept for other test sets beside it, or else in ``home``.

    Lang directories of one name get a graph each, since jobs may still be waiting to search one.
    """
    sources, home = _sources(lang, model_dir, GraphOptions()), home or model_dir
    stem = "graph_" + lang.resolve().name.removeprefix("lang_")

    def make(graph: Path) -> None:
        if not (graph / _OWNER).exists() or Stage(graph, "mkgraph", *sources).changes():
            with atomic_path(graph / _OWNER) as temporary:
                temporary.write_bytes(os.fsencode(os.path.relpath(lang.resolve(), graph.resolve())))
        make_graph(lang, model_dir, graph, GraphOptions())

    kept, number = home / stem, 1
    while True:
        is_writable = os.access(kept if kept.exists() else home, os.W_OK)
        with locked(kept, wait=True) if is_writable else contextlib.nullcontext():
            if _may_serve(kept, lang, sources):
                return kept_or_made(kept, spare, "mkgraph", sources, make)
        number += 1
        kept = home / f"{stem}-{number}"
