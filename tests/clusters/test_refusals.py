"""What cannot be fitted gets a message that names the cause."""

import numpy as np
import pandas as pd
import pytest

import symhoa
from symhoa import limits

ROWS = pd.DataFrame({"g": np.arange(24) // 4, "h": np.arange(24) % 3, "t": np.arange(24) % 4})
ROWS = ROWS.assign(one=1, row=range(24), twin=ROWS.g + 10, arm=ROWS.g % 2, side=ROWS.g // 3)
ROWS = ROWS.assign(y=np.random.default_rng(0).gamma(3, 1, 24), hit=ROWS.h == 0, late=ROWS.t == 3)
SERIAL = {"correlation": "rho^distance(t)", "parameters": {"rho": "unit"}}


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("normal", {"formulas": "y ~ (1 | one)"}, "one cluster"),
        ("gamma", {"formulas": "y ~ (1 | one)"}, "one cluster"),
        (
            "normal",
            {"formulas": "y ~ (1 | row)"},
            r"sigma, mu\[sd\(1\|row\)\]: each level .* one row",
        ),
        ("meta", {"formulas": "y ~ (1 | row)", "columns": {"se": "one"}}, "cannot separate"),
        ("normal", {"formulas": "y ~ (1 | g) + (1 | twin)"}, "group the rows in the same way"),
        ("normal", {"formulas": "y ~ (1 + arm | g)"}, "cannot separate"),
        ("normal", {"formulas": "y ~ (C(t) | g)"}, "more rows than it has random effects"),
        ("normal", {"formulas": "y ~ arm + (1 | arm)"}, "already fit each of the 2 clusters"),
        ("normal", {"formulas": "y ~ (0 + I(0*t) | g)"}, "0 in every row"),
        ("normal", {"formulas": "y ~ (1 + one | g)"}, "collinear"),
        ("normal", {"formulas": "y ~ (C(row) | g)"}, f"limit is {limits.CORRELATED_EFFECTS}"),
        ("binomial", {"formulas": "hit ~ (1 | row)"}, "single binary response"),
        ("gamma", {"formulas": "y ~ (1 | g) + (1 | h)"}, "Crossed.* gamma is not a normal"),
        ("gamma", {"formulas": "y ~ (1 + t | g)"}, "Random slopes"),
        ("normal", {"formulas": "y ~ (t | g)", "censored": "late"}, "slopes.* censored"),
        ("normal", {"formulas": ["y ~ (1 | g)", "log(sigma) ~ (1 | g)"]}, "more than shift"),
        ("gamma", {"formulas": "mu ~ (1 | g)"}, r"Write log\(mu\)"),
        ("ar1", {"formulas": "alpha ~ (1 | g)"}, "lags"),
        ("normal", {"cluster": "g"}, r"\(1 \| g\)"),
        ("gamma", {**SERIAL, "cluster": "g"}, "correlation needs jointly normal"),
        ("normal", SERIAL, "not positive definite, because two different rows"),
        ("normal", {**SERIAL, "cluster": "row"}, "no two rows are correlated"),
        ("normal", {"correlation": "-0.9"}, "not positive definite at any value"),
    ],
)
def test_the_cause_is_named(model, options, message):
    with pytest.raises(symhoa.SymhoaError, match=message):
        symhoa.fit(model, ROWS, **options)


@pytest.mark.parametrize(
    "options", [{"formulas": "y ~ (1 | g) + (1 | h)"}, {**SERIAL, "cluster": "side"}]
)
def test_a_dense_block_has_a_limit(options, monkeypatch):
    monkeypatch.setattr(limits, "DENSE_BLOCK", 8)
    with pytest.raises(symhoa.DataError, match="in one block, and the limit is 8"):
        symhoa.fit("normal", ROWS, **options)


def test_a_known_variance_lets_the_other_be_estimated():
    fit = symhoa.fit("normal", ROWS, formulas="y ~ (1 | row)", fixed={"sigma": 1})
    assert fit.estimates["mu[sd(1|row)]"] ** 2 == pytest.approx(ROWS.y.var(ddof=0) - 1)


def test_a_fit_without_random_effects_predicts_none():
    with pytest.raises(symhoa.FitError, match="no random effects"):
        symhoa.fit("normal", ROWS.y).random_effects()
