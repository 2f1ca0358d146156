"""Parameter values at which the benchmarks simulate each catalogue model."""

import importlib
from typing import Any, NamedTuple

import numpy as np

import symhoa


class Setting(NamedTuple):
    """A model's true parameters, a small sample size, and an interest."""

    parameters: dict[str, float]
    n: int
    interest: str


SETTINGS = {
    "ar1": Setting({"alpha": 0, "rho": 0.5, "sigma": 1}, 15, "rho"),
    "beta": Setting({"mu": 0.3, "precision": 4}, 8, "precision"),
    "beta_binomial": Setting({"p": 0.3, "precision": 3}, 15, "p"),
    "binomial": Setting({"p": 0.3}, 8, "p"),
    "bivariate_normal": Setting(
        {"mu1": 0, "mu2": 1, "sigma1": 1, "sigma2": 2, "rho": 0.5}, 8, "rho"
    ),
    "box_cox": Setting({"mu": 4, "sigma": 1, "lambda": 0.5}, 15, "lambda"),
    "cauchy": Setting({"mu": 1, "sigma": 2}, 8, "mu"),
    "exponential": Setting({"mu": 2}, 5, "mu"),
    "gamma": Setting({"mu": 2, "beta": 1.5}, 8, "beta"),
    "generalised_gamma": Setting({"mu": 1, "sigma": 0.7, "Q": 0.5}, 30, "mu"),
    "gev": Setting({"mu": 1, "sigma": 2, "xi": 0.1}, 20, "xi"),
    "gompertz": Setting({"rate": 0.1, "shape": 0.5}, 15, "shape"),
    "gpd": Setting({"sigma": 2, "xi": 0.2}, 20, "xi"),
    "gumbel": Setting({"mu": 1, "sigma": 2}, 8, "sigma"),
    "huber": Setting({"mu": 1, "sigma": 2}, 8, "mu"),
    "inverse_gaussian": Setting({"mu": 2, "lambda": 3}, 8, "lambda"),
    "log_logistic": Setting({"scale": 2, "k": 3}, 8, "k"),
    "logistic": Setting({"mu": 1, "sigma": 2}, 8, "sigma"),
    "lognormal": Setting({"mu": 1, "sigma": 0.7}, 8, "mean"),
    "meta": Setting({"mu": 1, "tau": 1}, 8, "mu"),
    "negative_binomial": Setting({"mu": 4, "size": 2}, 15, "mu"),
    "normal": Setting({"mu": 1, "sigma": 2}, 5, "sigma"),
    "poisson": Setting({"mu": 3}, 5, "mu"),
    "skew_normal": Setting({"location": 1, "scale": 2, "alpha": 2}, 40, "mean"),
    "student": Setting({"mu": 1, "sigma": 2}, 8, "sigma"),
    "von_mises": Setting({"mu": 0.5, "kappa": 3}, 8, "kappa"),
    "weibull": Setting({"scale": 2, "k": 1.5}, 8, "b10"),
    "weibull3": Setting({"scale": 2, "k": 3, "threshold": 1}, 40, "b10"),
    "zero_inflated_poisson": Setting({"mu": 3, "w": 0.3}, 20, "mu"),
}
COVARIATES = {"binomial": {"m": 5.0}, "beta_binomial": {"m": 10.0}, "meta": {"se": 0.4}}


def simulated(
    name: str, n: int, replicates: int, seed: int = 1, parameters: dict[str, float] | None = None
) -> dict[str, Any]:
    """Data sets from a model, at its usual parameters unless others are given."""
    covariates = {key: np.full(n, x) for key, x in COVARIATES.get(name, {}).items()} or None
    return symhoa.simulate(
        name, parameters or SETTINGS[name].parameters, n, replicates, data=covariates, seed=seed
    )


def true_value(name: str, setting: Setting | None = None) -> float:
    """The value of a setting's interest."""
    parameters, _, interest = setting or SETTINGS[name]
    if interest in parameters:
        return parameters[interest]
    module = importlib.import_module(f"symhoa.generated.{name}")
    return float(module.interest(interest, [parameters[key] for key in module.PARAMETERS])[0])
