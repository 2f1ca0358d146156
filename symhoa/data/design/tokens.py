"""Splitting a formula into tokens, so that none of its text reaches an evaluator."""

import re
from typing import NamedTuple

from symhoa import limits
from symhoa.errors import SpecError, quote

_LETTER = r"(?:[\w.]|[^\x00-\x7f\s−–‘’“”])"
_TOKEN = re.compile(
    rf"""(?P<space>\s+)
    |(?P<number>(?>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)(?!{_LETTER}))
    |(?P<name>{_LETTER}+|`[^`\x00-\x1f]+`)
    |(?P<string>"[^"\\\x00-\x1f]*"|'[^'\\\x00-\x1f]*')
    |(?P<symbol>%in%|\*\*|//|[<>=!]=|[-+*/%^:~!<>=&|,()\[\]{{}}])""",
    re.VERBOSE,
)
_CLOSERS = {"(": ")", "[": "]", "{": "}"}


class Token(NamedTuple):
    """A number, name, string or symbol, as it was written."""

    kind: str
    text: str


def tokenize(text: str) -> list[Token]:
    """Return the tokens of a formula, having checked its length and its brackets."""
    if len(text) > limits.FORMULA_CHARACTERS:
        raise SpecError(
            f"it is longer than {limits.FORMULA_CHARACTERS:,} characters. Use fewer terms."
        )
    tokens, position = [], 0
    while position < len(text):
        match = _TOKEN.match(text, position)
        if match is None:
            raise SpecError(
                f"cannot read it from {quote(text[position:], 20)}. Close any quote, and put a "
                "column name with unusual characters in backticks."
            )
        if match.lastgroup != "space":
            tokens.append(Token(str(match.lastgroup), match[0]))
        position = match.end()
    _check_brackets(tokens)
    return tokens


def _check_brackets(tokens: list[Token]) -> None:
    expected: list[str] = []
    for token in tokens:
        if token.text in _CLOSERS:
            expected.append(_CLOSERS[token.text])
        elif token.text in _CLOSERS.values() and (not expected or expected.pop() != token.text):
            raise SpecError(f"a {quote(token.text)} closes nothing. Match the brackets.")
        if len(expected) > limits.FORMULA_BRACKETS:
            raise SpecError(
                f"its brackets nest more than {limits.FORMULA_BRACKETS} deep. Simplify it."
            )
    if expected:
        raise SpecError(f"a {quote(expected[-1])} is missing. Match the brackets.")


def closing(tokens: list[Token], start: int) -> int:
    """Return the position of the bracket that closes the one at ``start``."""
    depth = 0
    for index in range(start, len(tokens)):
        depth += (tokens[index].text in _CLOSERS) - (tokens[index].text in _CLOSERS.values())
        if depth == 0:
            break
    return index
