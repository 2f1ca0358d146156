"""Split an expression into numbers, names and operators."""

import re
from typing import NamedTuple

from symhoa.compiler.spec.record import NAME
from symhoa.errors import SpecError, quote

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<name>{NAME.pattern})"
    r"|(?P<operator>\*\*|<=|>=|==|!=|[-+*/^(),<>=&|~−×·≤≥])"
)
_SPELLINGS = {"**": "^", "−": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">=", "==": "="}


class Token(NamedTuple):
    """``kind`` is "number", "name", "operator" or "end"; ``start`` indexes the text."""

    kind: str
    text: str
    start: int


def fault(key: str, text: str, start: int, problem: str) -> SpecError:
    """An error that shows the place in an expression."""
    left = max(0, start - 40)
    shown = "".join(c if c.isprintable() else " " for c in text[left : start + 40])
    return SpecError(
        f"{key}, column {start + 1}: {problem}\n    {shown}\n    {' ' * (start - left)}^"
    )


def tokenise(text: str, key: str) -> list[Token]:
    """A coefficient such as ``mu[g[T.b]]`` is a single name."""
    tokens = []
    start = 0
    while start < len(text):
        if text[start].isspace():
            start += 1
            continue
        match = _TOKEN.match(text, start)
        if match is None or match.lastgroup is None:
            raise fault(key, text, start, f"{quote(text[start])} cannot be used here. Remove it.")
        end = match.end()
        if match.lastgroup == "name" and text[end : end + 1] == "[":
            end = _after_label(text, end, key)
        word = text[start:end]
        tokens.append(Token(match.lastgroup, _SPELLINGS.get(word, word), start))
        start = end
    return [*tokens, Token("end", "", len(text))]


def _after_label(text: str, start: int, key: str) -> int:
    depth = 0
    for position in range(start, len(text)):
        depth += (text[position] == "[") - (text[position] == "]")
        if depth == 0:
            return position + 1
    raise fault(key, text, start, "this bracket is never closed. Add ']'.")
