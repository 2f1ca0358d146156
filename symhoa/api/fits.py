"""The object that `symhoa.fit_many` returns."""

from collections.abc import Callable
from typing import Any

from symhoa.api.answering import announced
from symhoa.api.base_fit import BaseFit
from symhoa.api.fitting.batch import Batch
from symhoa.api.fitting.problem import make_problem
from symhoa.api.fitting.request import Request
from symhoa.api.options import Options, check_options
from symhoa.api.questions import intervals
from symhoa.api.questions.asking import Asked, ask
from symhoa.api.showing import summary
from symhoa.data.read.table import Table
from symhoa.data.samples import Array
from symhoa.likelihood.kernel import Compiled
from symhoa.report import results
from symhoa.solve.estimate import Estimate


class Fits(BaseFit):
    """Fits to many data sets, from `fit_many`.

    Each number of a `Fit` is here an array with an entry for each data set. Where there is no
    answer it is NaN, and ``status`` says why. Nothing is simulated, so the default method is r*.

    Examples
    --------
    >>> fits = symhoa.fit_many("exponential", {"y": [[1, 2, 6], [4, 4, 7]]})
    >>> len(fits), fits.status.tolist()
    (2, ['converged', 'converged'])
    """

    def __init__(self, model: Compiled, table: Table, request: Request) -> None:
        self._problem = make_problem(model, table, request, many=True)
        self._batch = Batch.of(self._problem)

    def __len__(self) -> int:
        return self._problem.sample.sets

    @property
    def estimates(self) -> dict[str, Array]:
        """The maximum likelihood estimates by name. One that runs away is given as its limit."""
        return self._by_name(Estimate.coefficients)

    @property
    def standard_errors(self) -> dict[str, Array]:
        """From the observed information; NaN unless the fit converged."""
        return self._by_name(Estimate.standard_errors)

    @property
    def loglik(self) -> Array:
        """The maximised log-likelihoods, with all their constants."""
        return self._batch.joined(Estimate.maximised)

    @property
    def aic(self) -> Array:
        """Akaike's criterion, 2k − 2ℓ̂ for k estimates."""
        return summary.aic(self._problem, self.loglik)

    @property
    def status(self) -> Array:
        """For each data set, "converged" or the name of what went wrong."""
        return self._batch.joined(Estimate.statuses)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What a reader of these fits should know."""
        return summary.warnings_of_batch(self._batch)

    def summary(self) -> "results.Summary":
        """The estimates as a result, which is how the fits show themselves.

        Returns
        -------
        Summary

        Examples
        --------
        >>> symhoa.fit_many("poisson", {"y": [[1, 2, 6], [4, 4, 7]]}).summary().observations
        array([3, 3])
        """
        return summary.summarise(
            self._problem,
            observations=self._problem.sample.counts().copy(),
            estimates=self.estimates,
            standard_errors=self.standard_errors,
            loglik=self.loglik,
            status=self.status,
            warnings=self.warnings,
        )

    def interval(
        self,
        interest: Any,
        level: float = 0.95,
        method: str = "rstar",
        at: dict[str, Any] | None = None,
        prior: Any = None,
        *,
        continuity: bool | float = False,
        alternative: str = "two-sided",
    ) -> "results.Interval":
        """A confidence set for each data set.

        Parameters
        ----------
        interest, level, method, at, prior, continuity, alternative
            As for `Fit.interval`, but for the methods that simulate.

        Returns
        -------
        Interval

        Examples
        --------
        >>> fits = symhoa.fit_many("exponential", {"y": [[1, 2, 6], [2, 4, 12]]})
        >>> fits.interval("mu").lower.round(2)
        array([1.24, 2.49])
        """
        options = check_options(method, level, alternative)
        return announced(intervals.intervals(*self._ask(interest, options, at, prior, continuity)))

    def test(
        self,
        interest: Any,
        value: Any = 0.0,
        alternative: str = "two-sided",
        method: str = "rstar",
        at: dict[str, Any] | None = None,
        prior: Any = None,
        *,
        continuity: bool | float = False,
    ) -> "results.Test":
        """Test ``interest = value`` in each data set.

        Parameters
        ----------
        value : float or array
            One value, or one for each data set.
        interest, alternative, method, at, prior, continuity
            As for `Fit.test`, but for the methods that simulate.

        Returns
        -------
        Test

        Examples
        --------
        >>> fits = symhoa.fit_many("exponential", {"y": [[1, 2, 6], [4, 4, 9]]})
        >>> fits.test("mu", 2).pvalue.round(3)
        array([0.348, 0.019])
        """
        from symhoa.api.questions import scalar_tests

        options = check_options(method, alternative=alternative)
        batch, asked = self._ask(interest, options, at, prior, continuity)
        return announced(scalar_tests.many_tests(batch, asked, value))

    def median_unbiased(
        self,
        interest: Any,
        method: str = "rstar",
        at: dict[str, Any] | None = None,
        prior: Any = None,
    ) -> Array:
        """The value at which r* is 0, in each data set.

        Parameters
        ----------
        interest, method, at, prior
            As for `Fit.median_unbiased`.

        Returns
        -------
        numpy.ndarray

        Examples
        --------
        >>> fits = symhoa.fit_many("exponential", {"y": [[1, 2, 6], [2, 4, 12]]})
        >>> fits.median_unbiased("mu").round(1)
        array([3.4, 6.7])
        """
        batch, asked = self._ask(interest, check_options(method), at, prior)
        return announced(intervals.medians(batch, asked)).value

    def joint_test(
        self, null: Any = None, constraints: Any = None, at: dict[str, Any] | None = None
    ) -> "results.JointTest":
        """Test a vector hypothesis in each data set.

        Parameters
        ----------
        null, constraints, at
            As for `Fit.joint_test`.

        Returns
        -------
        JointTest

        Examples
        --------
        >>> fits = symhoa.fit_many("normal", {"y": [[1, 2, 6, 3], [4, 4, 9, 5]]})
        >>> fits.joint_test(constraints=["mu = 3", "sigma = 2"]).df
        2
        """
        from symhoa.api.questions import joint

        stated = joint.Stated.read(self._problem, null, constraints, at)
        return announced(joint.many_joint_tests(self._batch, stated))

    def _ask(self, interest: Any, options: Options, *rest: Any) -> tuple[Batch, Asked]:
        asked = ask(self._problem, interest, options, *rest)
        return self._batch.for_skovgaard if options.method == "skovgaard" else self._batch, asked

    def _by_name(self, read: Callable[[Estimate], Array]) -> dict[str, Array]:
        return dict(zip(self._problem.regression.coordinates.names, self._batch.joined(read).T))
