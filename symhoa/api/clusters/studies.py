"""A meta-analysis: rows with known standard errors, about true effects that vary."""

from typing import NamedTuple

import numpy as np

from symhoa.data.samples import Array
from symhoa.likelihood.gaussian.moments import Moment
from symhoa.likelihood.interface import Likelihood
from symhoa.likelihood.kernel import Compiled
from symhoa.parameters.links import unlink

#: Standard errors at which to see whether they add to the variance, and a link for the rest.
_ERRORS, _ANY_LINK = np.array([0.0, 0.7, 2.9]), 0.3
_ROUNDING = 1e-12


def known_error(model: Compiled) -> str | None:
    """The covariate se, if the model is normal with variance se² + τ² and τ is free of the data."""
    normal, spec = model.kernel.NORMAL, model.spec
    if normal is None or len(names := normal["sd"]["given"]) != 1 or names[0] in spec.constants:
        return None
    inputs = [
        unlink(np.full(len(_ERRORS), _ANY_LINK), *spec.parameters[name][:2])[0]
        for name in normal["sd"]["inputs"]
    ]
    with np.errstate(all="ignore"):
        rest = normal["sd"]["function"](inputs, (), {names[0]: _ERRORS})[0] ** 2 - _ERRORS**2
    return names[0] if rest[0] > 0 and np.allclose(rest, rest[0], _ROUNDING, 0) else None


class Studies(NamedTuple):
    """Each study's fitted mean, its own standard error, and the sd τ of its true effect."""

    mean: Array
    error: Array
    tau: Array


def studies_at(likelihood: Likelihood, u: Array) -> Studies:
    """For a model with a `known_error`, at a batch of points: shapes (batch, rows)."""
    normal, sample, name = (
        likelihood.model.kernel.NORMAL,
        likelihood.sample,
        known_error(likelihood.model),
    )
    assert name is not None
    mean, tau = (
        Moment(normal[key], likelihood.coordinates)(u, row, sample.rows, False).value
        for key, row in (("mean", sample.row), ("sd", {name: np.zeros((1, 1))}))
    )
    return Studies(mean, sample.row[name], tau)
