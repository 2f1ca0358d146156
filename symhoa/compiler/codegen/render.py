"""Fill in the Jinja templates. Users' text reaches them only as literals or identifiers."""

import json
import math
import re
import textwrap
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import jinja2

from symhoa.compiler.codegen.prelude import prelude_for
from symhoa.stamp import stamped
from symhoa.version import MODULE_FORMAT

_WIDTH = 100


def render(template: str, **context: Any) -> str:
    """A module: the template's ``about`` block, imports, its ``code`` block, then the prelude."""
    environment = _environment()
    parts = environment.get_template(template)
    about, code = (
        "".join(parts.blocks[name](parts.new_context({**context, "format": MODULE_FORMAT})))
        for name in ("about", "code")
    )
    frame = environment.get_template("frame.py.jinja")
    code = re.sub(r"\n{3,}", "\n\n\n", code)
    return stamped(frame.render(about=about.strip(), code=code.strip(), prelude=prelude_for(code)))


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("symhoa.templates", "."),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
        optimized=False,  # folding a template's constants takes longer than it saves
    )
    environment.filters.update(literal=literal, listed=listed, targets=targets, prose=prose)
    environment.filters.update(as_tuple=tuple, lookup=lambda key, table: table[key])
    environment.tests.update(own_row=lambda name: not name.startswith("other("))
    return environment


def literal(value: Any, indent: int = 0) -> str:
    """Python source for plain data, broken over lines where it is long."""
    if isinstance(value, str):
        return _string(value)
    if isinstance(value, float) and math.isinf(value):
        return "np.inf" if value > 0 else "-np.inf"
    if isinstance(value, Mapping):
        items = [f"{literal(key)}: {literal(item, indent + 4)}" for key, item in value.items()]
        return listed(items, "{", "}", indent)
    if isinstance(value, tuple | list):
        items = [literal(item, indent + 4) for item in value]
        if isinstance(value, list):
            return listed(items, "[", "]", indent)
        return f"({items[0]},)" if len(items) == 1 else listed(items, "(", ")", indent)
    return repr(value)


def _string(text: str) -> str:
    # Python's escapes for what is not printable, and JSON's for quotes and backslashes.
    escaped = (json.dumps(c, ensure_ascii=False) if c.isprintable() else ascii(c) for c in text)
    return '"' + "".join(piece[1:-1] for piece in escaped) + '"'


def listed(items: Sequence[str], opening: str, closing: str, indent: int = 4) -> str:
    """Items between brackets: on one line if they fit, and otherwise one or a few to a line."""
    line = f"{opening}{', '.join(items)}{closing}"
    if len(line) + indent + 16 <= _WIDTH and "\n" not in line:
        return line
    margin = " " * indent
    if max(map(len, items)) < 10:
        items = [", ".join(items[start : start + 8]) for start in range(0, len(items), 8)]
    return opening + "".join(f"\n{margin}    {item}," for item in items) + f"\n{margin}{closing}"


def targets(names: Sequence[str]) -> str:
    """The left side of an assignment that unpacks a sequence."""
    if len(names) == 1:
        return f"({names[0]},)"
    line = ", ".join(names)
    return line if 0 < len(line) < 60 else "(" + "\n     ".join(textwrap.wrap(line, 80)) + ")"


def prose(expression: str) -> str:
    """A parsed expression for a docstring. Its tokens hold no quote or backslash."""
    return "\n        ".join(
        textwrap.wrap(" ".join(expression.split()), 80, break_on_hyphens=False)
    )
