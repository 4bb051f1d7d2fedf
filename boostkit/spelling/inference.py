"""Telling from transcripts which marks are letters, which are tones, and whether case matters.

Most rules count distinct words, since one frequent word proves little about a spelling.
"""

import dataclasses
import itertools
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence

from boostkit.formats.text import canonical
from boostkit.spelling import scripts
from boostkit.spelling.comments import BRACKETS, blanked, quotations, unquoted
from boostkit.spelling.orthography import TONE_ACCENTS, TONE_LETTERS, Orthography
from boostkit.spelling.scripts import APOSTROPHES, OKINA, is_symbol, is_unspaced, is_vowel

_MOST = 0.7
_ANY_APOSTROPHE = f"[{APOSTROPHES}]"
_CONTRACTION = re.compile(  # English, whose apostrophe has no sound
    f"(n{_ANY_APOSTROPHE}t|\\w{_ANY_APOSTROPHE}(s|d|m|ll|re|ve|clock))\\W*$", re.I
)
_IPA_MARK = re.compile("[\u02b0-\u02ba\u02c2-\u02ff\u1d2c-\u1d6a\u1d9b-\u1dbf\u207f\ua700-\ua78a]")
_PROSODY = re.compile("[\u2190-\u21ff\u25a0-\u25cb\u203f]")  # arrows, shapes and the undertie
_JOINERS, _HYPHENS = "=~\ua78a", "-\u2010\u2011"
_CLICKS = "!|/#\u2260\u2021\u2016"
_ALSO_PUNCTUATION = _CLICKS + ":?^\u00b7"
_ALSO_AROUND = '"*'  # may enclose words, so only other uses show a letter
_GERESH, _PALOCHKA = "\u05f3", "\u04c0"
_ACCENTED = re.compile("(.)([\u0300-\u036f\u1dc0-\u1dff]*)")
_VIETNAMESE_TONES = "\u0301\u0300\u0309\u0303\u0323"


def _is_letter(text: str) -> bool:
    if not text or text in APOSTROPHES or is_unspaced(text):
        return False
    return unicodedata.category(text)[0] in "LM" or bool(_IPA_MARK.match(text))


@dataclasses.dataclass
class _Uses:
    """The distinct tokens that have one mark, by where they have it."""

    first: set[str] = dataclasses.field(default_factory=set)
    inside: set[str] = dataclasses.field(default_factory=set)
    last: set[str] = dataclasses.field(default_factory=set)
    apart: set[str] = dataclasses.field(default_factory=set)

    @property
    def attached(self) -> set[str]:
        return self.first | self.inside | self.last


def _uses(tokens: Iterable[str]) -> dict[str, _Uses]:
    uses = defaultdict[str, _Uses](_Uses)
    for token in tokens:
        for mark in () if token.isalpha() and token.isascii() else set(token):
            if _is_letter(mark) and not _IPA_MARK.match(mark) and mark != OKINA:
                continue
            own, beside = uses[mark], "" if mark in APOSTROPHES else f"{_ANY_APOSTROPHE}?"
            for run in re.finditer(f"{beside}{re.escape(mark)}+{beside}", token):
                before, after = token[run.start() - 1 : run.start()], token[run.end() :][:1]
                places = (own.apart, own.first), (own.last, own.inside)
                places[_is_letter(before) or before == ":"][_is_letter(after)].add(token)
    return dict(sorted(uses.items()))


def _quotes(lines: Sequence[str]) -> tuple[str, ...]:
    """Find the kinds of apostrophe that come in pairs around words."""
    pairs, text = [], "\n".join(lines)
    inner = re.findall(rf"(?<!\S)\S*\w{_ANY_APOSTROPHE}\w\S*", text)
    are_letters = sum(not _CONTRACTION.search(token) for token in inner) > 0.5 * len(inner)
    is_bare = not re.search("[.,!?]", text)
    for pair in ("\u2018\u2019", "''", "`'", "\u2019\u2019"):
        if not (opened := len(re.findall(rf"(?<!\w){pair[0]}(?=\w)", text))):
            continue
        found = [one[0] for line in lines for one in quotations(line, pair)]
        closed = len(re.findall(rf"(?<=\S){pair[1]}(?!\w)", text))
        sure = sum(one[-2] in ".,!?" or " " not in one for one in found)
        is_ambiguous = (are_letters or is_bare) and (
            pair[0] == pair[1] or len(found) < _MOST * closed
        )
        if len(found) >= 0.5 * opened and (sure >= 0.3 * len(found) or not is_ambiguous):
            pairs += [pair] * (sure > 0 or pair[0] != pair[1] or len(found) >= _MOST * closed)
    return tuple(pairs)


def _apostrophe(
    uses: Mapping[str, _Uses], tokens: Counter[str], has_quotes: bool
) -> tuple[str, bool]:
    """Return the kind of apostrophe that words are most often typed with, and if it is a sound."""
    kinds = {mark: uses[mark] for mark in APOSTROPHES + OKINA if mark in uses}
    if OKINA in kinds and "\u02bc" in kinds:  # Uzbek has both
        del kinds[OKINA]
    inside = {token for use in kinds.values() for token in use.inside}
    having = {token for use in kinds.values() for token in use.attached}
    if not having or (has_quotes and not inside and kinds.keys().isdisjoint(OKINA + "\u02bc")):
        return "", False
    usual = max(kinds, key=lambda mark: sum(tokens[token] for token in kinds[mark].attached))
    is_turkish = scripts.has_dotless_i(tokens)  # where it parts a name from its ending
    mute = (t for t in inside if _CONTRACTION.search(t) or (is_turkish and t[0].isupper()))
    contracted = sum(tokens[token] for token in mute)
    is_contraction = contracted > _MOST * sum(tokens[token] for token in inside)
    has_twins = any(re.sub(_ANY_APOSTROPHE, "", token) in tokens for token in inside)
    is_stray = 500 * sum(tokens[token] for token in having) < tokens.total() and not has_twins
    return usual, usual == OKINA or not (is_contraction or (is_stray and usual != "\u02bc"))


def _is_sound(mark: str, uses: Mapping[str, _Uses], tokens: Collection[str]) -> bool:
    """Tell whether a mark that has other uses too is a letter here."""
    use = uses[mark]
    if mark in _ALSO_AROUND:
        signs = use.inside | (set() if use.last or use.apart or mark == "*" else use.first)
        return len(signs) >= max(0.005 * len(tokens), 0.2 * len(use.attached | use.apart), 3)
    if mark not in _ALSO_PUNCTUATION:  # a sign such as @ or +
        return is_symbol(mark) and len(use.attached) >= max(3, 0.02 * len(tokens))
    if mark == "|" and not use.apart and all(token.isascii() for token in use.last):
        return len(use.attached) >= 0.005 * len(tokens)  # neither a boundary nor typed for a danda
    run_on = re.compile(rf"[a-z]{re.escape(mark)}[A-Z]")
    signs = {token for token in use.inside if not run_on.search(token)}
    if mark == ":":
        signs |= {token for token in use.last if re.search(":[.,;?!]", token)}
        is_bare = not any(token.istitle() or token[-1] in ".," for token in tokens)
        if is_bare and all(is_vowel(token.rstrip(":")[-1]) for token in use.last):
            signs |= use.last
    elif any(
        uses[other].first - uses[other].last for other in uses if other in _CLICKS.replace(mark, "")
    ):
        signs |= use.first
    else:
        # With a capital, it may be typed for the Spanish inverted mark.
        starts = {t for t in use.first - use.last if not (use.last and t.lstrip(mark).istitle())}
        signs = signs | starts if starts or mark != "/" else set()  # not "and/or"
    return len(signs) >= max(0.005 * len(tokens), 0.2 * len(use.attached | use.apart), 1)


def _ends_phrases(mark: str, use: _Uses, lines: Sequence[str]) -> bool:
    """Tell whether a letter such as ! is punctuation where it follows a word."""
    after = re.compile(rf"(?<=[^\s{re.escape(mark)}]){re.escape(mark)}+(?!\w)\W*(\w?)")
    following = [letter for line in lines for letter in after.findall(line)]
    within = sum(letter.islower() for letter in following)
    return bool(use.apart) or 3 * within <= 2 * len(following)


def _digits(uses: Mapping[str, _Uses], words: int) -> tuple[str, str]:
    """Return the digits that are letters, and those that are tones."""
    digits = {mark: use for mark, use in uses.items() if mark.isdigit()}
    after = {token for use in digits.values() for token in use.inside | use.last}
    starting = {token for use in digits.values() for token in use.first} - after
    if len(digits) > 1 and len(after) >= max(2, 0.25 * words, 10 * len(starting)):
        return "", "".join(m for m, use in digits.items() if after & (use.attached | use.apart))
    least = max(2, 0.02 * words)
    return "".join(m for m, u in digits.items() if u.inside and len(u.attached) >= least), ""


def _tone_accents(tokens: Iterable[str]) -> str:
    """Find accents that are on a fifth of the vowels, and are not just one stress to a word."""
    spelt = (_ACCENTED.findall(unicodedata.normalize("NFD", token.lower())) for token in tokens)
    words = [[pair for pair in word if is_vowel(pair[0])] for word in spelt]
    bearers = defaultdict[str, set[str]](set)
    for vowel, accents in {pair for word in words for pair in word}:
        for accent in accents:
            bearers[accent].add(vowel)
    candidates = _VIETNAMESE_TONES if len(bearers["\u0309"]) > 2 else TONE_ACCENTS
    found = [accent for accent in candidates if len(bearers[accent]) > 1]
    marked = [sum(any(c in found for c in accents) for _, accents in word) for word in words]
    is_stress = len(found) == 1 and 20 * sum(n > 1 for n in marked) < sum(n > 0 for n in marked)
    is_wide = len({vowel for accent in found for vowel in bearers[accent]}) > 2
    return "".join(found) * (5 * sum(marked) >= sum(map(len, words)) and is_wide and not is_stress)


def _has_inner_capitals(tokens: Collection[str]) -> bool:
    pairs = (itertools.pairwise(token.replace(_PALOCHKA, "")) for token in tokens)  # always large
    mixed = sum(any(a.islower() and b.isupper() for a, b in own) for own in pairs)
    return mixed >= max(2, 0.15 * len(tokens))


def infer(
    texts: Iterable[str],
    given: Mapping[str, Sequence[str]] | None = None,
    *,
    has_lexicon: bool = False,
) -> Orthography:
    """Return the orthography of transcripts, but for the settings that are given.

    A lexicon shows which words end in a colon or the like, so no other word is then taken to.

    >>> infer(["Ta' k'a, !nu=ta mi!", "ka:ra (said twice)"]).summary()
    "marks that are letters: ' ! :; written but not spoken: =; case is ignored"
    """
    given = given or {}
    comments = tuple(given.get("comments", BRACKETS))
    lines = [blanked(canonical(text), comments) for text in dict.fromkeys(texts)]
    quotes = tuple(given["quotes"]) if "quotes" in given else _quotes(lines)
    tokens = Counter(token for line in lines for token in unquoted(line, quotes).split())
    uses = _uses(tokens)
    apostrophe, is_sound = _apostrophe(uses, tokens, bool(quotes))
    letters, silent = (apostrophe, "") if is_sound else ("", apostrophe)
    outside = apostrophe * (not is_sound and (has_lexicon or bool(quotes)))
    digits, tones = _digits(uses, len(tokens))
    for mark, use in uses.items():
        if mark in TONE_LETTERS:
            tones += mark
        elif _PROSODY.match(mark) or (mark in _JOINERS and use.attached):
            silent += mark
        elif mark in _HYPHENS and sum(map(str.islower, use.first)) >= max(3, 0.05 * len(tokens)):
            silent += mark  # before an ending, or for a tone
        elif mark in _HYPHENS and use.inside:
            parts_morphemes = len(use.inside) >= max(3, 0.1 * len(tokens))
            silent, outside = silent + mark, outside + mark * (not parts_morphemes)
        elif mark in APOSTROPHES + OKINA or mark.isdigit():
            letters += mark * (mark in digits)
        elif _IPA_MARK.match(mark) or mark == _GERESH or _is_sound(mark, uses, tokens):
            letters += mark
            outside += mark * bool(mark in _ALSO_AROUND and use.first and (use.last or use.apart))
    if "=" in silent and uses["="].first and any(mark in letters for mark in _CLICKS):
        letters, silent = letters + "=", silent.replace("=", "")
    closing = [m for m in letters if m in "!?|/" and _ends_phrases(m, uses[m], lines)]
    closing += [mark for mark in letters if mark in ":!?" and has_lexicon and mark not in closing]
    return Orthography(
        letters=letters,
        silent=silent,
        never_first=outside + ":" * (":" in letters and not uses[":"].first),
        never_last=outside + "".join(closing),
        tones=tones + _tone_accents(tokens),
        case_matters=_has_inner_capitals(tokens),
        quotes=quotes,
        comments=comments,
    ).overridden(given)
