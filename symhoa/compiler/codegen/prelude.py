"""Copy into a generated module the parts of `symhoa.numerics` that it calls."""

import ast
import re
import sys
from collections.abc import Iterator
from functools import cache
from graphlib import TopologicalSorter
from importlib import resources
from typing import NamedTuple

_PACKAGE = "symhoa.numerics"
#: A top-level statement of a formatted file, with its comments and decorators. Only those that a
#: module needs are parsed, since parsing them all would take as long as deriving a model.
_STATEMENT = re.compile(r"^(?:[#@].*\n)*(?P<head>\w.*)\n(?:(?:[ )\]}].*)?\n)*", re.M)
_DEFINED = re.compile(r"(?:def |class )?(\w+(?:, \w+)*)")


class Prelude(NamedTuple):
    """Import statements, and the source of each definition."""

    standard_imports: list[str]
    other_imports: list[str]
    definitions: list[str]

    def source(self) -> str:
        return "\n".join(line for part in self for line in part)


class _Library(NamedTuple):
    #: The source of the statement that defines each name.
    definitions: dict[str, str]
    #: The module from which each outside name comes, and how it is named there if at all.
    imports: dict[str, tuple[str, str]]


@cache
def _library() -> _Library:
    """Every top-level name of the package, each after those that it imports."""
    files = sorted(resources.files(_PACKAGE).iterdir(), key=lambda file: file.name)
    own: dict[str, list[tuple[str, str]]] = {}
    needs: dict[str, list[str]] = {}
    library = _Library({}, {})
    for file in (file for file in files if file.name.endswith(".py")):
        module, code = f"{_PACKAGE}.{file.name[:-3]}", file.read_text("utf-8").split('"""', 2)[2]
        own[module], needs[module] = [], []
        for statement in _STATEMENT.finditer(code):
            first, second, *_ = statement["head"].split()
            if first == "from" and second.startswith(_PACKAGE):
                needs[module].append(second)
            elif first in ("from", "import"):
                library.imports.update(_imported(ast.parse(statement[0]).body[0]))
            else:
                names = _DEFINED.findall(statement["head"])[0].split(", ")
                own[module] += [(name, statement[0].rstrip()) for name in names]
    for module in TopologicalSorter(needs).static_order():
        for name, source in own[module]:
            if library.definitions.setdefault(name, source) != source:
                raise RuntimeError(f"{name} is defined twice in {_PACKAGE}.")
    return library


def _imported(node: ast.stmt) -> Iterator[tuple[str, tuple[str, str]]]:
    if isinstance(node, ast.Import):
        yield from ((x.asname or x.name, (ast.unparse(x), "")) for x in node.names)
    elif isinstance(node, ast.ImportFrom):
        yield from ((x.name, (str(node.module), x.name)) for x in node.names)


@cache
def _uses(definition: str) -> frozenset[str]:
    return _globals_in(ast.parse(definition))


def _globals_in(tree: ast.AST) -> frozenset[str]:
    """The names that a definition reads and does not itself bind."""
    nodes = list(ast.walk(tree))
    names = [node for node in nodes if isinstance(node, ast.Name)]
    bound = {node.arg for node in nodes if isinstance(node, ast.arg)}
    bound |= {name.id for name in names if isinstance(name.ctx, ast.Store)}
    return frozenset({name.id for name in names} - bound)


def defined_names() -> list[str]:
    """The names that a generated module may define or import for its support code."""
    return [*_library().definitions, *_library().imports]


def prelude_for(code: str) -> Prelude:
    """The imports and definitions that ``code`` needs, directly or not."""
    definitions, imports = _library()
    waiting = [name for node in ast.parse(code).body for name in _globals_in(node)]
    needed = {"np"}
    while waiting:
        if (name := waiting.pop()) not in needed:
            needed.add(name)
            waiting.extend(_uses(definitions[name]) if name in definitions else ())
    modules: dict[str, list[str]] = {}
    for module, name in sorted(imports[name] for name in needed & imports.keys()):
        modules.setdefault(f"from {module} import " if name else f"import {module}", []).append(
            name
        )
    # As isort has them: plain imports first, and classes before functions.
    ordered = sorted(modules.items(), key=lambda item: item[0].startswith("from"))
    statements = [start + ", ".join(names) for start, names in ordered]
    standard = [s for s in statements if re.split("[ .]", s)[1] in sys.stdlib_module_names]
    sources = dict.fromkeys(source for name, source in definitions.items() if name in needed)
    return Prelude(standard, [s for s in statements if s not in standard], list(sources))
