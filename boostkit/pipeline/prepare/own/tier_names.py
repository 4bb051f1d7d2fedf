"""What the name of a tier says about what it holds, and about who speaks."""

import re
import unicodedata
from typing import Literal

from boostkit.formats.annotations.tiers import Tier
from boostkit.formats.text import canonical

Role = Literal["other", "sounds", "ids", "language", "words", "transcript", "segments", ""]

_NAMES: dict[Role, str] = {
    "other": "phone phoneme syllable syl tone note comment remark translation "
    "gloss glosses noise event gesture gaze section marker chapter topic title scene episode "
    "paragraph summary description morph morpheme lemma confidence unchecked prosody intonation "
    "misc observation metadata trad transl "
    "ft fte ftn fts ftf lit gl gls ge gn gr mb mp ph ps pos upos nt cmt "
    "traduction commentaire remarque glose syllabe bruit geste titre chapitre "
    "traducción traducciones comentario nota observación observaciones glosa sílaba fonema "
    "morfema ruido gesto título sección secciones capítulo tradução traduções observação "
    "observações traduzione übersetzung kommentar kommentare anmerkung anmerkungen notizen "
    "glossen silben terjemahan catatan komentar keterangan tafsiri "
    "перевод переводы комментарий комментарии примечание примечания заметки глосса глоссы "
    "морфемы слоги фонемы шум жесты раздел разделы заголовок "
    "翻译 翻譯 译文 备注 備註 注释 音节 翻訳 ترجمة ملاحظات",
    "sounds": "phonetic phonemic phonétique phonologique fonética fonético фонетика",
    "ids": "ref reference id segnum number numéro referencia номер",
    "language": "english spanish french portuguese russian german indonesian chinese swahili "
    "anglais français espagnol inglés español castellano francés português englisch deutsch "
    "русский английский",
    "words": "word wd mot palabra palavra wort wörter слово слова",
    "transcript": "text txt tx trs transcript transcription transcripción transcrição texte texto "
    "transkription orth ortho orthography orthographic orthographe ortografía trascrizione teks "
    "transkripsi текст транскрипция расшифровка орфография 转写 轉寫 unsegmented",
    "segments": "utterance utt sentence phrase segment speech default label lt énoncé enunciado "
    "frase oración oraciones satz sätze kalimat предложение предложения фраза фразы",
}
"""The words that give a tier each role, also in the plural. An earlier role wins."""


def _bare(word: str) -> str:
    return "".join(filter(str.isalpha, unicodedata.normalize("NFD", word.lower())))


_ROLES = {_bare(word): role for role, words in _NAMES.items() for word in words.split()}
_WORD = re.compile(r"[A-Z]+(?![^\W\d_])|[A-Z]?[^\W\d_A-Z]+|[A-Z]+?(?=[A-Z][^\W\d_A-Z])|[A-Z]+")
_SHORT = 3  # so few capitals may be a speaker's initials


def _role_of(word: str, tier: Tier) -> Role:
    is_initials = len(word) <= _SHORT and word != word.lower() and not tier.parent
    if word == tier.speaker or (is_initials and not re.match(f"{word}@", tier.name)):
        return "ids" if word.lower() == "ref" else ""
    return _ROLES.get(_bare(word)) or _ROLES.get(_bare(word).removesuffix("s"), "")


def role(tier: Tier) -> Role:
    """Tell what a tier's name says, or else the name of its type.

    >>> names = "tx@MB", "SectionMarker", "A_phrase-gls-en", "ann - words", "MB", "mb"
    >>> [role(Tier(name, [])) for name in names]
    ['transcript', 'other', 'other', 'words', '', 'other']
    """
    for name in (re.sub(r"@.*?( - |$)", " ", tier.name), tier.kind):
        found = {_role_of(word, tier) for word in _WORD.findall(canonical(name))}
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
    rest = _WORD.sub(lambda word: "" if _role_of(word[0], tier) else word[0], canonical(name))
    return name if rest == canonical(name) else rest.strip(" _-.:()[]")
