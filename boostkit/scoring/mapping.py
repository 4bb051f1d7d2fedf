"""Applying the rules of a GLM file, as SCTK's ``csrfilt.sh`` does."""

import re
from collections.abc import Sequence

from boostkit.formats.hypotheses import markup
from boostkit.formats.hypotheses.glm import Glm, Rule
from boostkit.formats.text import canonical

_INNER_HYPHEN = re.compile(r"(?<=[^( ])-(?=[^) ])")
_OPTIONAL = re.compile(r"\(([^()]*)\)")


def _each_optional(text: str) -> str:
    """Turn ``(a b)`` into ``(a) (b)``."""

    def wrapped(found: re.Match[str]) -> str:
        parts = re.sub(r"[{}]", r" \g<0> ", found[1]).split()
        return " ".join(part if part in "{/}@" else f"({part})" for part in parts)

    return _OPTIONAL.sub(wrapped, text)


def split_hyphens(word: str) -> list[str]:
    """Split at inner hyphens.

    >>> split_hyphens("(mother-in-la-)")
    ['(mother)', '(in)', '(la-)']
    """
    text = _INNER_HYPHEN.sub(" ", word)
    return [word] if text == word else _each_optional(text).split(" ")


class Mapper:
    """Rewrites text from left to right. Unless ``case_sensitive``, all is put in upper case."""

    def __init__(self, glm: Glm, case_sensitive: bool) -> None:
        self._copies, self._fold = glm.copies_the_rest, str if case_sensitive else str.upper
        self._rules: dict[str, list[Rule]] = {}
        for given in glm.rules:
            rule = Rule(*map(self._fold, given))
            self._rules.setdefault(rule.old[0], []).append(rule)
        self._starts = {c: tuple(rule.old for rule in own) for c, own in self._rules.items()}

    def _rule_at(self, text: str, at: int) -> Rule | None:
        if text.startswith(self._starts.get(text[at], ()), at):
            for rule in self._rules[text[at]]:
                if text.startswith(rule.old + rule.after, at) and text.endswith(rule.before, 0, at):
                    return rule
        return None

    def rewrite(self, words: Sequence[str]) -> list[str]:
        """Return what a row of words becomes, which may hold alternatives."""
        text = self._fold(canonical(f" {' '.join(words)} ")).replace("(", "( ").replace(")", " )")
        parts, at = [], 0
        while at < len(text):
            rule = self._rule_at(text, at)
            parts.append(rule.new if rule else text[at] * self._copies)
            at += len(rule.old) if rule else 1
        return markup.parse_markup(_each_optional("".join(parts)))
