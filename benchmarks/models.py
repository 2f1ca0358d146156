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
    "binomial": Setting({"p": 0.3}, 8, "p"),
    "bivariate_normal": Setting(
        {"mu1": 0, "mu2": 1, "sigma1": 1, "sigma2": 2, "rho": 0.5}, 8, "rho"
    ),
    "box_cox": Setting({"mu": 4, "sigma": 1, "lambda": 0.5}, 15, "lambda"),
    "cauchy": Setting({"mu": 1, "sigma": 2}, 8, "mu"),
    "exponential": Setting({"mu": 2}, 5, "mu"),
    "gamma": Setting({"mu": 2, "beta": 1.5}, 8, "beta"),
    "gev": Setting({"mu": 1, "sigma": 2, "xi": 0.1}, 20, "xi"),
    "gpd": Setting({"sigma": 2, "xi": 0.2}, 20, "xi"),
    "gumbel": Setting({"mu": 1, "sigma": 2}, 8, "sigma"),
    "inverse_gaussian": Setting({"mu": 2, "lambda": 3}, 8, "lambda"),
    "log_logistic": Setting({"scale": 2, "k": 3}, 8, "k"),
    "logistic": Setting({"mu": 1, "sigma": 2}, 8, "sigma"),
    "lognormal": Setting({"mu": 1, "sigma": 0.7}, 8, "mean"),
    "negative_binomial": Setting({"mu": 4, "size": 2}, 15, "mu"),
    "normal": Setting({"mu": 1, "sigma": 2}, 5, "sigma"),
    "poisson": Setting({"mu": 3}, 5, "mu"),
    "student": Setting({"mu": 1, "sigma": 2}, 8, "sigma"),
    "weibull": Setting({"scale": 2, "k": 1.5}, 8, "b10"),
}


def simulated(
    name: str, n: int, replicates: int, seed: int = 1, parameters: dict[str, float] | None = None
) -> dict[str, Any]:
    covariates = {"m": np.full(n, 5.0)} if name == "binomial" else None
    return symhoa.simulate(
        name, parameters or SETTINGS[name].parameters, n, replicates, data=covariates, seed=seed
    )


def true_value(name: str, setting: Setting | None = None) -> float:
    parameters, _, interest = setting or SETTINGS[name]
    if interest in parameters:
        return parameters[interest]
    module = importlib.import_module(f"symhoa.generated.{name}")
    return float(module.interest(interest, [parameters[key] for key in module.PARAMETERS])[0])
