"""Files that earlier versions wrote must keep giving the same answers."""

import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import symhoa
from symhoa.compiler.spec.record import KEYS
from symhoa.stamp import is_intact
from symhoa.version import MODULE_FORMAT, SPEC_FORMAT

FORMATS = Path(__file__).parent / "formats"
DATA = {"y": np.array([2.3, 2.9, 3.4, 5.0, 8.1, 2.2]), "x": np.array([1, 2, 1, 0.5, 1, 3])}
# With these exposures the model is exponential, and a times their sum has a gamma law.
EXPOSURE = DATA["x"] * np.log(DATA["y"] / 2)


@pytest.fixture(params=["spec_1.toml", "module_1.py.txt", "module_2.py.txt"])
def saved(request, tmp_path):
    return shutil.copy(FORMATS / request.param, tmp_path / request.param.removesuffix(".txt"))


def test_a_saved_model_gives_known_answers(saved):
    fit = symhoa.fit(saved, DATA)
    n, total = len(EXPOSURE), EXPOSURE.sum()
    assert fit.estimates["a"] == pytest.approx(n / total, rel=1e-9)

    ratio = total / 0.4 / n
    r = np.sqrt(2 * n * (ratio - 1 - np.log(ratio)))
    q = np.sqrt(n) * (ratio - 1)
    assert fit.test("inverse", value=0.4).rstar == pytest.approx(r + np.log(q / r) / r, rel=1e-7)

    interval = fit.interval("quantile(0.5)")
    exact = 2 * 2 ** (total / stats.gamma.ppf([0.975, 0.025], n))
    assert [interval.lower, interval.upper] == pytest.approx(exact, rel=1e-3)


def test_a_saved_model_takes_censoring_and_formulas(saved):
    data = DATA | {"alive": [0, 0, 1, 0, 0, 0], "g": list("uuuvvv")}
    fit = symhoa.fit(saved, data, censored="alive", formulas=["log(a) ~ 0 + g"])
    exact = np.log([2 / EXPOSURE[:3].sum(), 3 / EXPOSURE[3:].sum()])
    assert list(fit.estimates.values()) == pytest.approx(exact, rel=1e-8)


def test_a_saved_model_for_counts():
    fit = symhoa.fit(FORMATS / "counts_1.toml", {"y": [1, 4, 2, 5]})
    assert fit.loglik == pytest.approx(stats.poisson.logpmf([1, 4, 2, 5], 3).sum())


def test_a_saved_model_with_a_distribution_and_a_correlation():
    x, y = np.arange(8.0), np.array([4.1, 4.6, 5.3, 5.1, 4.4, 3.6, 3.9, 4.2])
    fit = symhoa.fit(FORMATS / "spec_2.toml", {"x": x, "y": y})
    a, sigma, rho = (fit.estimates[name] for name in ("a", "sigma", "rho"))
    law = stats.multivariate_normal(np.full(8, 2 * a), sigma**2 * rho ** np.abs(x - x[:, None]))
    assert fit.status == "converged" and fit.loglik == pytest.approx(law.logpdf(y), rel=1e-10)


def test_the_samples_cover_each_format_and_key():
    keys = {key for path in FORMATS.glob("*.toml") for key in tomllib.loads(path.read_text())}
    assert keys == {*KEYS, "format"} and (FORMATS / f"spec_{SPEC_FORMAT}.toml").exists()
    assert is_intact((FORMATS / f"module_{MODULE_FORMAT}.py.txt").read_text("utf-8"))


def test_a_module_from_a_later_version_is_refused(tmp_path):
    text = (FORMATS / "module_1.py.txt").read_text("utf-8")
    (tmp_path / "later.py").write_text(text.replace("FORMAT = 1", "FORMAT = 99"), "utf-8")
    with pytest.raises(symhoa.SpecError, match="Upgrade symhoa"):
        symhoa.fit(tmp_path / "later.py", DATA)
