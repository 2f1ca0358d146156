"""Split an expression into numbers, names and operators. Nothing here needs SymPy."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from symhoa import limits
from symhoa.compiler.spec.labels import find_label, label_key
from symhoa.errors import SpecError, quote

NAME = re.compile(r"[^\W\d]\w*")
#: Calls that bind a variable of their own, as in ``Sum(x^j, (j, 0, inf))``.
BINDERS = ("Sum", "Integral")
#: Each feature of a distribution, and the name of its argument if it has one.
FEATURES = {
    "mean": "",
    "variance": "",
    "sd": "",
    "median": "",
    "quantile": "p",
    "cdf": "t",
    "survival": "t",
    "hazard": "t",
}

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<name>{NAME.pattern})"
    r"|(?P<operator>\*\*|<=|>=|==|!=|[-+*/^(),<>=&|~−×·≤≥])"
)
_SPELLINGS = {"**": "^", "−": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">=", "==": "="}
_SIGNATURE = re.compile(r"([^()]*)\(([^()]*)\)")
_LABEL_OPENS = re.compile(r"\s*\[")
#: The characters that a message shows on each side of a fault.
_CONTEXT = 40


class Token(NamedTuple):
    """``kind`` is "number", "name", "operator" or "end"; ``start`` indexes the text."""

    kind: str
    text: str
    start: int


def fault(key: str, text: str, start: int, problem: str) -> SpecError:
    """An error that shows the place in an expression."""
    left = max(0, start - _CONTEXT)
    shown = "".join(c if c.isprintable() else " " for c in text[left : start + _CONTEXT])
    return SpecError(
        f"{key}, column {start + 1}: {problem}\n    {shown}\n    {' ' * (start - left)}^"
    )


def split_call(text: str) -> tuple[str, tuple[str, ...]]:
    """Split ``quantile(p)`` into its name and its arguments; a bare name has none."""
    match = _SIGNATURE.fullmatch(text.strip())
    if match is None:
        return text.strip(), ()
    return match[1].strip(), tuple(part.strip() for part in match[2].split(","))


def tokenise(text: str, key: str, names: Iterable[str] = ()) -> list[Token]:
    """Split a text. A coefficient such as ``mu[g[T.b]]`` is one token, spelled as in ``names``."""
    if len(text) > limits.EXPRESSION_CHARACTERS:
        raise SpecError(
            f"{key}: it is over the limit of {limits.EXPRESSION_CHARACTERS:,} characters."
        )
    labels: dict[str, list[str]] = {}
    for name in names:
        if "[" in name:
            labels.setdefault(label_key(name), []).append(name)
    tokens = []
    start = 0
    while start < len(text):
        if text[start].isspace():
            start += 1
            continue
        match = _TOKEN.match(text, start)
        if match is None or match.lastgroup is None:
            raise fault(key, text, start, f"{quote(text[start])} cannot be used here. Remove it.")
        word, end = _SPELLINGS.get(match[0], match[0]), match.end()
        if match.lastgroup == "name" and _LABEL_OPENS.match(text, end):
            word, end = _known_label(text, start, labels) or _bracketed(text, start, key)
        tokens.append(Token(match.lastgroup, word, start))
        start = end
    return [*tokens, Token("end", "", len(text))]


def _known_label(text: str, start: int, labels: Mapping[str, list[str]]) -> tuple[str, int] | None:
    """The longest label that begins here, and its end.

    Counting brackets would not find it, since a level such as ``(40, 60]`` leaves them unbalanced.
    """
    found, end, longest = None, start, max(map(len, labels), default=0)
    while (end := text.find("]", end) + 1) and len(key := label_key(text[start:end])) <= longest:
        if label := find_label(text[start:end], labels.get(key, ())):
            found = label, end
    return found


def _bracketed(text: str, start: int, key: str) -> tuple[str, int]:
    """An unknown label, up to the bracket that closes it, and its end."""
    depth, opening = 0, text.index("[", start)
    for end in range(opening, len(text)):
        depth += (text[end] == "[") - (text[end] == "]")
        if depth == 0:
            end += len(text[end:]) - len(text[end:].lstrip("]"))
            return text[start:end], end
    raise fault(key, text, opening, "this bracket is never closed. Add ']'.")


def argument_starts(tokens: Sequence[Token], opening: int) -> list[int]:
    """Where each argument after an opening bracket starts, and last where the call has ended.

    The result is empty if the bracket is never closed.
    """
    starts, depth = [opening + 1], 0
    for position in range(opening, len(tokens)):
        text = tokens[position].text
        depth += (text == "(") - (text == ")")
        if depth == 0:
            return [*starts, position + 1]
        if depth == 1 and text == ",":
            starts.append(position + 1)
    return []


def bound_variables(tokens: Sequence[Token], opening: int) -> list[Token]:
    """The variables of the ranges in the sum or integral whose bracket is at ``opening``."""
    ranges = (tokens[start : start + 2] for start in argument_starts(tokens, opening)[1:-1])
    return [name for bracket, name in ranges if bracket.text == "(" and name.kind == "name"]


def free_names(text: str, key: str) -> list[Token]:
    """The names that stand for values: not functions, nor the variable of a sum or integral."""
    tokens, found = tokenise(text, key), []
    bound_until: dict[str, int] = {}
    for position, token in enumerate(tokens[:-1]):
        called = tokens[position + 1].text == "("
        if called and token.text in BINDERS:
            for variable in bound_variables(tokens, position + 1):
                end = argument_starts(tokens, position + 1)[-1]
                bound_until[variable.text] = max(end, bound_until.get(variable.text, 0))
        elif token.kind == "name" and not called and position >= bound_until.get(token.text, 0):
            found.append(token)
    return found


def names_behind(text: str, definitions: Mapping[str, str], key: str) -> set[str]:
    """The free names in an expression, and in the definitions that it uses at any depth."""
    found: set[str] = set()
    waiting = [(text, key)]
    while waiting:
        new = {token.text for token in free_names(*waiting.pop())} - found
        found |= new
        waiting += [(definitions[name], f"define.{name}") for name in new & definitions.keys()]
    return found
