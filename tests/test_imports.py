"""Imports flow one way, and the runtime stays free of the compiler."""

import ast
import itertools
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import symhoa

PACKAGE = Path(__file__).parents[1] / "symhoa"

#: Each layer may import those before it. The parts of one layer may not import one another.
LAYERS = [
    {"version", "errors", "stamp", "numerics", "catalogue"},
    {"files", "limits", "stored"},
    {"cache", "compiler"},
    {"typeset", "data", "report"},
    {"linalg"},
    {"parameters"},
    {"likelihood"},
    {"solve"},
    {"inference"},
    {"api"},
    {"unversioned"},
    {"__init__"},
    {"cli"},
    {"__main__"},
]
RANK = {part: rank for rank, layer in enumerate(LAYERS) for part in layer}
RUNTIME = {"numerics", "data", "linalg", "parameters", "likelihood", "solve", "inference", "report"}
SYMBOLIC = ("sympy", "symhoa.compiler.derive", "symhoa.compiler.codegen", "symhoa.typeset")


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize(
    "part", sorted({path.stem for path in PACKAGE.glob("[a-z_]*")} - {"__pycache__", "py"})
)
def test_imports_flow_one_way(part):
    files = [*PACKAGE.glob(f"{part}.py"), *PACKAGE.glob(f"{part}/**/*.py")]
    names = {name for path in files for name in imports(path)}
    inner = {[*name.split("."), ""][1] for name in names if name.split(".")[0] == "symhoa"}
    assert {
        other for other in inner - {part} if RANK.get(other, RANK["__init__"]) >= RANK[part]
    } == set()
    if part in RUNTIME:
        assert not any(name.startswith(SYMBOLIC) for name in names)


def test_only_the_likelihood_reads_a_generated_module():
    members = {"kernel", "module", "_module", "INTERESTS", "NORMAL", "CORRELATION"}
    readers = {
        path.relative_to(PACKAGE).parts[0]
        for path in PACKAGE.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Attribute) and node.attr in members
    }
    assert readers - {"compiler"} == {"likelihood"}


def test_every_package_is_listed_for_the_wheel():
    listed = tomllib.loads((PACKAGE.parent / "pyproject.toml").read_text("utf-8"))
    folders = (path.parent.relative_to(PACKAGE.parent) for path in PACKAGE.rglob("__init__.py"))
    found = {".".join(folder.parts) for folder in folders}
    assert set(listed["tool"]["setuptools"]["packages"]) == found | {
        "symhoa.generated",
        "symhoa.templates",
    }


def test_results_that_are_not_yet_imported_are_listed_for_help():
    script = "import symhoa.report.results as r; print(r.Terms.__name__, 'Interval' in dir(r))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "Terms True\n"


def test_a_catalogue_model_needs_no_compiler():
    script = """
import sys, symhoa
fit = symhoa.fit("weibull", [3, 5, 8, 9, 14])
fit.interval("quantile(0.2)"), fit.significance("k"), fit.calibrate("k", replicates=10)
print(sorted({"sympy", "jinja2", "pandas", "matplotlib"} & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


@pytest.mark.parametrize("interest", ["k", "quantile(0.1)"])
def test_an_interval_takes_a_short_way_down_and_never_turns_back(interest):
    fit, stack, stacks = symhoa.fit("weibull", [3, 5, 8, 9, 14]), [], []

    def follow(frame, event, _):
        path = Path(frame.f_code.co_filename)
        if path.is_relative_to(PACKAGE) and event == "call":
            stack.append(path.relative_to(PACKAGE))
            stacks.append(stack.copy())
        elif path.is_relative_to(PACKAGE) and event == "return":
            stack.pop()

    sys.setprofile(follow)
    try:
        fit.interval(interest)
    finally:
        sys.setprofile(None)
    assert 10 < max(map(len, stacks)) <= 15
    for files in stacks:
        visits = [file for file, _ in itertools.groupby(files)]
        assert len(visits) == len(set(visits)), visits
