"""NIST's global mapping (GLM) files: rules of the form ``OLD => NEW / BEFORE __ AFTER``."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from boostkit.errors import BoostkitError
from boostkit.formats.text import canonical, read_lines, split_fields

_SCOPE = re.compile(r';;\s+INPUT_DEPENDENT_APPLICATION\s*=\s*"([^"]*)"')
_SETTING = re.compile(r"""\*\s*(\w+)[\s=:]*["'](.*)["']""")
_RULE = re.compile(r"(.+?)=>(.*?)(?:/([^/]*)__(.*))?")


class Rule(NamedTuple):
    """``old`` becomes ``new`` where it stands between ``before`` and ``after``."""

    old: str
    new: str
    before: str
    after: str


class Glm(NamedTuple):
    """Rules, of which the first that fits is applied."""

    rules: list[Rule]
    copies_the_rest: bool


def _unquoted(text: str | None) -> str:
    text = canonical(text or "").strip()
    return text[1:-1] if len(text) > 1 and text[0] + text[-1] in ("[]", "''") else text


def read_glm(path: Path, uses: Collection[str]) -> Glm:
    """Read the rules for an input that is of these ``uses``, such as ``hyp`` and ``ctm``."""
    rules, settings, applies, comment = [], {}, True, ""
    for number, line in read_lines(path):
        # The first field of the file is its mark of comments, if it has any.
        comment = comment or (";;" if "=>" in line or line[0] == "*" else split_fields(line)[0])
        if scope := _SCOPE.match(line):
            try:
                applies = any(re.search(scope[1].lower(), use) for use in uses)
            except re.error as error:
                raise BoostkitError(f"{path}: line {number} has a bad pattern: {error}.") from None
        text = line.partition(comment)[0].strip()
        if setting := _SETTING.match(text):
            settings[setting[1].lower()] = setting[2].upper()
        elif (rule := _RULE.fullmatch(text)) and _unquoted(rule[1]):
            rules += [Rule(*map(_unquoted, rule.groups()))] * applies
        elif text and text[0] != "*":
            raise BoostkitError(
                f"{path}: line {number} is '{line[:80]}', but a rule of a GLM file is OLD => NEW, "
                "or OLD => NEW / BEFORE __ AFTER. Correct it."
            )
    return Glm(rules, not settings.get("copy_no_hit", "T").startswith(("F", "N")))
