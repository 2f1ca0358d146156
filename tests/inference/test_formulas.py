"""The pure formulas, against the same formulas written out with matrices."""

import numpy as np
import pytest
from pytest import approx
from scipy import linalg, stats

import symhoa
from symhoa.inference.rstar import log_q
from symhoa.linalg.arrow_matrix import Layout

Y = [326, 302, 307, 299, 329]


def test_log_q_needs_no_basis_of_the_null_space():
    rng = np.random.default_rng(1)
    phi_hat, phi_tilde, a, b = rng.normal(size=(4, 5, 5))
    gap, gradient = rng.normal(size=(2, 5))
    j_hat, j_tilde, z = a @ a.T, b @ b.T, linalg.null_space(gradient[None])
    within = linalg.det(z.T @ j_tilde @ z)
    q = linalg.det(np.c_[gap, phi_tilde @ z]) / linalg.det(phi_hat)
    q *= np.sqrt(linalg.det(j_hat) / within)
    logs = np.log(
        np.abs([[linalg.det(phi_hat)], [linalg.det(j_hat)], [within * gradient @ gradient]])
    )
    found, _ = log_q(
        Layout(np.full(5, -1)),
        gap[None, :, None],
        phi_tilde.reshape(1, -1),
        gradient[None, :, None],
        *logs,
    )
    assert found.item() == approx(np.log(abs(q)), rel=1e-12)


def test_the_default_prior_of_a_location_and_scale_is_one_over_sigma():
    fit = symhoa.fit("logistic", Y)
    for interest in ("sigma", "mu + 2*sigma"):
        default, written = (
            fit.interval(interest, prior=p).pieces[0] for p in ("default", "1/sigma")
        )
        assert default == approx(written, rel=1e-8)


def test_a_result_names_its_phi():
    fit = symhoa.fit("weibull", Y)
    assert fit.interval("k").phi == fit.test("k", 20).phi == "directions"
    assert fit.interval("k", method="skovgaard").phi == "covariance"
    assert fit.interval("k", method="r").phi is None


def test_a_large_correction_is_trusted_where_rstar_is_nearly_exact():
    """For σ from three observations r* - r is about 1, yet the tails are near 2.5%."""
    result = symhoa.fit("normal", Y[:3]).interval("sigma")
    tails = stats.chi2.cdf(3 * np.var(Y[:3]) / np.square([result.upper, result.lower]), 2)
    assert result.status == "converged" and tails == approx([0.025, 0.975], abs=0.01)


@pytest.mark.filterwarnings("ignore::symhoa.SymhoaWarning")
def test_the_flag_is_rare_for_a_series_and_common_for_a_tiny_cauchy_sample():
    series = symhoa.simulate("ar1", {"alpha": 0, "rho": 0.5, "sigma": 1}, 15, 100, seed=1)
    tiny = np.random.default_rng(1).standard_cauchy((100, 4))
    rare = symhoa.fit_many("ar1", series).interval("rho").status
    common = symhoa.fit_many("cauchy", tiny).interval("sigma").status
    assert np.mean(rare == "unreliable") < 0.05 and np.mean(common == "unreliable") > 0.4
