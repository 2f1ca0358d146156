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


class Prelude(NamedTuple):
    """Import statements, and the source of each definition."""

    standard_imports: list[str]
    other_imports: list[str]
    definitions: list[str]

    def source(self) -> str:
        return "\n".join(line for part in self for line in part)


class _Definition(NamedTuple):
    source: str
    uses: frozenset[str]


class _Library(NamedTuple):
    definitions: dict[str, _Definition]
    #: The module from which each outside name comes, and how it is named there if at all.
    imports: dict[str, tuple[str, str]]


@cache
def _library() -> _Library:
    """Every top-level name of the package, each after those that it imports."""
    files = sorted(resources.files(_PACKAGE).iterdir(), key=lambda file: file.name)
    texts = {
        f"{_PACKAGE}.{file.name[:-3]}": file.read_text("utf-8")
        for file in files
        if file.name.endswith(".py")
    }
    trees = {module: ast.parse(text).body for module, text in texts.items()}
    needs = {
        module: [n.module for n in nodes if isinstance(n, ast.ImportFrom) and n.module in texts]
        for module, nodes in trees.items()
    }
    library = _Library({}, {})
    for module in TopologicalSorter(needs).static_order():
        lines = texts[str(module)].splitlines()
        for node in trees[str(module)]:
            library.imports.update(_imported(node))
            start = min(x.lineno for x in (node, *getattr(node, "decorator_list", ()))) - 1
            while lines[start - 1].startswith("#"):
                start -= 1
            for name in _defined(node):
                if name in library.definitions:
                    raise RuntimeError(f"{name} is defined twice in {_PACKAGE}.")
                source = "\n".join(lines[start : node.end_lineno])
                library.definitions[name] = _Definition(source, _globals_in(node))
    return library


def _imported(node: ast.stmt) -> Iterator[tuple[str, tuple[str, str]]]:
    if isinstance(node, ast.Import):
        yield from ((x.asname or x.name, (ast.unparse(x), "")) for x in node.names)
    elif isinstance(node, ast.ImportFrom) and not str(node.module).startswith(_PACKAGE):
        yield from ((x.name, (str(node.module), x.name)) for x in node.names)


def _defined(node: ast.stmt) -> list[str]:
    if isinstance(node, ast.FunctionDef | ast.ClassDef):
        return [node.name]
    if isinstance(node, ast.Assign | ast.AnnAssign):
        target = node.targets[0] if isinstance(node, ast.Assign) else node.target
        return [name.id for name in ast.walk(target) if isinstance(name, ast.Name)]
    return []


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
            waiting.extend(definitions[name].uses if name in definitions else ())
    modules: dict[str, list[str]] = {}
    for module, name in sorted(imports[name] for name in needed & imports.keys()):
        modules.setdefault(f"from {module} import " if name else f"import {module}", []).append(
            name
        )
    # As isort has them: plain imports first, and classes before functions.
    ordered = sorted(modules.items(), key=lambda item: item[0].startswith("from"))
    statements = [start + ", ".join(names) for start, names in ordered]
    standard = [s for s in statements if re.split("[ .]", s)[1] in sys.stdlib_module_names]
    sources = dict.fromkeys(one.source for name, one in definitions.items() if name in needed)
    return Prelude(standard, [s for s in statements if s not in standard], list(sources))
