"""Copy into a generated module the parts of `symhoa.numerics` that it calls."""

import ast
import re
from functools import cache
from importlib import resources
from typing import NamedTuple

_FILES = ("arrays", "blocks", "links", "special", "serial", "quadrature", "expectation")

#: The statement that imports each outside name, in the order in which they are written.
_IMPORTS = {
    "math": "import math",
    "os": "import os",
    "time": "import time",
    "Callable": "from collections.abc import",
    "Mapping": "from collections.abc import",
    "Sequence": "from collections.abc import",
    "ThreadPoolExecutor": "from concurrent.futures import",
    "pairwise": "from itertools import",
    "Any": "from typing import",
    "NamedTuple": "from typing import",
}


class Prelude(NamedTuple):
    standard_imports: list[str]
    needs_scipy: bool
    definitions: list[str]


class _Definition(NamedTuple):
    source: str
    uses: frozenset[str]


@cache
def _definitions() -> dict[str, _Definition]:
    found = {}
    for file in _FILES:
        text = resources.files("symhoa.numerics").joinpath(f"{file}.py").read_text("utf-8")
        lines = text.splitlines()
        for node in ast.parse(text).body:
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                name = node.name
            elif isinstance(node, ast.Assign):
                name = ast.unparse(node.targets[0])
            else:
                continue
            start = node.lineno - 1
            while lines[start - 1].startswith(("#", "@")):
                start -= 1
            found[name] = _Definition("\n".join(lines[start : node.end_lineno]), _names_in(node))
    return found


def _names_in(tree: ast.AST) -> frozenset[str]:
    return frozenset(node.id for node in ast.walk(tree) if isinstance(node, ast.Name))


def defined_names() -> list[str]:
    return list(_definitions())


def prelude_for(code: str) -> Prelude:
    """The imports and definitions that ``code`` needs, directly or not."""
    without_text = re.sub(r'"""(?s:.*?)"""|"(?:\\.|[^"\\\n])*"|#.*', "", code)
    known, needed = _definitions(), set()
    words = re.findall(r"(?<![\w.])[A-Za-z]\w*", without_text)
    # A variable may be called time or os; the templates themselves import only for annotations.
    waiting = [word for word in words if word in known or word == "special" or word[0].isupper()]
    while waiting:
        if (name := waiting.pop()) not in needed:
            needed.add(name)
            waiting.extend(known[name].uses if name in known else ())
    imports: dict[str, list[str]] = {}
    for name, statement in _IMPORTS.items():
        if name in needed:
            imports.setdefault(statement, []).append(name)
    return Prelude(
        [f"{s} {', '.join(names)}" if s.startswith("from") else s for s, names in imports.items()],
        "special" in needed,
        [definition.source for name, definition in known.items() if name in needed],
    )
