"""Run the code in the README, the manual and the docstrings, and compare what it prints."""

import doctest
import importlib
import inspect
import re
import shlex
import shutil
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

import symhoa
from symhoa import catalogue
from symhoa.cli import main
from symhoa.compiler.spec.functions import CONSTANTS, FUNCTIONS
from symhoa.compiler.spec.record import KEYS
from symhoa.data.design.factors import FUNCTIONS as TRANSFORMS
from symhoa.inference.question import METHODS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *ROOT.glob("examples/**/*.md")]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?", re.M | re.S)
DOCUMENTED = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for path in sorted(ROOT.glob("symhoa/**/*.py"))
    if ">>> " in path.read_text("utf-8")
]

# A result prints its warnings, so they are compared with the rest.
pytestmark = pytest.mark.filterwarnings("ignore::symhoa.SymhoaWarning")
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda p: p.relative_to(ROOT).as_posix())


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """Work in a folder that stands in for the root of the repository."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    (tmp_path / "trial.csv").write_text("dose;y\n1;1,234\n")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
    for name in [name for name in sys.modules if name.partition(".")[0] == "shipped"]:
        del sys.modules[name]


def run_doctest(test):
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    assert not runner.run(test, out=report.append, clear_globs=False).failed, "".join(report)
    return test.globs


def run_console(session):
    for example in re.split(r"^\$ ", session, flags=re.M)[1:]:
        command, _, expected = example.partition("\n")
        program, *arguments = shlex.split(command)
        assert program == "symhoa", "a command that is not to be run belongs in an sh block"
        result = CliRunner().invoke(main, arguments, catch_exceptions=False)
        assert (result.exit_code, result.output) == (0, expected), command
    importlib.invalidate_caches()


@each_page
def test_code_prints_what_the_page_shows(page, scratch, capsys):
    text, names = page.read_text("utf-8"), {"symhoa": symhoa}
    for block in BLOCK.finditer(text):
        language, code, output = block.groups()
        if language == "pycon":
            line = text.count("\n", 0, block.start(2))
            parser = doctest.DocTestParser()
            names = run_doctest(parser.get_doctest(code, names, page.name, str(page), line))
        elif language == "python":
            exec(code, names)
            assert capsys.readouterr().out == (output or "")
        elif language == "console":
            run_console(code)
        elif language == "toml":
            Path(code.partition("\n")[0].removeprefix("# ")).write_text(code, "utf-8")


@pytest.mark.parametrize("module", DOCUMENTED)
def test_docstrings(module, scratch):
    for test in doctest.DocTestFinder().find(
        importlib.import_module(module), extraglobs={"symhoa": symhoa}
    ):
        run_doctest(test)


@each_page
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def manual(name):
    return (ROOT / "docs" / f"{name}.md").read_text("utf-8")


def test_readme_lists_every_page():
    listed = re.findall(r"^\| \[.*\]\(docs/(.*?)\)", PAGES[0].read_text("utf-8"), re.M)
    assert sorted(listed) == sorted(page.name for page in ROOT.glob("docs/*.md"))


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("spec", [*KEYS, *FUNCTIONS, *CONSTANTS]),
        ("regression", TRANSFORMS),
        ("methods", METHODS),
        ("api", symhoa.__all__),
    ],
)
def test_page_names_everything(page, names):
    assert not set(names) - set(re.findall(r'`[\["]?([\w-]+)', manual(page)))


def test_catalogue_page_matches_the_specs():
    rows = re.findall(r"^\| `(\w+)` \|(.*?)\|(.*?)\|", manual("catalogue"), re.M)
    assert sorted(row[0] for row in rows) == sorted(catalogue.specs())
    for name, *cells in rows:
        spec = importlib.import_module(f"symhoa.generated.{name}").SPEC
        shown = [re.findall("`(.*?)`", cell) for cell in cells]
        assert shown == [list(spec["parameters"]), list(spec.get("interest", ()))], name


def test_api_page_matches_the_signatures():
    owners = {"": symhoa, "model": symhoa.load_spec("normal")}
    owners["fit"] = symhoa.fit("normal", [1, 2, 4])
    calls = re.findall(r"^\| `(?:(\w+)\.)?(\w+)\(([\w, *]*)\)`", manual("api"), re.M)
    assert calls
    for owner, name, arguments in calls:
        signature = inspect.signature(getattr(owners[owner], name))
        assert re.findall(r"\w+", arguments) == list(signature.parameters), name


def public_callables():
    for name in symhoa.__all__:
        one = getattr(symhoa, name)
        if inspect.isclass(one) and issubclass(one, BaseException):
            continue
        yield name, one
        for key, method in inspect.getmembers(one, inspect.isroutine) * inspect.isclass(one):
            if callable(method) and not key.startswith("_"):
                yield f"{name}.{key}", method


def test_every_public_callable_has_its_parameters_its_result_and_an_example():
    gaps = []
    for name, one in public_callables():
        text, wanted = inspect.getdoc(one) or "", ["Examples\n---"]
        if not inspect.isclass(one):
            arguments = inspect.signature(one).parameters.keys() - {"self"}
            listed = text.partition("Parameters\n---")[2].partition("Returns\n---")[0]
            gaps += [(name, word) for word in arguments - set(re.findall(r"\w+", listed))]
            wanted.append("Returns\n---")
        gaps += [(name, part) for part in wanted if part not in text]
    assert not gaps
