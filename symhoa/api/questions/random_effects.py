"""The random effects that a fit predicts, and cautions about a fit with random effects."""

from collections.abc import Iterator

import numpy as np

from symhoa.api.fitting.fitted import Fitted, bounded
from symhoa.api.fitting.problem import Problem
from symhoa.data.samples import Array
from symhoa.errors import FitError
from symhoa.likelihood.gaussian.marginal import Gaussian
from symhoa.likelihood.gaussian.studies import known_error, studies_at
from symhoa.likelihood.integrated.marginal import Integrated
from symhoa.report.results import RandomEffects
from symhoa.solve.estimate import Estimate

#: An error of this size in ℓ can show in the printed digits of an interval.
_NOTICEABLE_ERROR = 1e-4

#: A term's name, its levels, and the mean and sd of its effect at each.
Rows = tuple[str, list[str], Array, Array]


def random_effects(fitted: Fitted) -> RandomEffects:
    """The mean and sd of each effect given the data, with the parameters at their estimates."""
    fitted.require(bounded)
    parts = [*_of_terms(fitted.estimate), *_of_studies(fitted.problem, fitted.estimate)]
    if not parts:
        raise FitError(
            "This fit has no random effects. Add a term such as (1 | g) to a formula, or fit the "
            "model meta."
        )
    return RandomEffects(
        term=tuple(name for name, levels, *_ in parts for _ in levels),
        level=tuple(level for _, levels, *_ in parts for level in levels),
        estimate=np.concatenate([mean for *_, mean, _ in parts]) + 0.0,  # no -0
        standard_error=np.concatenate([sd for *_, sd in parts]),
    )


def _vanishing(estimate: Estimate) -> set[str]:
    """The coefficients whose estimate is 0. The search stops just short of that."""
    names = estimate.likelihood.coordinates.names
    return {name for name, value in zip(names, estimate.coefficients()[0]) if value == 0}


def _of_terms(estimate: Estimate) -> Iterator[Rows]:
    if not isinstance(estimate.likelihood, Gaussian | Integrated):
        return
    for term, mean, sd in estimate.likelihood.predicted_effects(estimate.best.u):
        for j, label in enumerate(term.labels):
            present = term.sd(j) not in _vanishing(estimate)
            name = f"{term.parameter}[{label}|{term.grouping}]"
            yield name, list(term.levels), present * mean[:, j], present * sd[:, j]


def _of_studies(problem: Problem, estimate: Estimate) -> Iterator[Rows]:
    """With e = Σ⁻¹(y − m), a study's effect has mean τ² e and variance τ² − τ⁴ var(e)."""
    model, likelihood, u = problem.model, estimate.likelihood, estimate.best.u
    if known_error(model) is None or model.spec.correlation or not problem.sample.complete:
        return
    mean, error, tau = (row[0] for row in studies_at(likelihood, u))
    tau = tau * (not _vanishing(estimate) >= set(model.normal.sd.inputs))
    if isinstance(likelihood, Gaussian):
        e, precision = likelihood.weighed(u)
    elif isinstance(likelihood, Integrated):
        return
    else:
        (name,), precision = model.responses, 1 / (error**2 + tau**2)
        e = precision * (model.link_response(name, problem.sample.row[name][0]) - mean)
    levels = [str(row + 1) for row in problem.selection.kept]
    yield "study", levels, tau**2 * e, tau * np.sqrt(np.maximum(1 - tau**2 * precision, 0))


def cautions(estimate: Estimate) -> list[str]:
    """What the reader of a single fit with dependent rows should be told."""
    likelihood = estimate.likelihood
    if not isinstance(likelihood, Integrated):
        return []
    with np.errstate(all="ignore"):
        error = likelihood.quadrature_error(estimate.best.u)
    if not error > _NOTICEABLE_ERROR:
        return []
    return [
        "The integral over the random intercept has not settled with the most nodes: the "
        f"log-likelihood is uncertain by about {error:.1g}. Trust no more digits than that allows."
    ]
