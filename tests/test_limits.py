"""The manual's limits are the guards': each size is allowed, and the next one is refused."""

import io
import re
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import symhoa
from symhoa import limits
from symhoa.api.questions import curves
from symhoa.data.design.formula import parse_formula
from symhoa.files import user_path, write_atomically

PAGE = (Path(__file__).parents[1] / "docs" / "limits.md").read_text("utf-8")
ROWS = re.findall(r"^\| (.*) \| ([\d,]+) \|$", PAGE, re.M)
DOCUMENTED = {phrase: int(number.replace(",", "")) for phrase, number in ROWS}
Y = [1.2, 2.9, 2.1, 4.4, 3.3, 6.1, 4.9, 7.7, 5.2, 9.9, 6.8, 8.1]


def names(count, stem="x"):
    return [f"{stem}{i}" for i in range(count)]


def model(term="0", parameters=(), **keys):
    domains = dict.fromkeys(["a", *parameters], "positive")
    text = f"-a*y + {term}"
    return symhoa.Model(
        "m", response={"y": "positive"}, parameters=domains, log_density=text, **keys
    )


def spec_file(size):
    text = 'name = "m"\nlog_density = "log(a) - a*y"\n'
    text += 'response.y = "positive"\nparameters.a = "positive"\n'
    Path("m.toml").write_bytes(text.ljust(size, "#").encode())
    return symhoa.load_spec("m.toml")


def formula(right):
    return parse_formula(f"y ~ {right}")


def regression(right, rows=12, **options):
    rng = np.random.default_rng(0)
    data = {name: rng.normal(size=rows) for name in ["y", *names(9)]}
    data["g"] = np.arange(rows) % 4
    return symhoa.fit("normal", data, formulas=f"y ~ {right}", **options)


def workbook(cells):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for cell in range(cells):
        book.active.append([cell])
    book.save(file)
    return file


def padded_workbook(size):
    with zipfile.ZipFile(file := workbook(2), "a") as archive:
        archive.writestr("pad", " " * (size - sum(e.file_size for e in archive.infolist())))
    return symhoa.read_table(io.BytesIO(file.getvalue()))


def weighted(total):
    return symhoa.fit("poisson", {"y": [1, 2], "w": [total // 2, total - total // 2]}, weights="w")


#: For each row of the manual: the constant; a call at a given size; and, where a call at the true
#: limit would be slow, a smaller limit to try it with.
GUARDS = {
    "bytes in the file": ("SPEC_BYTES", spec_file),
    "characters in an expression": ("EXPRESSION_CHARACTERS", lambda n: model("a".rjust(n - 7))),
    "brackets, calls and powers inside one another": (
        "NESTING",
        lambda n: model("(" * n + "a" + ")" * n),
    ),
    # The sum, the four parts of -a*y, and the covariates.
    "terms in an expression, with its definitions written out": (
        "EXPRESSION_SIZE",
        lambda n: model("+".join(names(n - 5)), covariates=dict.fromkeys(names(n - 5), "real")),
        20,
    ),
    "the exponent of a number": ("EXPONENT", lambda n: model(f"2^{n}")),
    "any other numeric exponent": ("SYMBOLIC_EXPONENT", lambda n: model(f"y^{n}")),
    "a number in a factorial, gamma or Bessel function": (
        "EXPONENT",
        lambda n: model(f"binomial({n}, y)"),
    ),
    "the order of `polygamma`": ("POLYGAMMA_ORDER", lambda n: model(f"polygamma({n}, a)")),
    "parameters": ("PARAMETERS", lambda n: model("+".join(names(n - 1)), names(n - 1))),
    "responses and covariates together": (
        "COLUMNS",
        lambda n: model("+".join(names(n - 1)), covariates=dict.fromkeys(names(n - 1), "real")),
    ),
    "entries in one table": ("NAMES", lambda n: model(constants=dict.fromkeys(names(n), 1))),
    "characters in a name": ("NAME_CHARACTERS", lambda n: model("b" * n, ["b" * n])),
    "rows in a lag": ("LAG", lambda n: model(f"a*lag(y, {n})")),
    "seconds for one derivation": ("DERIVATION_SECONDS", None),  # tried with the faults of specs
    "characters": ("FORMULA_CHARACTERS", lambda n: formula("x".ljust(n - 4))),
    "brackets inside one another": ("FORMULA_BRACKETS", lambda n: formula("(" * n + "x" + ")" * n)),
    "operations inside one another": ("FORMULA_DEPTH", lambda n: formula("{" + "-" * n + "x}")),
    "terms, once expanded": ("TERMS", lambda n: formula("+".join(names(n - 1)))),
    "factors in one interaction": ("INTERACTION_ORDER", lambda n: formula(":".join(names(n)))),
    "the degree of `poly` or `bs`": ("DEGREE", lambda n: formula(f"poly(x, {n})")),
    "the `df` or the knots of `bs`": ("SPLINE_COLUMNS", lambda n: formula(f"bs(x, df={n})")),
    "columns of a design": ("DESIGN_COLUMNS", lambda n: regression("+".join(names(n - 1))), 3),
    "entries that a design stores": ("DESIGN_ENTRIES", lambda n: regression("1", n), 9),
    "the levels of the largest factor times the other coefficients": (
        "CROSSED_PAIRS",
        lambda n: symhoa.fit(
            "normal", {"y": np.cos(range(2 * n)), "g": [*range(n)] * 2}, formulas="y ~ 0 + C(g)"
        ),
        50,
    ),
    "coefficients that no grouping separates, and so are solved for together": (
        "DENSE_COEFFICIENTS",
        lambda n: regression(f"poly(x0, 15) + poly(x1, 15) + poly(x2, {n - 32})", 2000),
        40,
    ),
    "random effects in one term": (
        "CORRELATED_EFFECTS",
        lambda n: regression(f"({'+'.join(['1', *names(n - 1)])} | g)"),
        1,
    ),
    "rows that a correlation ties together, or effects that crossing or nesting does": (
        "DENSE_BLOCK",
        lambda n: regression(
            "1", n, correlation="exp(-distance(x0)/s)", parameters={"s": "positive"}
        ),
        8,
    ),
    "bytes in a workbook, once unpacked": ("WORKBOOK_BYTES", padded_workbook, 50_000),
    "cells in a sheet": (
        "SHEET_CELLS",
        lambda n: symhoa.read_table(io.BytesIO(workbook(n).getvalue())),
        5,
    ),
    "the sum of the weights": ("TOTAL_WEIGHT", weighted, 1000),
    "points in a curve": (
        "CURVE_POINTS",
        lambda n: regression("x0").curve("mu", at={"x0": np.arange(n)}, method="r"),
        3,
    ),
    "replicates": (
        "REPLICATES",
        lambda n: symhoa.fit("normal", Y).calibrate("mu", replicates=n),
        200,
    ),
    "rows in a simulated data set, each counted by its weight": (
        "SIMULATED_ROWS",
        lambda n: weighted(n).simulate(1),
        50,
    ),
    "values that `simulate` returns": (
        "SIMULATED_VALUES",
        lambda n: symhoa.simulate("poisson", {"mu": 2}, 1, n),
        50,
    ),
}


def test_the_manual_has_every_limit_and_its_value():
    constants = {name for name in vars(limits) if name.isupper()}
    assert constants == {guard[0] for guard in GUARDS.values()}
    assert {phrase: getattr(limits, guard[0]) for phrase, guard in GUARDS.items()} == DOCUMENTED


@pytest.mark.filterwarnings("ignore::symhoa.SymhoaWarning")
@pytest.mark.parametrize("phrase", [phrase for phrase, guard in GUARDS.items() if guard[1]])
def test_the_limit_is_allowed_and_no_more(phrase, monkeypatch, tmp_path):
    name, call, *smaller = GUARDS[phrase]
    limit = smaller[0] if smaller else DOCUMENTED[phrase]
    for module in (limits, curves):  # The second imports its limit by name.
        monkeypatch.setattr(module, name, limit, raising=False)
    monkeypatch.chdir(tmp_path)
    call(limit)
    with pytest.raises(symhoa.SymhoaError, match=rf"\b({limit}|{limit:,})\b"):
        call(limit + 1)


def test_numbers_must_fit_in_a_float():
    model("factorial(170)")
    for term in ("factorial(171)", "10^309"):
        with pytest.raises(symhoa.SpecError, match="too large"):
            model(term)


@pytest.mark.parametrize(
    "call",
    [
        lambda: symhoa.simulate("poisson", {"mu": 2}, 10**12),
        lambda: symhoa.fit("normal", Y).simulate(10**12),
        lambda: symhoa.fit("normal", Y).calibrate("mu", replicates=10**12),
        lambda: symhoa.fit("normal", Y).test("mu", 0, method="bootstrap", replicates=10**12),
        lambda: weighted(10**8).calibrate("mu"),
    ],
)
def test_a_huge_simulation_is_refused(call):
    with pytest.raises(symhoa.SpecError, match="over the limit"):
        call()


def test_a_tilde_is_the_home_folder(monkeypatch, tmp_path):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    monkeypatch.chdir(tmp_path)
    assert write_atomically("~/y.csv", "y\n1\n") == user_path("~/y.csv") == tmp_path / "y.csv"
    assert symhoa.read_table("~/y.csv").names == ("y",)
    spec_file(0)
    assert symhoa.load_spec("~/m.toml").generate("~/out") == tmp_path / "out" / "m.py"
    assert symhoa.load_spec("~/out/m.py").name == "m"
