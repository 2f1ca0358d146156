import errno
import os
import pickle
from pathlib import Path

import pytest

import symhoa
from symhoa import catalogue
from symhoa.api.loading import load_model
from symhoa.likelihood.checks.checking import contradictions

SPECS = sorted((Path(__file__).parent / "specs").glob("*.toml"))
NORMAL = {
    "response": "y",
    "parameters": {"a": "real", "b": "positive"},
    "density": "exp(-((y - a)/b)^2/2)/(b*sqrt(2*pi))",
}
POISSON = {
    "response": {"y": "count"},
    "parameters": {"a": "positive"},
    "density": "a^y*exp(-a)/factorial(y)",
}


def spec(response, parameters, density, **keys):
    return {"response": {"y": response}, "parameters": parameters, "density": density, **keys}


A = {"a": "positive"}
GAUSS = "exp(-z^2/2)/sqrt(2*pi)"
UNUSUAL = {
    "negative": spec([-float("inf"), 0], A, "a*exp(a*y)", cdf="exp(a*y)"),
    "pareto": spec([1000, float("inf")], A, "a*1000^a/y^(a + 1)", cdf="1 - (1000/y)^a"),
    "far interval": spec([1e6, 1e6 + 1], A, "a*(y - 1e6)^(a - 1)", cdf="(y - 1e6)^a"),
    "uniform": spec("positive", A, "1/a", support="y < a", pivot="y/a", cdf="y/a"),
    "threshold": spec("real", {"a": "real"}, "exp(a - y)", support="y > a", cdf="1 - exp(a - y)"),
    "two edges": spec("real", A, "1/(2*a)", support="-a < y < a", cdf="(y + a)/(2*a)"),
    "piecewise": spec("real", A, "Piecewise((a*exp(-a*y), y > 0), (0, True))", pivot="a*y"),
    "far mean": spec("real", {"a": "real"}, GAUSS, define={"z": "y - a - 1e4"}, cdf="normcdf(z)"),
    "narrow": spec(
        "real", {"a": "real"}, f"1e4*{GAUSS}", define={"z": "1e4*(y - a)"}, cdf="normcdf(z)"
    ),
    "wide": spec("real", A, f"{GAUSS}/(1e6*a)", define={"z": "y/(1e6*a)"}, cdf="normcdf(z)"),
    "lags": spec(
        "real", {"a": [-1, 1]}, GAUSS, define={"z": "y - a*lag(y, 2) - lag(y, 1)/2"}, pivot="z"
    ),
    "real covariate": spec(
        "positive", A, "a*x*exp(-a*x*y)", covariates={"x": "real"}, cdf="1 - exp(-a*x*y)"
    ),
    "truncated at a covariate": spec(
        "real", A, "a*exp(a*(x - y))", covariates={"x": "real"}, support="y > x", pivot="a*(y - x)"
    ),
    "angle": spec([-3.141592653589793, 3.141592653589793], A, "exp(a*cos(y))/(2*pi*besseli(0, a))"),
    "bernoulli": spec("count", {"a": "unit"}, "a^y*(1 - a)^(1 - y)", support="y <= 1", mean="a"),
    "no zeros": spec(
        "count", A, "a^y/(factorial(y)*(exp(a) - 1))", support="y > 0", mean="a/(1 - exp(-a))"
    ),
    "geometric": spec("count", {"a": "unit"}, "a*(1 - a)^y", mean="1/a - 1", cdf="1-(1-a)^(y+1)"),
    "large counts": spec("count", A, "(900*a)^y*exp(-900*a)/factorial(y)", mean="900*a"),
    "vector": {
        "response": {"u": "positive", "v": "positive"},
        "parameters": A,
        "density": "a^2*u*exp(-a*u - a*u*v)",
        "pivot": ["a*u", "a*u*v"],
    },
}
WRONG = {
    "integrates to": NORMAL | {"density": "exp(-((y - a)/b)^2/2)/(b*sqrt(pi))"},
    "integrates": POISSON | {"density": "a^y*exp(-a)/factorial(y + 1)"},
    "not a pivot": NORMAL | {"pivot": "(y - a)/b^2"},
    "so it is not a pivot": UNUSUAL["vector"] | {"pivot": ["a*u", "a*v"]},
    "it is not a pivot": UNUSUAL["far mean"] | {"cdf": None, "pivot": "y - 2*a"},
    "cdf is not": NORMAL | {"cdf": "expit((y - a)/b)"},
    "The cdf is not": NORMAL | {"cdf": "normcdf((a - y)/b)"},
    "not the integral": UNUSUAL["geometric"] | {"cdf": "1 - (1 - a)^y"},
    "mean is not": POISSON | {"mean": "a^2"},
    "The mean is not": UNUSUAL["large counts"] | {"mean": "900*a^2"},
}


@pytest.mark.parametrize("source", [*catalogue.specs(), *SPECS], ids=lambda s: Path(s).name)
def test_sound_specs_pass(source):
    from symhoa.likelihood.checks.checking import check

    report = check(load_model(source))
    assert report.passed and report.findings, report.findings


@pytest.mark.parametrize("name", UNUSUAL)
def test_unusual_specs_raise_no_alarm(name):
    model = symhoa.Model("m", **UNUSUAL[name])
    assert contradictions(load_model(model)) == ()
    assert (report := model.check()).passed, report.findings


@pytest.mark.parametrize("message", WRONG)
def test_a_wrong_part_fails(message):
    model = symhoa.Model("m", **WRONG[message])
    report = model.check()
    assert not report.passed and message in str(report.findings)
    assert "integrates" in message or message in str(contradictions(load_model(model)))


@pytest.fixture
def model():
    return symhoa.Model("m", **POISSON)


def test_a_model_survives_pickling_and_its_module(model, tmp_path):
    assert pickle.loads(pickle.dumps(model)).spec == model.spec
    assert symhoa.load_spec(model.generate(tmp_path)).spec == model.spec


def test_a_foreign_file_is_neither_replaced_nor_run(model, tmp_path):
    (tmp_path / "m.py").write_text("raise SystemExit")
    with pytest.raises(symhoa.SymhoaError, match="left alone"):
        model.generate(tmp_path)
    with pytest.raises(symhoa.SpecError, match="not run"):
        load_model(tmp_path / "m.py")
    assert (tmp_path / "m.py").read_text() == "raise SystemExit"


def test_edits_to_a_generated_file_are_kept(model, tmp_path):
    path = model.generate(tmp_path)
    path.write_text(model.source() + "# mine\n", "utf-8")
    with pytest.warns(symhoa.SymhoaWarning, match="edited"):
        model.generate(tmp_path)
    assert path.read_text("utf-8") == model.source()
    assert (tmp_path / "m.py.edited").read_text("utf-8").endswith("# mine\n")


@pytest.mark.parametrize("share", [0.02, 0.1, 0.3, 0.6, 0.9])
def test_a_truncated_module_is_refused(model, tmp_path, share):
    lines = model.source().split("\n\n\n")
    (tmp_path / "m.py").write_text("\n\n\n".join(lines[: int(share * len(lines)) + 1]), "utf-8")
    with pytest.raises(symhoa.SpecError, match="damaged"):
        load_model(tmp_path / "m.py")


@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "No space"), KeyboardInterrupt()])
def test_an_interrupted_write_changes_nothing(model, tmp_path, monkeypatch, error):
    def fail(_):
        raise error

    before = symhoa.Model("m", **NORMAL).generate(tmp_path).read_bytes()
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(symhoa.SymhoaError if isinstance(error, OSError) else KeyboardInterrupt):
        model.generate(tmp_path)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]
