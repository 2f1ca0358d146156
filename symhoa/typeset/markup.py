"""Fixed formulas as layout, from a small notation.

``_`` and ``^`` attach the next item, braces group, ``ˆ`` puts a hat on the item before it, ``∑``
is the sign for a sum, and ``$name`` is a piece of layout that the caller gives.
"""

import re
from collections.abc import Iterator, Mapping

from symhoa.typeset.layout import (
    GAP,
    INTEGRAL,
    SUM,
    Fraction,
    Node,
    Row,
    Scripts,
    Token,
    Wrapped,
    brackets,
)
from symhoa.typeset.names import hat

_PIECE = re.compile(r"\$[A-Za-z]+|[A-Za-z]{2,}|\d+| [+−=∝] |[,;] |.")
_FIXED: dict[str, Node] = {"∑": SUM, "∫": INTEGRAL, " ": GAP, "⊤": Token("function", "T")}


def maths(text: str, **given: Node) -> Node:
    """The layout of a formula. ``{a÷b}`` is a fraction, and ``[a]`` an absolute value."""
    return _group(iter(_PIECE.findall(text)), given)


def _group(pieces: Iterator[str], given: Mapping[str, Node]) -> Node:
    items: list[Node] = []
    for piece in pieces:
        if piece in ")}]":
            break
        if piece == "÷":
            return Fraction(_joined(items), _group(pieces, given))
        if piece == "ˆ":
            items.append(hat(items.pop()))
        elif piece in "_^":
            base, script = items.pop(), _item(next(pieces), pieces, given)
            if piece == "_":
                items.append(Scripts(base, script))
            elif isinstance(base, Scripts):
                items.append(Scripts(base.base, base.below, script))
            else:
                items.append(Scripts(base, above=script))
        else:
            items.append(_item(piece, pieces, given))
    return _joined(items)


def _joined(items: list[Node]) -> Node:
    """A sum of products, as far as there are operators and spaces."""
    for k, item in enumerate(items):
        if isinstance(item, Token) and item.kind == "operator":
            return Row((_joined(items[:k]), item, _joined(items[k + 1 :])), "sum")
    return (
        items[0] if len(items) == 1 else Row(tuple(items), "product" if GAP in items else "plain")
    )


def _item(piece: str, pieces: Iterator[str], given: Mapping[str, Node]) -> Node:
    if piece in "({[":
        inside = _group(pieces, given)
        return {"(": brackets(inside), "{": inside, "[": Wrapped("bars", inside)}[piece]
    if piece.startswith("$"):
        return given[piece[1:]]
    if piece in _FIXED:
        return _FIXED[piece]
    if piece.isdigit():
        return Token("number", piece)
    if piece.startswith(" "):
        return Token("operator", piece.strip())
    if piece.isalpha() or piece == "∂":
        return Token("function" if len(piece) > 1 or piece == "E" else "name", piece)
    return Token("sign", piece.strip())
