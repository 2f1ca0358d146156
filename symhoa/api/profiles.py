"""Significance functions, profile likelihoods and residuals of a single fit."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from symhoa.api import wording
from symhoa.api.fitted import announced
from symhoa.api.options import as_list
from symhoa.api.scalar import ScalarMethods
from symhoa.data.samples import Array, Limits
from symhoa.errors import FitError, SpecError
from symhoa.inference.intervals import median_unbiased
from symhoa.inference.limit_search import End, find_limits
from symhoa.inference.modified_profile import modified_maximum, modified_profile
from symhoa.inference.rstar import Pivots, Scalar, lugannani_rice
from symhoa.likelihood.probability import log_probability
from symhoa.numerics.links import link, unlink
from symhoa.parameters.functions import Constraint
from symhoa.report.results import ProfileLikelihood, Residuals, Significance
from symhoa.solve.estimate import Estimate
from symhoa.solve.profile import Profile

#: A default grid runs to where the statistic is this large.
_REACH = 2.9


class CurveMethods(ScalarMethods):
    def significance(
        self, interest: Any, values: Any = None, at: dict[str, Any] | None = None, prior: Any = None
    ) -> Significance:
        """The p-value function of an interest, by Wald, r and r*.

        The default ``values`` cover the 99.6% intervals. See `interval` for the rest.
        """
        question, about = self._question(interest, "rstar", at, prior)

        def task(estimate: Estimate, _: slice) -> tuple[Scalar, Array, Pivots, float]:
            scalar = self._scalar(estimate, question, about)
            psi = (
                _grid(scalar, 101)
                if values is None
                else self._values(values, question, about, None)
            )
            pivots = scalar.pivots(scalar.solve(np.zeros(len(psi), dtype=int), psi), True)
            return scalar, psi, pivots, median_unbiased(scalar, estimate.sets).item()

        ((scalar, psi, pivots, median),), trouble = self._run(task)
        if missing := int(np.isnan(pivots.rstar).sum()):
            trouble.append(
                f"r* is undefined at {missing} of the values, where the constrained maximum is "
                "not regular."
            )
        trouble += wording.doubts(pivots.at(np.abs(pivots.rstar) < 2))
        with np.errstate(all="ignore"):
            wald, q = (scalar.psi_hat - psi) / scalar.standard_error, pivots.q
            statistics = {
                "wald": wald,
                "r": pivots.r,
                "rstar": pivots.rstar,
                "lugannani-rice": lugannani_rice(pivots),
            }
        pvalues = {method: special.ndtr(statistic) for method, statistic in statistics.items()}
        return announced(
            Significance(
                **about,
                **self._estimated([scalar]),
                values=np.array(psi),
                wald=wald,
                r=pivots.r,
                q=q,
                rstar=pivots.rstar,
                nuisance_correction=pivots.nuisance,
                information_correction=pivots.information,
                median_unbiased=median,
                pvalue=pvalues["rstar"],
                pvalues=pvalues,
                warnings=tuple(trouble),
            )
        )

    def profile(
        self, interest: Any, values: Any = None, at: dict[str, Any] | None = None
    ) -> ProfileLikelihood:
        """The profile and the modified profile log-likelihood, and the maximum of the latter.

        ``interest`` may be a list of d interests; ``values`` then has shape (points, d). By default
        it is a grid for one or two interests, and the estimate alone for more.
        """
        asked = [self._question(one, "rstar", at, None) for one in as_list(interest)]
        if not asked:
            raise SpecError("Name at least one interest.")
        functions, d = [question.interest for question, _ in asked], len(asked)

        def mapped(function: Any, table: Array) -> Array:
            return np.stack([function(table[..., j], *f.ends) for j, f in enumerate(functions)], -1)

        def task(estimate: Estimate, _: slice) -> dict[str, Any]:
            scalars = [self._scalar(estimate, *pair) for pair in asked]
            profile = Profile(estimate, Constraint(functions, estimate.likelihood.coordinates))
            if (
                d > len(profile.constraint.columns)
                or not profile.origin.at.logdet[0]
                > estimate.best.logdet[0] + 2 * sum(np.log(s.error[0]) for s in scalars) - 25
            ):
                raise SpecError("These interests are functions of one another. Leave one out.")
            if values is None:
                axes = [_grid(s, 101 if d == 1 else 25) if d < 3 else s.psi_hat for s in scalars]
                psi, shape = (
                    np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, d),
                    tuple(map(len, axes)),
                )
            elif d > 1 and np.shape(values)[-1:] != (d,):
                raise SpecError(f"The values must have shape (points, {d}).")
            else:
                columns = [values] if d == 1 else np.reshape(values, (-1, d)).T
                psi = np.stack(
                    [self._values(c, *pair, None) for c, pair in zip(columns, asked)], -1
                )
                shape = (len(psi),)
            points = profile.solve(np.zeros(len(psi), dtype=int), mapped(link, psi))
            peak, height = modified_maximum(profile)
            estimates = (mapped(lambda *a: unlink(*a)[0], x) for x in (profile.origin.x[0], peak))
            return {
                "values": psi[:, 0] if d == 1 else psi,
                "shape": shape,
                "profile": np.where(
                    points.at.attained, points.at.value - estimate.best.value, np.nan
                ),
                "modified": modified_profile(profile, points) - height,
                **{
                    k: v.item() if d == 1 else v
                    for k, v in zip(("estimate", "modified_estimate"), estimates)
                },
            }

        (fields,), trouble = self._run(task)
        if np.isnan(fields["modified_estimate"]).any():
            trouble.append("The modified profile likelihood has no maximum that could be found.")
        names = tuple(about["interest"] for _, about in asked)
        return announced(
            ProfileLikelihood(
                **fields, interests=names, at=asked[0][1]["at"], warnings=tuple(trouble)
            )
        )

    @np.errstate(all="ignore")
    def residuals(self) -> Residuals:
        """Quantile residuals, which are about standard normal if the model is right."""
        self._require(lambda diagnosis: diagnosis.supremum)
        model, sample, (estimate,) = self._problem.model, self._problem.sample, self._estimates
        if len(model.responses) > 1:
            raise FitError("Quantile residuals need a model with a single response.")
        eta, y = (
            estimate.likelihood.coordinates.links(estimate.best.u).eta,
            sample.row[model.responses[0]],
        )
        low, high = sample.truncation or (np.full_like(y, -np.inf), np.full_like(y, np.inf))
        first, last = (
            (np.where(np.asarray(sample.censored), end, y) for end in sample.censoring)
            if sample.censoring
            else (y, y)
        )
        censored = last >= high

        def log_between(a: Array, b: Array) -> Array:
            mask = a <= b if model.discrete else a < b
            result = np.full(y.shape, -np.inf)
            if mask.any():
                result[mask] = log_probability(model, eta, sample.row, Limits(a, b), mask, 0)[0]
            return result

        half = np.where(censored, -np.inf, log_between(first, last) - np.log(2))
        below = np.logaddexp(log_between(low, first - model.discrete), half)
        above = np.logaddexp(
            log_between(np.where(censored, first, last + model.discrete), high), half
        )
        deviate = special.ndtri_exp(
            np.minimum(below, above) - np.logaddexp(below, above)
        ) * np.where(below < above, 1, -1)
        weights = np.ones(sample.rows) if sample.weights is None else sample.weights[0]
        return Residuals(values=deviate[0], censored=censored[0], weights=weights)


def _grid(scalar: Scalar, count: int) -> Array:
    """Values that span the intervals by r and by r*, about evenly spaced in r."""
    side, centre, error = np.array([-1.0, 1.0]), scalar.centre[0], scalar.error[0]

    def distances(method: str, z: float) -> Array:
        other = Scalar(scalar.estimate, replace(scalar.question, method=method))
        reached = find_limits(other, other.profile.origin[np.zeros(2, dtype=int)], side, z)
        away = side * (reached.points.x[:, 0] - centre) / error
        return np.where(reached.end == End.FOUND, away, np.minimum(away, 2 * z))

    knots = np.array([distances("r", _REACH * k / 3) for k in (1, 2, 3)])
    knots[-1] = np.maximum(knots[-1], distances("rstar", _REACH))
    knots = np.arcsinh(np.maximum.accumulate(knots) * [[1], [1.001], [1.002]])
    spaced = np.interp(np.linspace(0, 6, count), range(7), np.r_[-knots[::-1, 0], 0, knots[:, 1]])
    return np.asarray(unlink(centre + error * np.sinh(spaced), *scalar.ends)[0])
