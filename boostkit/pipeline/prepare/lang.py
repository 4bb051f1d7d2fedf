"""Making a lang directory from a dict directory."""

import dataclasses
import itertools
import logging
import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from boostkit.errors import BoostkitError, some
from boostkit.formats import limits
from boostkit.formats.corpus.dict_dir import DictDir, read_dict_dir
from boostkit.formats.corpus.symbols import read_symbols
from boostkit.formats.kaldi.objects import write_object
from boostkit.formats.own import orthography
from boostkit.formats.text import encode, read_fields, read_keyed, write_lines
from boostkit.graphs.lexicon import Pronunciations, Silence, disambiguation_marks, lexicon_fst
from boostkit.graphs.phone_set import BOUNDARIES, mark_positions, topology_lines
from boostkit.jobs.stage import Stage
from boostkit.options import Options, option

log = logging.getLogger(__name__)

_MOST_STATES = limits.HMM_STATES - 1


@dataclasses.dataclass(frozen=True)
class LangOptions(Options):
    """Settings of ``prepare_lang``."""

    num_sil_states: int = option(5, "HMM states of a silence phone", least=1, most=_MOST_STATES)
    num_nonsil_states: int = option(3, "HMM states of other phones", least=1, most=_MOST_STATES)
    position_dependent_phones: bool = option(True, "mark phones _B, _I, _E or _S within words")
    share_silence_phones: bool = option(False, "give all silence phones the same pdfs")
    sil_prob: float = option(0.5, "probability of silence between words", least=0)
    phone_symbol_table: Path | None = option(
        None, "phones.txt whose ids to keep, to use a new lexicon with an existing model"
    )
    extra_word_disambig_syms: Path | None = option(
        None, "file of further disambiguation symbols for grammars, one per line"
    )
    num_extra_phone_disambig_syms: int = option(
        1, "disambiguation symbols beyond those of the lexicon", least=1, most=10_000
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.sil_prob >= 1:
            raise BoostkitError(f"--sil-prob must be below 1, not {self.sil_prob}.")
        if self.num_sil_states == 2:
            raise BoostkitError("--num-sil-states must be 1, or 3 or more, not 2.")


def _flat(rows: Iterable[Iterable[str]]) -> list[str]:
    return list(itertools.chain.from_iterable(rows))


def _variants(source: DictDir, directory: Path, positions: bool) -> dict[str, list[str]]:
    """Return the phones of the lang directory that stand for each phone of the dict directory."""
    silence, suffixes = _flat(source.silence), list(BOUNDARIES)
    phones = [*silence, *_flat(source.nonsilence)]
    if not positions:
        return {phone: [phone] for phone in phones}
    if marked := [phone for phone in phones if phone[-2:] in BOUNDARIES]:
        raise BoostkitError(
            f"{directory}: the phones {some(marked)} already end in a position mark. "
            "Rename them, or pass --position-dependent-phones false."
        )
    return {p: [p + suffix for suffix in suffixes[p not in silence :]] for p in phones}


def _word_disambig(path: Path | None, words: list[str]) -> list[str]:
    symbols = ["#0"]
    for line, (symbol, *rest) in read_fields(path) if path else ():
        is_name = symbol.startswith("#") and symbol[1:] and not symbol[1:].lstrip("-").isdigit()
        if rest or not is_name or symbol in symbols or symbol in words:
            raise BoostkitError(
                f"{path}: line {line} should be one new symbol that starts with # and is not a "
                "number, such as #name."
            )
        symbols.append(symbol)
    return symbols


def _phone_ids(phones: list[str], disambig: list[str], table: Path | None) -> dict[str, int]:
    if table is None:
        return {phone: n for n, phone in enumerate(["<eps>", *phones, *disambig])}
    given = {name: n for name, n in read_symbols(table).items() if not name.startswith("#")}
    if missing := [phone for phone in phones if not given.get(phone)]:
        raise BoostkitError(
            f"{table} lacks the phones {some(missing)}. Use only the model's phones, and the "
            "value of --position-dependent-phones that it was made with."
        )
    ids = {"<eps>": 0} | {phone: given[phone] for phone in sorted(phones, key=given.__getitem__)}
    return ids | {symbol: n for n, symbol in enumerate(disambig, max(given.values()) + 1)}


def _write_phone_sets(
    folder: Path,
    source: DictDir,
    variants: Mapping[str, list[str]],
    ids: Mapping[str, int],
    options: LangOptions,
) -> None:
    """Write the sets of phones from which decision trees start, and about which they may ask."""

    def expanded(rows: list[list[str]]) -> list[list[str]]:
        return [_flat(variants[phone] for phone in row) for row in rows]

    silence, nonsilence = _flat(source.silence), _flat(source.nonsilence)
    sets = expanded(
        ([silence] if options.share_silence_phones else source.silence) + source.nonsilence
    )
    kinds = ["shared split"] * len(sets)
    if options.share_silence_phones:
        kinds[0] = "not-shared not-split"
    questions = expanded(source.extra_questions)
    if options.position_dependent_phones:
        questions += [[phone + suffix for phone in nonsilence] for suffix in BOUNDARIES if suffix]
        questions += [[phone + suffix for phone in silence] for suffix in BOUNDARIES]
    for extension, spell in (("txt", str), ("int", lambda phone: str(ids[phone]))):
        lines = [" ".join(map(spell, row)) for row in sets]
        write_lines(folder / f"sets.{extension}", lines)
        write_lines(folder / f"roots.{extension}", map("{} {}".format, kinds, lines))
        asked = (" ".join(map(spell, row)) for row in questions)
        write_lines(folder / f"extra_questions.{extension}", asked)


def _word_boundaries(directory: Path, phones: list[str], positions: bool) -> dict[str, str]:
    if positions:
        return {phone: BOUNDARIES.get(phone[-2:], "nonword") for phone in phones}
    path = directory / "word_boundary.txt"
    places = read_keyed(path) if path.exists() else {}
    if places and (places.keys() != set(phones) or set(places.values()) - {*BOUNDARIES.values()}):
        raise BoostkitError(
            f"{path}: should give each phone one of {', '.join(BOUNDARIES.values())}."
        )
    return places


def _write_lang(directory: Path, oov: str, out: Path, options: LangOptions) -> None:
    source, positions = read_dict_dir(directory), options.position_dependent_phones
    variants = _variants(source, directory, positions)
    silence = _flat(variants[phone] for phone in _flat(source.silence))
    nonsilence = _flat(variants[phone] for phone in _flat(source.nonsilence))
    vocabulary = sorted({entry.word for entry in source.lexicon}, key=encode)
    if oov not in vocabulary:
        raise BoostkitError(
            f"{directory}: the lexicon lacks '{oov}', the word given for unknown words. Name one "
            f"that it has, or add the line '{oov} {source.silence[-1][0]}'."
        )
    passed = _word_disambig(options.extra_word_disambig_syms, vocabulary)
    words = {w: n for n, w in enumerate(["<eps>", *vocabulary, "#0", "<s>", "</s>", *passed[1:]])}
    spelt = [mark_positions(e.phones) if positions else e.phones for e in source.lexicon]
    ids = _phone_ids(silence + nonsilence, [], options.phone_symbol_table)
    if max(ids.values()) >= limits.PHONES:
        each = len(nonsilence) // len(_flat(source.nonsilence))
        advice = ", or pass --position-dependent-phones false" * positions
        raise BoostkitError(
            f"{directory}: its {len(variants)} phones need ids up to {max(ids.values())}, {each} "
            f"for each, but models can have at most {limits.PHONES - 1}. Use fewer phones{advice}."
        )
    plain = [tuple(map(ids.__getitem__, phones)) for phones in spelt]
    marks = disambiguation_marks(plain)
    numbered = [f"#{n}" for n in range(max(marks) + options.num_extra_phone_disambig_syms + 1)]
    ids = _phone_ids(silence + nonsilence, numbered + passed[1:], options.phone_symbol_table)

    folder = out / "phones"

    def write_list(name: str, symbols: list[str], table: Mapping[str, int]) -> None:
        write_lines(folder / name, [str(table[symbol]) for symbol in symbols])

    for name, table in (("words.txt", words), ("phones.txt", ids)):
        write_lines(out / name, (f"{symbol} {number}" for symbol, number in table.items()))
    for path in directory.glob(orthography.FILE_NAME):
        orthography.read_settings(path)  # a fault is best found before training
        shutil.copyfile(path, out / path.name)
    write_lines(out / "oov.txt", [oov])
    write_lines(out / "oov.int", [str(words[oov])])
    for name, phones in {
        "silence": silence,
        "nonsilence": nonsilence,
        "context_indep": silence,
        "optional_silence": [source.optional_silence],
        "disambig": numbered + passed[1:],
    }.items():
        write_lines(folder / f"{name}.txt", phones)
        write_list(f"{name}.int", phones, ids)
        write_lines(folder / f"{name}.csl", [":".join(str(ids[phone]) for phone in phones)])
    write_lines(folder / "wdisambig.txt", passed)
    write_list("wdisambig_phones.int", passed, ids)
    write_list("wdisambig_words.int", passed, words)
    _write_phone_sets(folder, source, variants, ids, options)
    if places := _word_boundaries(directory, silence + nonsilence, positions):
        write_lines(folder / "word_boundary.txt", (f"{p} {at}" for p, at in places.items()))
        write_lines(folder / "word_boundary.int", (f"{ids[p]} {at}" for p, at in places.items()))
    speech, pauses = ([ids[phone] for phone in phones] for phones in (nonsilence, silence))
    hmms = topology_lines(speech, options.num_nonsil_states, pauses, options.num_sil_states)
    write_lines(out / "topo", hmms)

    rows = [f"{e.word} {e.word} {' '.join(p)}" for e, p in zip(source.lexicon, spelt, strict=True)]
    rows = sorted([*rows, f"<eps> <eps> {source.optional_silence}"], key=encode)
    write_lines(folder / "align_lexicon.txt", rows)
    write_lines(folder / "align_lexicon.int", _as_ids(rows, words, ids))

    lexicon = Pronunciations(
        np.array([words[entry.word] for entry in source.lexicon], np.int32),
        plain,
        np.array([entry.numbers or (1.0,) for entry in source.lexicon]),
    )
    pause = Silence(ids[source.optional_silence], options.sil_prob, source.edge_silence)
    write_object(out / "L.fst", lexicon_fst(lexicon, pause))
    marked = [(*p, ids[numbered[n]]) if n else p for p, n in zip(plain, marks, strict=True)]
    unambiguous = lexicon_fst(
        lexicon._replace(phones=marked),
        pause._replace(disambig=ids[numbered[-1]]),
        [(ids[symbol], words[symbol]) for symbol in passed],
    )
    write_object(out / "L_disambig.fst", unambiguous)
    log.info("%d words with %d pronunciations.", len(vocabulary), len(plain))


def _as_ids(rows: list[str], words: Mapping[str, int], phones: Mapping[str, int]) -> Iterable[str]:
    """Turn the lines of ``align_lexicon.txt`` into those of ``align_lexicon.int``."""
    spell = {phone: str(number) for phone, number in phones.items()}.__getitem__
    for row in rows:
        word, _, *pronunciation = row.split(" ")
        yield f"{words[word]} {words[word]} {' '.join(map(spell, pronunciation))}"


def prepare_lang(dict_dir: Path, oov: str, lang: Path, options: LangOptions) -> None:
    """Write the symbol tables, phone lists, topology and lexicon transducers of ``lang``."""
    extras = [options.phone_symbol_table, options.extra_word_disambig_syms]
    inputs = [*sorted(dict_dir.glob("*.txt")), *filter(None, extras)]
    if lang.resolve() == dict_dir.resolve():
        raise BoostkitError(f"{lang} is also an input. Choose another output directory.")
    settings, stale = (oov, options), ["phones/*", orthography.FILE_NAME]
    with Stage(lang, "prepare_lang", inputs, settings, replaces=stale, in_place=True) as stage:
        if not stage.done:
            _write_lang(dict_dir, oov, stage.output, options)
