"""Tables, curves and equations in a covariate, against one question at a time."""

import numpy as np
import pytest
from by_hand import BEARINGS
from pytest import approx
from scipy import stats

import symhoa

pytestmark = pytest.mark.filterwarnings("ignore::symhoa.SymhoaWarning")


def quantal(y, formula, dose=(1, 2, 3, 4, 5)):
    return symhoa.fit("binomial", {"y": y, "m": 25, "dose": list(dose)}, formulas=formula)


@pytest.mark.parametrize("entries", [2**19, 40])
def test_a_tables_rows_are_the_single_answers(entries, monkeypatch):
    monkeypatch.setattr("symhoa.inference.batches._ENTRIES", entries)
    rows = {"y": BEARINGS, "x": np.cos(np.arange(23)), "g": np.arange(23) % 3}
    fit = symhoa.fit("weibull", rows, formulas="y ~ x + C(g)")
    table = fit.table()
    for name, lower, upper, pvalue in zip(table.names, table.lower, table.upper, table.pvalue):
        assert (lower, upper) == approx(fit.interval(name).pieces[0], rel=1e-9)
        if name != "k":
            assert pvalue == approx(fit.test(name).pvalue, rel=1e-7, abs=0)


def test_a_curve_that_needs_the_walk_has_the_single_answers():
    fit, doses = quantal([0, 0, 25, 25], "y ~ dose", (1, 2, 3, 4)), [0.5, 2, 3.5]
    band = fit.curve("p", at={"dose": doses}, method="r")
    singly = [fit.interval("p", method="r", at={"dose": dose}).pieces[0] for dose in doses]
    assert np.c_[band.lower, band.upper] == approx(np.array(singly), rel=1e-6, abs=0)


@pytest.mark.parametrize("y", [[2, 6, 13, 17, 23], [2, 3, 2, 4, 4]])
@pytest.mark.parametrize("method", ["r", "rstar"])
def test_solving_gives_the_set_for_the_explicit_ratio(y, method):
    """The second set is Fieller's two half-lines."""
    fit = quantal(y, "y ~ dose")
    solved = fit.solve("p = 0.5", "dose", method=method)
    ratio = fit.interval("-p[Intercept]/p[dose]", method=method)
    assert np.array(solved.pieces) == approx(np.array(ratio.pieces), rel=1e-6)
    assert (solved.estimate, solved.standard_error) == approx(
        (ratio.estimate, ratio.standard_error)
    )


def test_solving_by_r_is_fiellers_interval_in_a_normal_regression():
    x, y = np.arange(6.0), np.array([0.9, 2.3, 2.8, 4.4, 4.9, 6.1])
    line, found = stats.linregress(x, y), symhoa.fit("normal", {"y": y, "x": x}, formulas="y ~ x")
    for limit in found.solve("mu = 4", "x", method="r").pieces[0]:
        error = line.stderr * np.sqrt(x.var() + (limit - x.mean()) ** 2)
        t = (line.intercept + line.slope * limit - 4) / error
        assert 6 * np.log1p(t * t / 4) == approx(stats.chi2.ppf(0.95, 1))


def test_an_equation_with_two_solutions_has_two_pieces():
    first, second = (
        quantal([1, 12, 21, 12, 1], "y ~ dose + I(dose^2)").solve("p = 0.5", "dose").pieces
    )
    assert first == approx((6 - second[1], 6 - second[0]))


def test_a_set_ends_where_its_formula_does():
    fit = quantal([2, 3, 2, 4, 4], "y ~ log(dose + 1)")
    assert fit.solve("p = 0.5", "dose").lower == -1


def test_nothing_is_reported_beyond_a_pole_of_the_design():
    rows = {"y": BEARINGS[::-1], "temp": np.linspace(120, 200, 23)}
    fit = symhoa.fit("weibull", rows, formulas="y ~ I(1000/(temp + 273.15))")
    (piece,) = fit.solve("b10 = 150", "temp").pieces
    bounds = fit.curve("b10", at={"temp": piece})
    assert (bounds.lower[0], bounds.upper[1]) == approx((150, 150))
