"""The report's account of a test set, with utterances to listen to for each kind of error."""

import contextlib
import math
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import NamedTuple

from boostkit.errors import BoostkitError
from boostkit.formats.corpus.data_dir import DataDir
from boostkit.formats.own.ensemble import Ensemble
from boostkit.formats.text import read_keyed
from boostkit.pipeline.boost.language import original_language
from boostkit.pipeline.ensemble.ensemble_scores import INPUTS
from boostkit.pipeline.report.account import Account, account_by, account_of
from boostkit.pipeline.report.clips import Excerpt, clips, excerpts
from boostkit.pipeline.report.vocabulary import read_vocabulary
from boostkit.pipeline.score.wer_files import ReferenceScorer, ScoredTokens
from boostkit.scoring.alignment import Step, align
from boostkit.spelling.orthography import Orthography

_EXAMPLES = 3  # of each kind
_MOST_WORDS = 25  # that a clip is long enough for


class Example(NamedTuple):
    """An utterance with an error of some kind."""

    kind: str
    utterance: str
    steps: list[Step]
    sound: str | None


class Explained(NamedTuple):
    """An account, and its examples."""

    account: Account
    examples: list[Example]


def _chosen(account: Account) -> dict[str, str]:
    """Give each kind the short utterances that have it with the fewest errors of other kinds."""
    chosen: dict[str, str] = {}
    for kind, *_ in account.kinds:
        fitting = sorted(
            (own.kinds.total() - own.kinds[kind], own.wer, key)
            for key, own in account.utterances.items()
            if own.kinds[kind] and own.words <= _MOST_WORDS and key not in chosen
        )
        chosen |= {key: kind for *_, key in fitting[:_EXAMPLES]}
    return chosen


def _explained(account: Account, scored: ScoredTokens, audio: Mapping[str, Excerpt]) -> Explained:
    examples = []
    sounds = dict(zip(audio, clips(list(audio.values())), strict=True))
    for key, kind in _chosen(account).items():
        steps = align(scored.references[key], scored.hypotheses.get(key, ()), scored.rules)
        examples.append(Example(kind, key, steps, sounds.get(key)))
    return Explained(account, examples)


def _in_data(data: Path, account: Account) -> dict[str, Excerpt]:
    keys = list(_chosen(account))
    found = excerpts(data, [(key, 0.0, math.inf) for key in keys])
    return {key: one for key, one in zip(keys, found, strict=True) if one and one.entry}


def explain_system(
    scorer: ReferenceScorer, scored: ScoredTokens, vocabulary: Path | None, *, audio: bool
) -> Explained:
    """Account for a system. The sound is that of a corpus or a data directory as the reference."""
    account = account_by(scorer, scored, vocabulary)
    if not (audio and scorer.references.corpus):
        data = scorer.path.parent if scorer.path.name == "text" else scorer.path
        return _explained(account, scored, _in_data(data, account) if audio else {})
    items = {key: scorer.references.corpus.items[key] for key in _chosen(account)}
    sounds = {
        key: Excerpt(one.place, one.audio, one.start, one.end if one.end >= 0 else math.inf)
        for key, one in items.items()
    }
    return _explained(account, scored, sounds)


def _lists(data: Path, keys: Collection[str]) -> bool:
    with contextlib.suppress(BoostkitError, OSError):
        return DataDir(data).utt2spk.keys() >= {*keys}
    return False


def explain_decoding(
    exp: Path, ensemble: Ensemble, decoded: Path, scored: ScoredTokens, *, audio: bool
) -> Explained:
    """Account for an output directory of decode_boost, as far as its inputs are still there."""
    inputs = read_keyed(decoded / INPUTS) if (decoded / INPUTS).is_file() else {}
    near = (
        decoded / inputs["data"] if "data" in inputs else exp / str(ensemble.settings.get("data"))
    )
    # A recipe decodes a copy of its test set in which each file counts as a speaker.
    folders = [near, *sorted(near.resolve().parent.glob("*/"))]
    copies = [DataDir(path) for path in folders if _lists(path, scored.references)]
    tables = ({key: data.utt2spk[key] for key in scored.references} for data in copies)
    speakers = next((one for one in tables if len(set(one.values())) < len(one)), None)
    lang = decoded / inputs.get("lang", "lang")
    known, tones = None, ""
    with contextlib.suppress(BoostkitError):  # then no word is called new
        if found := lang if lang.is_dir() else original_language(exp):
            known, tones = read_vocabulary(found), Orthography.of(found).tones
    account = account_of(scored, known, speakers, tones)
    return _explained(
        account, scored, _in_data(copies[0].path, account) if audio and copies else {}
    )
