"""A meta-analysis: rows with known standard errors, about true effects that vary."""

from typing import NamedTuple

import numpy as np

from symhoa.data.samples import Array
from symhoa.likelihood.gaussian.moments import Moment, moment_at, predictors_by_name
from symhoa.likelihood.interface import Likelihood
from symhoa.likelihood.kernel import Compiled

#: Standard errors at which to see whether they add to the variance, and a link for the rest.
_ERRORS, _ANY_LINK = np.array([0.0, 0.7, 2.9]), 0.3
_ROUNDING = 1e-12


def known_error(model: Compiled) -> str | None:
    """The covariate se, if the model is normal with variance se² + τ² and τ is free of the data."""
    if not model.is_normal:
        return None
    sd, spec = model.normal.sd, model.spec
    if len(sd.given) != 1 or (name := sd.given[0]) in spec.constants:
        return None
    eta = [np.full(len(_ERRORS), _ANY_LINK)] * len(spec.parameters)
    with np.errstate(all="ignore"):
        rest = moment_at(model, sd, eta, {name: _ERRORS})[0] ** 2 - _ERRORS**2
    return name if rest[0] > 0 and np.allclose(rest, rest[0], _ROUNDING, 0) else None


def shared_tau(likelihood: Likelihood) -> slice | None:
    """The coordinate of log τ, if the rows are studies with one τ for all; empty if τ is fixed."""
    model = likelihood.model
    if (error := known_error(model)) is None or not likelihood.sample.complete:
        return None
    mean, sd = model.normal
    if len(sd.inputs) != 1 or sd.inputs[0] in mean.inputs:
        return None
    one, span = predictors_by_name(likelihood.coordinates)[sd.inputs[0]]
    # The parameter must be τ itself, and not its square or its log.
    eta = [np.ones(1)] * len(model.spec.parameters)
    is_tau = np.isclose(moment_at(model, sd, eta, {error: np.zeros(1)})[0], np.e).all()
    return span if is_tau and not one.varies else None


class Studies(NamedTuple):
    """Each study's fitted mean, its own standard error, and the sd τ of its true effect."""

    mean: Array
    error: Array
    tau: Array


def studies_at(likelihood: Likelihood, u: Array) -> Studies:
    """For a model with a `known_error`, at a batch of points: shapes (batch, rows)."""
    model, sample = likelihood.model, likelihood.sample
    name = known_error(model)
    assert name is not None
    mean, tau = (
        Moment(entry, likelihood.coordinates)(u, row, sample.rows, False).value
        for entry, row in zip(model.normal, (sample.row, {name: np.zeros((1, 1))}))
    )
    return Studies(mean, sample.row[name], tau)
