"""Mathematics and prose as a small tree, which text, LaTeX and MathML are all written from."""

import unicodedata
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import Literal, TypeAlias

_LETTERS = """alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma
tau upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"""
#: Names that are shown as Greek letters. They are also the letters' names in LaTeX.
GREEK = {
    name: unicodedata.lookup(
        f"GREEK {'SMALL' if name.islower() else 'CAPITAL'} LETTER {name.upper()}".replace(
            "MBD", "MD"
        )
    )
    for name in _LETTERS.split()
}


@dataclass(frozen=True)
class Token:
    """A "half" is a bracket whose partner may be on another line."""

    kind: Literal["name", "function", "number", "operator", "sign", "words", "space", "half"]
    text: str


@dataclass(frozen=True)
class Row:
    """Items side by side. The kind "rows" is the range of a sum over the sample."""

    items: tuple["Node", ...]
    kind: Literal["sum", "product", "rows", "plain"] = "plain"


@dataclass(frozen=True)
class Wrapped:
    kind: Literal["brackets", "bars", "root", "hat"]
    body: "Node"


@dataclass(frozen=True)
class Fraction:
    above: "Node"
    below: "Node"
    binomial: bool = False


@dataclass(frozen=True)
class Scripts:
    base: "Node"
    below: "Node | None" = None
    above: "Node | None" = None


Node: TypeAlias = Token | Row | Wrapped | Fraction | Scripts
Prose: TypeAlias = tuple[str | Node, ...]
Equations: TypeAlias = tuple[tuple[Node, Node], ...]


@dataclass(frozen=True)
class Section:
    """A heading, a paragraph that may contain mathematics, and equations as pairs of sides."""

    heading: str
    prose: Prose = ()
    equations: Equations = ()


@dataclass(frozen=True)
class Page:
    title: str
    sections: tuple[Section, ...]


PLUS, MINUS, EQUALS = (Token("operator", text) for text in "+−=")
COMMA, SLASH, NEGATIVE = (Token("sign", text) for text in ",/−")
SUM, INTEGRAL = Token("sign", "Σ"), Token("sign", "∫")
#: Multiplication. `GAP` is for neighbours that would otherwise read as one word.
TIMES, GAP = Token("space", ""), Token("space", " ")


def row(*items: Node) -> Row:
    return Row(items)


def brackets(body: Node) -> Wrapped:
    return Wrapped("brackets", body)


def joined(items: Iterable[Node], separator: Node = COMMA) -> Row:
    return Row(tuple(node for item in items for node in (separator, item))[1:])


def call(function: Node, *arguments: Node) -> Row:
    return row(function, brackets(joined(arguments)))


def _is_quotient(node: Node) -> bool:
    return isinstance(node, Fraction) and not node.binomial


def _with_slash(fraction: Fraction) -> Row:
    above, below = fraction.above, fraction.below
    if _is_quotient(above) or (isinstance(above, Row) and above.kind == "sum"):
        above = brackets(above)
    if _is_quotient(below) or (isinstance(below, Row) and below.kind != "plain"):
        below = brackets(below)
    return row(above, SLASH, below)


def flatten_fractions(node: Node) -> Node:
    """Write fractions with a slash, and with the brackets that they then need."""
    match node:
        case Row(items, kind):
            if kind == "product":  # a/b c could be read as a/(b c)
                items = (*(brackets(x) if _is_quotient(x) else x for x in items[:-1]), items[-1])
            return Row(tuple(map(flatten_fractions, items)), kind)
        case Fraction(binomial=False):
            return flatten_fractions(_with_slash(node))
        case Wrapped(kind, body):
            return Wrapped(kind, flatten_fractions(body))
        case Scripts(base):
            return replace(node, base=flatten_fractions(base))
    return node


def width(node: Node | None) -> float:
    """Estimate the width of typeset mathematics, in ems."""
    match node:
        case Token("operator", _):
            return 1.3
        case Token("space", text):
            return 0.2 * len(text)
        case Token(_, text):
            return 1.5 if node in (SUM, INTEGRAL) else 0.15 + 0.48 * len(text)
        case Row(items):
            return sum(map(width, items))
        case Wrapped(kind, body):
            return width(body) + (0 if kind == "hat" else 1.3)
        case Fraction(above, below, binomial):
            return max(width(above), width(below)) + (1.5 if binomial else 0.3)
        case Scripts(base, below, above):
            scripts = 0.7 * max(width(below), width(above))
            return max(1.7, scripts) if base == SUM else width(base) + scripts
    return 0


def break_lines(node: Node, limit: float, measure: Callable[[Node], float] = width) -> list[Row]:
    """Break a formula into lines: between terms if that is enough, and else between factors."""
    terms: list[list[Node]] = [[]]
    for piece in _pieces(node, limit - 3, limit - 3, measure):
        if terms[-1] and (piece in (PLUS, MINUS) or terms[-1][-1] == COMMA):
            terms.append([])
        terms[-1].append(piece)
    lines: list[list[Node]] = [[]]
    for term in terms:
        if lines[-1] and measure(row(*lines[-1], *term)) > limit:
            lines.append([])
        for k, piece in enumerate(term):
            last = lines[-1][-1] if lines[-1] else None
            factor = takewhile(lambda x: x not in (TIMES, GAP, SLASH), term[k + 1 :])
            if last in (TIMES, GAP, SLASH) and measure(row(*lines[-1], piece, *factor)) > limit:
                lines[-1].pop()
                lines.append([SLASH if last == SLASH else Token("operator", "×")])
            lines[-1].append(piece)
    return [row(*line) for line in lines]


def _pieces(
    node: Node, room: float, limit: float, measure: Callable[[Node], float]
) -> Iterator[Node]:
    """Take apart whatever is wider than its room."""
    if measure(node) <= room:
        yield node
    elif isinstance(node, Row):
        # A factor shares its line with its neighbours, but a term can have a line to itself.
        share = limit if node.kind == "sum" else limit * 0.6
        for item in node.items:
            yield from _pieces(item, share, limit, measure)
    elif isinstance(node, Fraction) and not node.binomial and measure(node) > limit:
        yield from _pieces(_with_slash(node), 0, limit, measure)
    elif isinstance(node, Wrapped) and node.kind != "hat":
        left, right = "||" if node.kind == "bars" else "()"
        closing: Node = Token("half", right)
        yield Token("half", left)
        yield from _pieces(node.body, 0, limit, measure)
        yield Scripts(closing, above=Token("number", "1/2")) if node.kind == "root" else closing
    elif isinstance(node, Scripts):
        *first, last = _pieces(node.base, room, limit, measure)
        yield from (*first, replace(node, base=last))
    else:
        yield node
