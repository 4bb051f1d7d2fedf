"""What the name of a tier says about what it holds, and about who speaks."""

import re
from typing import Literal

from boostkit.formats.annotations.tiers import Tier

Role = Literal["other", "ids", "language", "words", "transcript", "segments", ""]

_NAMES: dict[Role, str] = {
    "other": "phone phoneme phonetic phonemic syllable syl tone note comment remark translation "
    "gloss glosses noise event gesture gaze section marker chapter topic title scene episode "
    "paragraph summary description morph morpheme lemma confidence unchecked prosody intonation "
    "traduction traduccion traducción traducao tradução übersetzung commentaire comentario nota "
    "kommentar ft fte ftn fts ftf lit gl gls ge gn gr mb mp ph ps pos upos nt cmt",
    "ids": "ref reference id segnum number",
    "language": "english spanish french portuguese russian german indonesian chinese swahili",
    "words": "word wd",
    "transcript": "text txt tx trs transcript transcription transcripcion transcripción "
    "transcrição transkription orth ortho orthography orthographic unsegmented",
    "segments": "utterance utt sentence phrase segment speech default label lt",
}
"""The words that give a tier each role, also in the plural. An earlier role wins."""
_ROLES = {word: role for role, words in _NAMES.items() for word in words.split()}
_WORD = re.compile(r"[A-Z]+(?![^\W\d_])|[A-Z]?[^\W\d_A-Z]+|[A-Z]+?(?=[A-Z][^\W\d_A-Z])|[A-Z]+")
_SHORT = 3  # so few capitals may be a speaker's initials


def _role_of(word: str, tier: Tier) -> Role:
    is_initials = len(word) <= _SHORT and not word.islower() and not tier.parent
    if word == tier.speaker or (is_initials and not re.match(f"{word}@", tier.name)):
        return "ids" if word.lower() == "ref" else ""
    return _ROLES.get(word.lower()) or _ROLES.get(word.lower().removesuffix("s"), "")


def role(tier: Tier) -> Role:
    """Tell what a tier's name says, or else the name of its type.

    >>> names = "tx@MB", "SectionMarker", "A_phrase-gls-en", "ann - words", "MB", "mb"
    >>> [role(Tier(name, [])) for name in names]
    ['transcript', 'other', 'other', 'words', '', 'other']
    """
    for name in (re.sub(r"@.*?( - |$)", " ", tier.name), tier.kind):
        found = {_role_of(word, tier) for word in _WORD.findall(name)}
        if named := [one for one in _NAMES if one in found]:
            return named[0]
    return ""


def owner(tier: Tier) -> str:
    """Return the speaker whom a tier names, or nothing if its name only says what it holds.

    >>> [owner(Tier(name, [])) for name in ("tx@MB", "Ann Lee - words", "Transcription", "b_2")]
    ['MB', 'Ann Lee', '', 'b_2']
    """
    if tier.speaker:
        return tier.speaker
    name = tier.name.split("@", 1)[-1]
    if "@" in tier.name:
        return name.partition(" - ")[0].strip()
    rest = _WORD.sub(lambda word: "" if _role_of(word[0], tier) else word[0], name)
    return name if rest == name else rest.strip(" _-.:()[]")
