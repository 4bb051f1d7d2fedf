"""The language to decode with: which units it has, and building it from the transcripts."""

from pathlib import Path

from boostkit.formats.corpus.data_dir import DataDir
from boostkit.formats.text import write_lines
from boostkit.pipeline.decode.score import ScoreOptions, swept
from boostkit.pipeline.prepare.own.language import FURTHER_TEXT
from boostkit.recipe.decisions import CHOSEN_UNITS, measured
from boostkit.recipe.going_on import earlier_units
from boostkit.recipe.work import Work
from boostkit.scoring.wer import Transcripts, compute_wer

_TRIAL_WORDS = 1200
_MOST_FOR_LETTERS = 10_000  # words of text; with more, their graph is large and no better
_SEARCH = {"acwt": 0.0667, "beam": 11, "lattice_beam": 4, "max_active": 3000}
_SWEEP = ScoreOptions(min_lmwt=9, max_lmwt=21, word_ins_penalty=("-1.0", "0.0", "1.0"))
# Pieces gain on words as the acoustic model improves, and the trial's is the weakest. New
# recordings also have more new words. Letters are slower to search.
# So either of these must win clearly.
_HANDICAPS = {"words": 1.08, "pieces": 1.0, "letters": 1.01}


def decoding_language(work: Work, units: str, *, with_dev: bool = False) -> Path:
    """Return a lang directory that models the training transcripts, and perhaps the dev set's."""
    data, chosen, text = work.data, work.chosen, work.data / FURTHER_TEXT
    has_own_model = measured(data).get("estimated") != "true"
    if units == "words" and (has_own_model or not with_dev):
        return chosen.lang_of("words")
    out = data / f"lang_{units}_all" if with_dev else chosen.lang_of(units)
    source, lexicon = (
        chosen.lang if units == "words" else data / "lang",
        data / "local/dict/lexicon.txt",
    )
    work.run(
        *("format-lm", source, data / "train", lexicon, out),
        units=units,
        order=work.given.get("lm_order"),
        text=text if text.is_file() else None,
        dev=data / "dev",
        with_dev=with_dev,
    )
    return out


def _letters(texts: Transcripts) -> Transcripts:
    return {key: tuple("_".join(words)) for key, words in texts.items()}


def _errors(dev: Path, graph: Path, decoded: Path) -> tuple[float, float]:
    """Return the word and character error rates at the best LM weight and penalty."""
    said, rates = DataDir(dev).text, []
    for found in swept(graph, decoded, _SWEEP):
        pairs = (said, found), (_letters(said), _letters(found))
        words, letters = (compute_wer(*pair, "all").wer for pair in pairs)
        rates.append((words, letters))
    return min(rates, key=sum)


def _trial(work: Work) -> str:
    """Decode part of the dev set under each candidate, with the model that made the alignments."""
    run, data, chosen, folder = work.run, work.data, work.chosen, work.exp / "units"
    source, dev, transforms = data / "dev" if chosen.adapt else chosen.tune, folder / "dev", None
    said = DataDir(source).text
    share = min(_TRIAL_WORDS / max(sum(map(len, said.values())), 1), 1)
    run("subset-data-dir", source, max(round(share * len(said)), 1), dev)
    if chosen.adapt:  # from the transcripts, which is quick, and the same for all candidates
        run("align-fmllr", dev, data / "lang", chosen.model, transforms := folder / "ali")
    written = sum(map(len, DataDir(data / "train").text.values()))
    written += sum(len(path.read_bytes().split()) for path in data.glob(FURTHER_TEXT))
    rates = {}
    for units in ("words", "pieces", "letters")[: 2 + (written < _MOST_FOR_LETTERS)]:
        graph, out = folder / f"graph_{units}", chosen.model / f"decode_{units}"
        run("mkgraph", decoding_language(work, units), chosen.model, graph)
        run("decode", graph, dev, out, skip_scoring=True, transform_dir=transforms, **_SEARCH)
        rates[units] = _errors(dev, graph, out)
    best = min(rates, key=lambda units: _HANDICAPS[units] * sum(rates[units]))
    found = ", ".join(f"{units} {wer:.1f} and {cer:.1f}" for units, (wer, cer) in rates.items())
    print(f"Word and character errors of a first model, in percent: {found}. Using {best}.")
    return best


def choose_units(work: Work) -> None:
    """Settle the units, and make the language that the ensemble is tuned with."""
    units = measured(work.data).get("units", "words")
    if units == "auto":
        units = "words" if work.options.rescore else earlier_units(work) or _trial(work)
    write_lines(work.data / CHOSEN_UNITS, [units])
    decoding_language(work, units)
