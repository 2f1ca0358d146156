"""The objects that `symhoa.fit` and `symhoa.fit_many` return."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from symhoa.api import wording
from symhoa.api.expressions import shown_at
from symhoa.api.joint import JointMethods
from symhoa.api.options import as_list, generator, whole_number
from symhoa.api.profiles import CurveMethods
from symhoa.api.scalar import ScalarMethods, check_method
from symhoa.data.samples import Array
from symhoa.errors import FitError, SpecError
from symhoa.inference import statuses as answers
from symhoa.inference.directional.joint import joint_test
from symhoa.likelihood.expectations import expectation_rule
from symhoa.report.results import Calibration
from symhoa.solve.estimate import Estimate

if TYPE_CHECKING:
    from symhoa.inference.simulation.jobs import Source
    from symhoa.likelihood.replicates import Sampler


class Fits(ScalarMethods, JointMethods):
    """Fits to many data sets. Each number of a `Fit` is here an array, with a status beside it."""

    _many = True

    def __len__(self) -> int:
        return self._problem.sample.sets


class Fit(CurveMethods, JointMethods):
    """A model fitted to data, from which to ask for intervals and tests."""

    _many = False

    @property
    @np.errstate(all="ignore")
    def covariance(self) -> Array:
        """The inverse of the observed information, in the order of `estimates`."""
        self._require(lambda _: False)
        (estimate,) = self._estimates
        return estimate.covariance(estimate.best.information)[0]

    @np.errstate(all="ignore")
    def expected_information(self) -> Array:
        """The expected information at the estimate, by quadrature, in the order of `estimates`."""
        self._require(lambda _: False)
        (estimate,) = self._estimates
        likelihood, coordinates = estimate.likelihood, estimate.likelihood.coordinates
        if likelihood.sample.censoring is not None:
            raise FitError(
                "The expected information depends on censoring times that the data do not give."
            )
        links = coordinates.links(estimate.best.u)
        rule = expectation_rule(likelihood, links.eta)
        scores = coordinates.chained(
            np.concatenate([rule.share[None], rule.centred_scores()]), links
        )[1:]
        rows = np.einsum("am...,cm...->ac...", scores * rule.share, scores)
        rows = (
            rows * likelihood.sample.counts()[0]
            if rule.pooled
            else likelihood.weighted(rows, slice(None))
        )
        return np.linalg.inv(estimate.covariance(coordinates.outer(rows))[0])

    def plot(self, ax: Any = None) -> Any:
        """A quantile plot of the `residuals`."""
        return self.residuals().plot(ax)

    def calibrate(
        self,
        interest: Any = None,
        value: float | None = None,
        *,
        null: Any = None,
        constraints: Any = None,
        at: dict[str, Any] | None = None,
        methods: Sequence[str] = ("wald", "r", "rstar"),
        replicates: int = 2000,
        seed: int | None = None,
        workers: int | None = None,
        executor: Any = None,
        progress: bool | None = None,
        sampler: "Sampler | None" = None,
    ) -> Calibration:
        """Simulate under the constrained fit, and see how accurate each method is.

        Parameters
        ----------
        interest, value
            A scalar hypothesis. The default value is the estimate, which checks the intervals.
        null, constraints
            Or a vector hypothesis, as for `joint_test`.
        methods : list of str
            Those to assess for a scalar interest.
        replicates : int
        seed : int, optional
            The result depends on the seed alone, and not on the workers. It is reported.
        workers : int, optional
            The number of threads; by default, see `set_threads`.
        executor : optional
            A `concurrent.futures` executor or a Dask client, to use instead of threads.
        progress : bool, optional
            Whether to show a progress bar; by default, only on a terminal.
        sampler : callable, optional
            ``sampler(rng, values, shape)`` returns an array of that shape for each response, by
            name, given the parameters, covariates and constants in ``values``.
        """
        from symhoa.api.calibration import Study
        from symhoa.inference.simulation.jobs import JointJob, ScalarJob
        from symhoa.inference.simulation.study import Tally

        if (interest is None) == (null is None and constraints is None):
            raise SpecError(
                "Calibrate either an interest, or a hypothesis given by null= or constraints=."
            )
        study, fit = Study(replicates, seed, workers, executor, progress), self._unweighted()
        if interest is None:
            hypothesis, text = fit._hypothesis(null, constraints, at)

            def under_null(estimate: Estimate, _: slice) -> Any:
                fitted = fit._null(estimate, hypothesis, text)
                return fitted.u, joint_test(estimate, fitted)

            ((u, joint),), _ = fit._run(under_null)
            job, tally = (
                JointJob(fit._source(u, sampler), hypothesis),
                Tally(joint.w.item(), joint.df, True),
            )
            return study.run(job, tally, text, ("skovgaard",) * bool(np.isnan(joint.w_star[0])))
        question, about = fit._question(interest, "r", at, None)

        def constrained(estimate: Estimate, _: slice) -> Any:
            scalar = fit._scalar(estimate, question, about)
            psi = scalar.psi_hat if value is None else fit._values(value, question, about, 1)
            points = scalar.solve(estimate.sets, psi)
            return psi.item(), points.at.u, answers.assess(scalar, points, False)

        ((psi, u, found),), _ = fit._run(constrained)
        text = f"{about['interest']} = {psi:.6g}{shown_at(about['at'])}"
        if np.isnan(found.statistic[0]):
            raise FitError(wording.no_answer(found.status[0], text))
        chosen = tuple(dict.fromkeys(map(check_method, as_list(methods) or ["r"])))
        scalar_job = ScalarJob(fit._source(u, sampler), question, psi, chosen)
        return study.run(scalar_job, Tally(found.statistic.item(), 1, False), text)

    @np.errstate(all="ignore")
    def simulate(
        self, replicates: int = 1, seed: int | None = None, sampler: "Sampler | None" = None
    ) -> dict[str, Array]:
        """New responses from the fitted model, each of shape (replicates, rows used).

        Rows are repeated by their weights. Censored data also give the flags, as "censored".
        """
        self._require(lambda diagnosis: diagnosis.supremum)
        fit = self._unweighted()
        drawn = fit._source(fit._estimates[0].best.u, sampler).draw(
            whole_number(replicates, "replicates", 1), generator(seed)
        )
        responses = {name: drawn.row[name] for name in self._problem.model.responses}
        return responses if drawn.censored is None else responses | {"censored": drawn.censored}

    @np.errstate(all="ignore")
    def _unweighted(self) -> "Fit":
        return self if self._problem.sample.weights is None else Fit(self._problem.unweighted())

    @np.errstate(all="ignore")
    def _source(self, u: Array, sampler: "Sampler | None") -> "Source":
        from symhoa.inference.simulation.jobs import Source

        problem, coordinates = self._problem, self._problem.regression.coordinates
        return Source(problem.model, problem.sample, coordinates, coordinates.links(u).eta, sampler)
