"""Calibration, locally and on other executors."""

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from by_hand import BEARINGS
from pytest import approx
from scipy import special, stats

import symhoa

Y = np.array([4.1, 5.9, 3.2, 7.4, 5.1])


def assert_rates(result, method, expected):
    error = np.sqrt(expected * (1 - expected) / result.replicates)
    assert np.all(np.abs(result.rates[method] - expected) < 3.5 * error + 1e-9)


def test_rates_for_a_normal_mean_are_those_of_students_t():
    result = symhoa.fit("normal", Y).calibrate("mu", 3.5, replicates=20_000, seed=1)
    z = stats.norm.ppf(result.levels)
    assert_rates(result, "wald", stats.t.cdf(z * np.sqrt(4 / 5), 4))
    assert_rates(result, "r", stats.t.cdf(np.sign(z) * np.sqrt(4 * np.expm1(z * z / 5)), 4))
    rates = result.rates["rstar"]
    assert result.standard_errors["rstar"] == approx(np.sqrt(rates * (1 - rates) / 20_000))
    assert result.p_bootstrap == approx(
        stats.ttest_1samp(Y, 3.5).pvalue, abs=3 * result.p_bootstrap_error
    )
    factor = 5 * (special.psi(2.5) - special.psi(2))
    assert result.bartlett_factor == approx(factor, abs=3 * result.bartlett_factor_error)
    assert result.p_bartlett == approx(stats.chi2.sf(result.w / result.bartlett_factor, 1))
    critical = result.bartlett_factor * stats.chi2.isf(result.levels, 1)
    assert_rates(result, "bartlett", stats.f.sf(4 * np.expm1(critical / 5), 1, 4))


def test_directional_p_values_are_uniform():
    y, group = BEARINGS[np.arange(9) * 7 % 23], np.arange(9) % 3
    fit = symhoa.fit("normal", {"y": y, "g": group}, formulas="mu ~ C(g)")
    result = fit.calibrate(null="mu ~ 1", replicates=1000, seed=2)
    assert_rates(result, "directional", result.levels)
    assert_rates(
        result,
        "likelihood ratio",
        stats.f.sf(3 * np.expm1(stats.chi2.isf(result.levels, 2) / 9), 2, 6),
    )
    assert result.p_bootstrap == approx(
        stats.f_oneway(*y.reshape(3, 3).T).pvalue, abs=3 * result.p_bootstrap_error
    )


def test_the_covariance_test_calibrates():
    data = np.random.default_rng(3).normal(size=(8, 4))
    result = symhoa.covariance_test(data, zeros=[(0, 2), (1, 3)], scale="precision").calibrate(
        replicates=2000, seed=3
    )
    assert_rates(result, "directional", result.levels)
    assert result.rates["likelihood ratio"][2] > 0.1


def test_failed_replicates_are_counted():
    with pytest.warns(symhoa.SymhoaWarning, match="no answer"):
        result = symhoa.fit("poisson", [1, 0, 1]).calibrate("mu", 0.5, replicates=1000, seed=4)
    # A replicate has no event with the chance exp(-1.5). 45 is 3.4 standard errors of that count.
    assert result.failures["rstar"] == {"boundary": approx(1000 * np.exp(-1.5), abs=45)}
    assert result.failures["r"] == {}


def test_a_sampler_replaces_the_model():
    def wider(rng, values, shape):
        return {"y": rng.exponential(2 * values["mu"], shape)}

    result = symhoa.fit("exponential", Y).calibrate("mu", 5, sampler=wider, replicates=2000, seed=5)
    assert_rates(result, "rstar", stats.gamma.cdf(stats.gamma.ppf(result.levels, 5) / 2, 5))


def test_weights_and_censoring():
    data = {"y": [1.0, 2, 3, 4, 5, 6], "alive": [0, 0, 0, 0, 0, 1], "n": [2, 3, 2, 3, 2, 12]}
    result = symhoa.fit("weibull", data, censored="alive", weights="n").calibrate(
        "k", replicates=2000, seed=6
    )
    assert_rates(result, "rstar", result.levels)


def unseen_fit():
    """A model that no worker can import, or find in a cache."""
    model = symhoa.Model(
        "rayleigh",
        response={"y": "positive"},
        parameters={"s": "positive"},
        density="y/s^2*exp(-y^2/(2*s^2))",
        pivot="y/s",
    )
    return symhoa.fit(model, {"y": Y, "x": np.arange(5)}, formulas="log(s) ~ x")


def study(**options):
    return unseen_fit().calibrate("exp(s[x])", 1, seed=7, **options).to_json()


def test_the_seed_alone_decides_the_result():
    alone = study(replicates=3500, workers=1)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert alone == study(replicates=3500, workers=3) == study(replicates=3500, executor=pool)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_a_dask_cluster_that_loses_a_worker(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    local, killed = study(replicates=30_000), []
    monkeypatch.setenv("SYMHOA_CACHE", str(tmp_path))
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with (
        distributed.LocalCluster(**options, silence_logs=50, local_directory=tmp_path) as cluster,
        distributed.Client(cluster) as client,
    ):
        pids, submit = client.run(os.getpid), client.submit

        def submit_then_kill(*arguments):
            future = submit(*arguments)
            if arguments[-1] == 12:  # some batches are done, and others are running
                killed.append(next(iter(pids.values())))
                os.kill(killed[0], 9)
            return future

        monkeypatch.setattr(client, "submit", submit_then_kill)
        assert study(replicates=30_000, executor=client) == local
        assert killed[0] not in client.run(os.getpid).values()
