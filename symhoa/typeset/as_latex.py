"""Write a page as LaTeX, or as Markdown with LaTeX mathematics."""

import re
import unicodedata
from collections.abc import Callable
from typing import NamedTuple

from symhoa.typeset.as_text import printable
from symhoa.typeset.layout import (
    GREEK,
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

#: In ems: the text of LaTeX's article class is 34.5 wide, and that of our own document 46.
_FRAGMENT_WIDTH, _DOCUMENT_WIDTH = 34.0, 44.0
_PREAMBLE = r"""\documentclass{article}
\usepackage[margin=2.5cm]{geometry}
\usepackage{amsmath}
\allowdisplaybreaks
\setlength{\parindent}{0pt}
\raggedright
\begin{document}
"""
_SYMBOLS = {letter: f"\\{name}" for name, letter in GREEK.items()} | {
    "ℓ": r"\ell",
    "𝜑": r"\varphi",
    "ϑ": r"\vartheta",
    "ϕ": r"\phi",
    "∂": r"\partial",
    "∞": r"\infty",
    "ℝ": r"\mathbf{R}",
    "ℕ": r"\mathbf{N}",
    "∈": r"\in",
    "∝": r"\propto",
    "ℤ": r"\mathbf{Z}",
    "×": r"\times",
    "…": r"\ldots",
    "≤": r"\le",
    "≥": r"\ge",
    "≠": r"\ne",
    "−": "-",
    "′": "'",
    "∫": r"\int",
}
_OPERATORS = frozenset({"log", "exp", "sin", "cos", "tan", "sinh", "cosh", "tanh", "arctan"})
_ESCAPES = {c: f"\\{c}" for c in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "ß": r"\ss{}",
    "–": "--",
    "—": "---",
    "‘": "`",
    "’": "'",
    "“": "``",
    "”": "''",
    "ø": r"\o{}",
}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0304\u0307\u0308\u030a\u030c\u0327", "`'^~=.\"rvc"))


def write_latex(page: Page, standalone: bool = False) -> str:
    limit = _DOCUMENT_WIDTH if standalone else _FRAGMENT_WIDTH
    maths = _Mathematics(_escape_latex)
    blocks = [f"\\section*{{{_escape_latex(page.title)}}}"] if standalone else []
    for section in page.sections:
        lines = [f"\\subsubsection*{{{section.heading}}}"] if section.heading else []
        lines += [maths.prose(section, _escape_latex)] if section.prose else []
        if section.equations:
            lines += [r"\begin{align*}", maths.equations(section, limit), r"\end{align*}"]
        blocks.append("\n".join(lines))
    body = "\n\n".join(blocks) + "\n"
    return f"{_PREAMBLE}{body}\\end{{document}}\n" if standalone else body


def write_markdown(page: Page) -> str:
    maths = _Mathematics(str)
    blocks = [f"### {_escape_markdown(page.title)}"]
    for section in page.sections:
        blocks += [f"#### {section.heading}"] if section.heading else []
        blocks += [maths.prose(section, _escape_markdown)] if section.prose else []
        if section.equations:
            equations = maths.equations(section, _DOCUMENT_WIDTH)
            blocks.append(f"$$\n\\begin{{aligned}}\n{equations}\n\\end{{aligned}}\n$$")
    return "\n\n".join(blocks) + "\n"


def _escape_latex(text: str) -> str:
    return "".join(map(_latex_character, printable(text)))


def _latex_character(c: str) -> str:
    if c in _ESCAPES or c.isascii():
        return _ESCAPES.get(c, c)
    if c in _SYMBOLS:
        return f"${_SYMBOLS[c]}$"
    apart = unicodedata.normalize("NFD", c)
    if apart[0].isascii() and apart[1:] in _ACCENTS:
        return f"\\{_ACCENTS[apart[1:]]}{{{apart[0]}}}"
    return f"[U+{ord(c):04X}]"  # pdflatex would stop at a character that its fonts lack


def _escape_markdown(text: str) -> str:
    # Notebooks look for mathematics before they read backslashes, so those are no escape there.
    text = re.sub(r"[\\`*_\[\]<>&$|~#@:]", lambda match: f"&#{ord(match[0])};", printable(text))
    return re.sub(r"^([0-9]+(?=[.)])|(?=[-+=]))", r"\1\\", text)  # or it would start a list


class _Mathematics(NamedTuple):
    #: Makes safe a letter that mathematics has no command for.
    foreign: Callable[[str], str]

    def prose(self, section: Section, escape: Callable[[str], str]) -> str:
        return "".join(
            escape(part) if isinstance(part, str) else f"${self.write(flatten_fractions(part))}$"
            for part in section.prose
        )

    def equations(self, section: Section, limit: float) -> str:
        room = max(limit - max(width(left) for left, _ in section.equations) - 2.5, limit / 3)
        lines = []
        for left, right in section.equations:
            first, *rest = map(self.write, break_lines(right, room))
            lines += [f"{self.write(left)} &= {first}", *(f"&\\quad {{}} {line}" for line in rest)]
        return " \\\\\n".join(lines)

    def write(self, node: Node) -> str:
        match node:
            case Token():
                return self.token(node)
            case Row(items):
                return " ".join(filter(None, map(self.write, items)))
            case Wrapped("hat", body):
                return f"\\{'widehat' if width(body) > 1 else 'hat'}{{{self.write(body)}}}"
            case Wrapped("root", body):
                return f"\\sqrt{{{self.write(body)}}}"
            case Wrapped(kind, body):
                left, right = (r"\lvert ", r"\rvert") if kind == "bars" else "()"
                inside = self.write(body)
                if any(tall in inside for tall in (r"\frac", r"\binom", r"\sum", r"\int")):
                    return f"\\left{left}{inside}\\right{right}"
                return f"{left}{inside}{' ' * (kind == 'bars')}{right}"
            case Fraction(above, below, binomial):
                command = "binom" if binomial else "frac"
                return f"\\{command}{{{self.write(above)}}}{{{self.write(below)}}}"
            case Scripts(base, below, above):
                scripts = ((mark, x) for mark, x in zip("_^", (below, above)) if x is not None)
                parts = (f"{mark}{{{self.write(flatten_fractions(x))}}}" for mark, x in scripts)
                return self.write(base) + "".join(parts)

    def token(self, token: Token) -> str:
        kind, text = token.kind, token.text
        if kind == "space":
            return r"\," if text else ""
        if kind == "half":
            return f"\\bigg{text}"
        if kind == "words":
            return f"\\text{{{text}}}"
        if kind == "function":
            return f"\\{text}" if text in _OPERATORS else f"\\operatorname{{{self.letters(text)}}}"
        if kind == "name" and len(text) > 1:
            return f"\\mathit{{{self.letters(text)}}}"
        if kind == "number" and "e" in text:
            digits, power = text.split("e")
            return f"{digits} \\times 10^{{{int(power)}}}"
        return r"\sum" if (kind, text) == ("sign", "Σ") else self.letters(text).strip()

    def letters(self, text: str) -> str:
        def letter(c: str) -> str:
            if c in _SYMBOLS:
                return _SYMBOLS[c] + " "
            return c.replace("_", r"\_") if c.isascii() else f"\\text{{{self.foreign(c)}}}"

        return "".join(map(letter, text))
