"""Former names for the methods of `Likelihood`."""

from typing import Any


def needs_score_variable(model: Any, sample: Any) -> bool:
    return bool(model.discrete and (model.kernel.PHI == "covariance" or not sample.complete))


def tangent_model(likelihood: Any, u: Any) -> Any:
    return likelihood.canonical(u)


def covariance_form(likelihood: Any, u: Any) -> Any:
    return likelihood.canonical(u, True)
