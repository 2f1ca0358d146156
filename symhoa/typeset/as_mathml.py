"""Write a page as HTML with MathML Core, which a browser shows with no script or download."""

from html import escape

from symhoa.typeset.as_text import printable
from symhoa.typeset.layout import (
    INTEGRAL,
    SUM,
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
    width,
)

_WIDTH = 40.0  # ems
# Chromium ignores MathML's own attributes for alignment, but obeys these.
_LEFT = "text-align:right;text-align:-webkit-right;padding:.3em 0"
_RIGHT = "text-align:left;text-align:-webkit-left;padding:.3em 0"
_BLOCK = "overflow:auto hidden;padding:.2em 1.5em"
_FONTS = "font-family:'Latin Modern Math','STIX Two Math','Cambria Math',math"


def write_mathml(page: Page) -> str:
    lines = [f"<h2>{escape(page.title)}</h2>"]
    for section in page.sections:
        lines += [f"<h3>{section.heading}</h3>"] if section.heading else []
        lines += [f"<p>{''.join(map(_inline, section.prose))}</p>"] if section.prose else []
        lines += [_equations(section)] if section.equations else []
    return '<section class="formulas">\n' + "\n".join(lines) + "\n</section>\n"


def _inline(part: str | Node) -> str:
    if isinstance(part, str):
        return escape(printable(part))
    return f'<math style="{_FONTS}">{_write(flatten_fractions(part))}</math>'


def _equations(section: Section) -> str:
    room = max(_WIDTH - max(width(left) for left, _ in section.equations), _WIDTH / 3)
    cells = []
    for left, right in section.equations:
        first, *rest = map(_write, break_lines(right, room))
        cells.append((_write(left), f'<mo form="infix">=</mo>{first}'))
        cells += [("", f'<mspace width="1.5em"/>{line}') for line in rest]
    rows = "\n".join(
        f'<mtr><mtd style="{_LEFT}">{left}</mtd><mtd style="{_RIGHT}">{right}</mtd></mtr>'
        for left, right in cells
    )
    table = f'<mtable displaystyle="true">\n{rows}\n</mtable>'
    return f'<div style="{_BLOCK}"><math style="{_FONTS}">{table}</math></div>'


def _write(node: Node) -> str:
    """Each node becomes exactly one element."""
    match node:
        case Token():
            return _token(node)
        case Row(items):
            return f"<mrow>{''.join(map(_write, items))}</mrow>"
        case Wrapped("hat", Token(_, text) as body):
            mark = (
                '<mo stretchy="false">ˆ</mo>'
                if len(text) == 1
                else '<mo stretchy="true">&#770;</mo>'
            )
            return f'<mover accent="true">{_write(body)}{mark}</mover>'
        case Wrapped("root", body):
            return f"<msqrt>{_write(body)}</msqrt>"
        case Wrapped(kind, body):
            return _fenced(_write(body), "||" if kind == "bars" else "()")
        case Fraction(above, below, True):
            return _fenced(f'<mfrac linethickness="0">{_write(above)}{_write(below)}</mfrac>', "()")
        case Fraction(above, below):
            return f"<mfrac>{_write(above)}{_write(below)}</mfrac>"
        case Scripts(base, below, above):
            low, high = ("under", "over") if base == SUM else ("sub", "sup")
            tag = f"m{low * bool(below)}{high * bool(above)}"
            scripts = "".join(_write(flatten_fractions(x)) for x in (below, above) if x)
            return f"<{tag}>{_write(base)}{scripts}</{tag}>"


def _fenced(inside: str, pair: str) -> str:
    stretchy = "true" if "<mfrac" in inside or "<munder" in inside else "false"
    left, right = (f'<mo stretchy="{stretchy}" lspace="0" rspace="0">{c}</mo>' for c in pair)
    return f"<mrow>{left}{inside}{right}</mrow>"


def _token(token: Token) -> str:
    text = escape(token.text)
    match token.kind:
        case "space":
            return f'<mspace width="{0.22 if text else 0.12}em"/>'
        case "name" | "function":
            upright = token.kind == "function" or (text.isupper() and not text.isascii())
            return f'<mi mathvariant="normal">{text}</mi>' if upright else f"<mi>{text}</mi>"
        case "number":
            return f"<mn>{text}</mn>"
        case "words":
            return f"<mtext>{text.replace(' ', '&#160;')}</mtext>"
        case "operator":
            return f'<mo form="infix">{text}</mo>'
        case "half":
            return f'<mo minsize="2.4em" maxsize="2.4em" lspace="0" rspace="0">{text}</mo>'
    if token in (SUM, INTEGRAL):
        return f'<mo lspace="0.1em" rspace="0">{"∑" if token == SUM else "∫"}</mo>'
    return f'<mo stretchy="false" lspace="0" rspace="{0.2 * (text in ",;")}em">{text}</mo>'
