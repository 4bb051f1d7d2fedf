"""Telling the user which words of the transcripts have no pronunciation of theirs."""

import logging
from collections import Counter
from pathlib import Path

from boostkit.errors import some
from boostkit.formats.corpus.dict_dir import UNKNOWN_WORD
from boostkit.formats.text import write_lines
from boostkit.pipeline.prepare.own.checks import Checked
from boostkit.pipeline.prepare.own.language import OwnLanguage, commonest, lexicon_lines
from boostkit.pipeline.prepare.own.listing import Problems
from boostkit.spelling.scripts import is_symbol

log = logging.getLogger(__name__)

_MOST_UNKNOWN, _MOST_GUESSED = 0.2, 0.5  # shares of the transcripts' words


def check_vocabulary(
    utterances: list[Checked], language: OwnLanguage, logs: Path, fatal: Problems
) -> None:
    """Say which words the user did not pronounce, and list them in files."""
    counts = Counter(word for one in utterances for word in one.words)
    given, known = ({e.word for e in part} for part in (language.given, language.entries))
    listed = (given or known) | {UNKNOWN_WORD}
    missing, unknown = (
        Counter({language.typed.get(w, w): n for w, n in counts.items() if w not in words})
        for words in (listed, listed | known)
    )
    guessed = sorted(language.added, key=lambda entry: -counts[entry.word]) if given else []
    write_lines(logs / "unknown_words.txt", (f"{w} {n}" for w, n in missing.most_common()))
    write_lines(logs / "guessed_words.txt", lexicon_lines(guessed))
    if language.noises:
        log.info("These marks are trained as noise: %s.", commonest(language.noises))
    if not given:
        units = {phone for entry in language.added for phone in entry.phones}
        log.info("There is no lexicon, so the %d letters are the phones.", len(units))

    def share(words: Counter[str], fault: str) -> str:
        advice = " Spell out numbers and signs." * any(map(is_symbol, "".join(words)))
        part = words.total() / counts.total()
        return f"{part:.1%} of the words {fault}: {commonest(words)}.{advice}"

    fault = "are not in the lexicon" if given else "have no letters to pronounce"
    if missing.total() > _MOST_GUESSED * counts.total() and given:
        heading = "Too many unknown words. Add them to the lexicon, or do without one"
        fatal.add(heading, share(missing, fault))
    elif unknown.total() > _MOST_UNKNOWN * counts.total():
        fatal.add("Too many unknown words. Add them to the lexicon", share(unknown, fault))
    elif unknown:
        log.warning(
            "%s They are trained as noise, and cannot be recognised.", share(unknown, fault)
        )
    if guessed and not fatal:
        log.warning(
            "guessed how to pronounce %d words that the lexicon lacks: %s. Review them in %s, and "
            "copy those that you correct into the lexicon.",
            *(len(guessed), some([entry.word for entry in guessed], 8), logs / "guessed_words.txt"),
        )
