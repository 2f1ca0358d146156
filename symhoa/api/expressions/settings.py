"""Find the calls such as ``at(median, group="b")``, by which an interest compares settings."""

import re
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from symhoa.errors import SpecError, quote

_CALL = re.compile(r"(?<![\w.\[])at\s*\(")
#: Quoted text, a bracket, or a comma.
_MARK = re.compile(r""""[^"]*"|'[^']*'|`[^`]*`|[()\[\],]""")
_PAIR = re.compile(r"\s*(`[^`]+`|[^=]+?)\s*=\s*(\S.*?)\s*", re.S)


class Setting(NamedTuple):
    """An expression, and the covariates at which it is meant."""

    text: str
    at: dict[str, str]


def split_settings(text: str) -> tuple[str, dict[str, Setting]]:
    """The text with a name in place of each call, and what each of those names stands for."""
    settings: dict[str, Setting] = {}
    while call := _CALL.search(text):
        cuts = [call.end() - 1, *_separators(text, call.end())]
        inner, *pairs = (text[a + 1 : b] for a, b in pairwise(cuts))
        matches = [_PAIR.fullmatch(pair) for pair in pairs]
        if not matches or not all(matches):
            raise _malformed(text)
        name = f"setting_{len(settings)}_"
        at = {m[1].strip("`"): m[2].strip("\"'") for m in matches if m}
        settings[name] = Setting(inner.strip(), at)
        text = f"{text[: call.start()]}({name}){text[cuts[-1] + 1 :]}"
    return text, settings


def _separators(text: str, start: int) -> Iterator[int]:
    """The places of a call's own commas, and then of its closing bracket."""
    depth = 0
    for mark in _MARK.finditer(text, start):
        depth += (mark[0] in "([") - (mark[0] in ")]")
        if depth < 0 or (mark[0] == "," and not depth):
            yield mark.start()
        if depth < 0:
            return
    raise _malformed(text)


def _malformed(text: str) -> SpecError:
    return SpecError(
        f"In {quote(text)}, at() takes an expression and then covariates with their values, as in "
        """at(median, group="b") / at(median, group="a")."""
    )
