"""What every confidence set must satisfy, on small samples whose maxima are often irregular."""

import numpy as np
import pytest
from by_hand import MIXTURE
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import symhoa

pytestmark = pytest.mark.filterwarnings("ignore::symhoa.SymhoaWarning")
SEEDS = st.integers(0, 10_000)
#: A model, how to draw a small sample for it, and a parameter that is in the units of the data.
SCALED = st.sampled_from(
    [
        ("weibull", lambda rng: rng.weibull(1.5, 4), "scale"),
        ("cauchy", lambda rng: rng.standard_cauchy(4), "sigma"),
        ("gpd", lambda rng: rng.uniform(size=8) ** 2, "sigma"),
        ("gamma", lambda rng: rng.gamma(0.5, size=3), "mu"),
    ]
)


def by_r(fit, interest):
    return np.array(fit.interval(interest, method="r").pieces)


@settings(max_examples=8)
@given(SEEDS)
def test_a_mixtures_set_holds_its_estimate_whatever_was_asked_before(seed):
    rng = np.random.default_rng(seed)
    y = rng.normal(size=12) + rng.choice([-2.5, 0, 0, 2.5], 12)
    fresh, used = symhoa.fit(MIXTURE, y), symhoa.fit(MIXTURE, y)
    found = fresh.interval("mu", method="r")
    assert any(low <= found.estimate <= high for low, high in found.pieces)
    by_r(used, "share")
    assert by_r(used, "mu").tolist() == np.array(found.pieces).tolist()


@settings(max_examples=12)
@given(SCALED, SEEDS, st.integers(-9, 9))
def test_a_set_does_not_depend_on_the_units_or_the_order_of_rows(case, seed, power):
    (model, draw, name), rng = case, np.random.default_rng(seed)
    y = draw(rng)
    plain, other = symhoa.fit(model, y), symhoa.fit(model, rng.permutation(y) * 10.0**power)
    assert by_r(other, name) / 10.0**power == approx(by_r(plain, name), rel=1e-6, abs=0)


@settings(max_examples=12)
@given(
    SEEDS,
    st.sampled_from(
        [
            ("log(size)", np.log),
            ("1/size", np.reciprocal),
            ("size/(1 + size)", lambda s: 1 / (1 + 1 / s)),
        ]
    ),
)
def test_the_set_for_a_monotone_function_is_the_image_of_the_set(seed, function):
    fit = symhoa.fit("negative_binomial", np.random.default_rng(seed).negative_binomial(4, 0.5, 8))
    text, image = function
    assert by_r(fit, text) == approx(np.sort(image(by_r(fit, "size"))), rel=1e-6, abs=0)


@settings(max_examples=10)
@given(SEEDS, st.floats(0.01, 0.99))
def test_rstars_band_for_the_cdf_is_its_band_for_the_quantiles(seed, p):
    fit = symhoa.fit("weibull", np.random.default_rng(seed).weibull(2, 6))
    quantile = fit.curve("quantile(p)", at={"p": [p]})
    cdf = fit.curve("1 - survival(t)", at={"t": np.r_[quantile.lower, quantile.upper]})
    assert (cdf.upper[0], cdf.lower[1]) == approx((p, p), rel=1e-6)
