"""Write a page as linear Unicode for a terminal."""

import textwrap
import unicodedata
from collections.abc import Iterator

from symhoa.typeset.layout import (
    COMMA,
    GAP,
    SUM,
    TIMES,
    Fraction,
    Node,
    Page,
    Row,
    Scripts,
    Section,
    Token,
    Wrapped,
    break_lines,
    flatten_fractions,
)

COLUMNS = 100
_WIDEST_LABEL = 30
_ABOVE = dict(zip("0123456789−T", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻ᵀ"))
_BELOW = dict(zip("0123456789−ijtuv", "₀₁₂₃₄₅₆₇₈₉₋ᵢⱼₜᵤᵥ"))
_HAT = "\N{COMBINING CIRCUMFLEX ACCENT}"
_UNBROKEN = "\N{NO-BREAK SPACE}"


def write_text(page: Page) -> str:
    blocks = ["\n".join(_section(section)) for section in page.sections]
    first = "\n\n" if page.sections[0].heading else "\n"
    return page.title + first + "\n\n".join(blocks)


def printable(text: str) -> str:
    """A user's text on one line, without the control characters that a terminal would obey."""
    return "".join(c if c.isprintable() else " " for c in text)


def _section(section: Section) -> Iterator[str]:
    if section.heading:
        yield section.heading
    prose = "".join(
        printable(part) if isinstance(part, str) else _write(part).replace(" ", _UNBROKEN)
        for part in section.prose
    )
    for line in textwrap.wrap(prose, COLUMNS - 2, break_on_hyphens=False):
        yield "  " + line.replace(_UNBROKEN, " ")
    sizes = [_columns(left) for left, _ in section.equations]
    indent = min(max(sizes, default=0), _WIDEST_LABEL)
    for (left, right), size in zip(section.equations, sizes):
        first, *rest = break_lines(
            flatten_fractions(right), COLUMNS - max(indent, size) - 6, _columns
        )
        yield f"  {_write(left)}{' ' * (indent - size)} = {_write(first).strip()}"
        yield from (" " * (indent + 5) + _write(line).strip() for line in rest)


def _columns(node: Node) -> int:
    return sum(not unicodedata.combining(c) for c in _write(node))


def _is_single(node: Node) -> bool:
    if isinstance(node, Scripts):
        return node.above is None
    return isinstance(node, Token) or (isinstance(node, Wrapped) and node.kind != "root")


def _close_up(items: tuple[Node, ...]) -> Iterator[Node]:
    """Write 2σ for 2 σ."""
    for k, item in enumerate(items):
        before = items[k - 1]
        after_number = item == TIMES and isinstance(before, Token) and before.kind == "number"
        following = items[min(k + 1, len(items) - 1)]
        if not (after_number and isinstance(following, Token | Scripts | Wrapped)):
            yield item


def _write(node: Node) -> str:
    return _join(flatten_fractions(node))


def _join(node: Node) -> str:
    match node:
        case Token("operator", text):
            return f" {text} "
        case Token(_, text):
            if node in (TIMES, GAP):
                return " "
            return text + " " if node == COMMA or text == ";" else text.replace("𝜑", "φ")
        case Row(items):
            return "".join(map(_join, _close_up(items)))
        case Wrapped("hat", body):
            name = _join(body)
            return name + (_HAT if len(name) == 1 else "_hat")
        case Wrapped("root", body):
            return f"√{_join(body)}" if _is_single(body) else f"√({_join(body)})"
        case Fraction(above, below):
            return f"choose({_write(above)}, {_write(below)})"
        case Wrapped(kind, body):
            return f"|{_join(body)}|" if kind == "bars" else f"({_join(body)})"
        case Scripts(base, Row((index, *_), "rows"), _) if base == SUM:
            return "Σ" + _below(index)  # the prose gives the range
        case Scripts(Token("sign", "∫" | "Σ" as sign), low, high) if low and high:
            return f"{sign}[{_write(low)}, {_write(high)}]"
        case Scripts(base, below, above):
            return _join(base) + (_below(below) if below else "") + (_above(above) if above else "")
    raise AssertionError(node)


def _below(node: Node) -> str:
    """Use subscript characters as far as they exist, and square brackets for the rest."""
    parts = _write(node).split(", ")
    small = ""
    while parts and all(c in _BELOW for c in parts[0].replace(" ", "")):
        small += "".join(_BELOW[c] for c in parts.pop(0).replace(" ", ""))
    return small + (f"[{', '.join(parts)}]" if parts else "")


def _above(node: Node) -> str:
    text = _write(node)
    if all(c in _ABOVE for c in text):
        return "".join(_ABOVE[c] for c in text)
    return f"^{text}" if _is_single(node) else f"^({text})"
