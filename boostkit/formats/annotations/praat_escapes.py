r"""Praat's way of typing a special letter as a backslash and two characters, such as ``\ng``."""
# ruff: noqa: RUF001, RUF002

import re

from boostkit.formats.text import canonical

_ACCENTS = dict(
    zip(
        "'`^~\"<,;:!o",
        "\u0301\u0300\u0302\u0303\u0308\u030c\u0327\u0328\u030b\u0307\u030a",
        strict=True,
    )
)
_LETTERS = {
    "'": "aceinosuyz", "`": "aeiou", "^": "aeiou", "~": "ano", '"': "aeiouy", "<": "cdegnrstz",
    ",": "c", ";": "ae", ":": "ou", "!": "z", "o": "au",
}  # fmt: skip
_SIGNS = (
    # Vowels and consonants of the IPA.
    "i-ɨ u-ʉ mtɯ icɪ ycʏ hsʊ o/ø e-ɘ o-ɵ rhɤ swə efɛ oeœ erɜ kbɞ vtʌ ctɔ aeæ atɐ Oeɶ asɑ abɒ ayɒ "
    "srɚ idɿ irʅ t.ʈ d.ɖ j-ɟ gsɡ gcɢ ?gʔ ?-ʡ mjɱ n.ɳ njɲ ngŋ ncɴ bcʙ rcʀ fhɾ f.ɽ rlɺ ffɸ bfβ tfθ "
    "dhð shʃ zhʒ s.ʂ z.ʐ ccɕ zcʑ jcʝ gfɣ cfχ riʁ h-ħ 9eʕ 9-ʢ hcʜ h^ɦ hjɧ l-ɬ lzɮ l~ɫ vsʋ rtɹ r.ɻ "
    "mlɰ l.ɭ ytʎ lcʟ wtʍ htɥ tsʦ tSʧ b^ɓ d^ɗ j^ʄ g^ɠ G^ʛ O.ʘ |1ǀ |2ǁ |-ǂ "
    # Marks beside a letter.
    ":fː .fˑ '1ˈ '2ˌ apʼ hr˞ ^hʰ ^Hʱ ^jʲ ^wʷ ^gˠ ^9ˁ ^?ˀ ^lˡ ^mᵐ ^nⁿ ^Nᵑ ^sˢ ^xˣ ^yʸ ^fᶠ ^Mᵚ ^Yᶣ "
    "^|↑ _|↓ _u‿ |f| [f[ ]f] "
    # Marks above and below a letter.
    "'^\u0301 `^\u0300 -^\u0304 ^^\u0302 v^\u030c ~^\u0303 :^\u0308 0^\u030a N^\u0306 x^\u033d "
    "cn\u031a li\u0361 |v\u0329 0v\u0325 Tv\u031e T^\u031d T(\u0318 T)\u0319 -v\u0320 +v\u031f "
    ":v\u0324 ~v\u0330 Nv\u032a Uv\u033a Dv\u033b nv\u032f 3v\u0339 cv\u031c ~<\u0334 "
    # Other letters, and punctuation.
    "AeÆ O/Ø l/ł L/Ł d-đ D-Đ ssß thþ ThÞ alα beβ gaγ deδ epε zeζ etη teθ ioι kaκ laλ muμ nuν xiξ "
    "onο piπ roρ siσ s2ς taτ upυ fiφ ciχ psψ omω "
    "!d¡ ?d¿ \"l“ \"r” <<« >>» --– 'a' un_ bs\\"
)  # fmt: skip
_MEANINGS = {sign[:2]: sign[2:] for sign in _SIGNS.split()} | {
    letter + key: canonical(letter + _ACCENTS[key])
    for key, letters in _LETTERS.items()
    for letter in letters + letters.upper()
}


def unescaped(text: str) -> str:
    r"""Return a text as Praat shows it. An unknown escape stays as it is.

    >>> unescaped(r"\ng\e'a\:f \qq")
    'ŋéaː \\qq'
    """
    return re.sub(r"\\([^\\\s]{2})", lambda match: _MEANINGS.get(match[1], match[0]), text)
