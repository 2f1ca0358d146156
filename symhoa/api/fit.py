"""The object that `symhoa.fit` returns. Each method checks its arguments, and passes them on.

A question's own code is imported when it is first asked, so that a short script starts quickly.
"""

import os
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from symhoa.api.answering import answer
from symhoa.api.base_fit import BaseFit
from symhoa.api.fitting.fitted import Fitted, bounded, regular
from symhoa.api.fitting.mistakes import likely_mistakes
from symhoa.api.fitting.problem import make_problem
from symhoa.api.fitting.request import Request
from symhoa.api.options import Simulation, as_list, check_options, simulation_of
from symhoa.api.questions import intervals
from symhoa.api.questions.asking import ask
from symhoa.api.showing import summary
from symhoa.data.read.table import Table
from symhoa.data.samples import Array
from symhoa.errors import FitError
from symhoa.likelihood.interface import Sampler
from symhoa.likelihood.kernel import Compiled
from symhoa.report import results
from symhoa.solve.estimate import Estimate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from symhoa.typeset.derivation import Derivation


class Fit(BaseFit):
    """A model fitted to data, from `fit`. It never changes, whatever is asked of it.

    Methods that may simulate take these keywords, which appear below as ``**simulation``:

    replicates : int, optional
        The number of simulated data sets.
    seed : int, optional
        By default it is fixed, so that the same data give the same answer.
    workers : int, optional
        The number of threads; by default, see `set_threads`. It does not affect the answer.
    executor : optional
        A `concurrent.futures` executor or a Dask client, to use instead of threads.
    progress : bool, optional
        Whether to show progress; by default, on a terminal after two seconds.

    Examples
    --------
    >>> fit = symhoa.fit("weibull", "examples/data/bearings.csv")
    >>> fit.status, round(fit.estimates["k"], 3)
    ('converged', 2.102)
    """

    def __init__(self, model: Compiled, table: Table, request: Request) -> None:
        self._problem = make_problem(model, table, request)
        try:
            self._fitted = Fitted.of(self._problem)
        except FitError as error:  # a mistake in the call is then the likeliest cause
            hints = likely_mistakes(self._problem, self._problem.roles)
            raise FitError(" ".join([str(error), *hints])) from None

    @property
    def estimates(self) -> dict[str, float]:
        """The maximum likelihood estimates by name. One that runs away is given as its limit."""
        return self._by_name(Estimate.coefficients)

    @property
    def standard_errors(self) -> dict[str, float]:
        """From the observed information; NaN unless the fit converged."""
        return self._by_name(Estimate.standard_errors)

    @property
    @np.errstate(all="ignore")
    def covariance(self) -> Array:
        """The inverse of the observed information, in the order of `estimates`."""
        self._fitted.require(regular)
        return self._fitted.estimate.covariance(self._fitted.estimate.best.information)[0]

    @property
    def loglik(self) -> float:
        """The maximised log-likelihood, with all its constants."""
        return self._fitted.estimate.maximised().item()

    @property
    def aic(self) -> float:
        """Akaike's criterion, 2k − 2ℓ̂ for k estimates."""
        return summary.aic(self._problem, self.loglik)

    @property
    def status(self) -> str:
        """Either "converged", or the name of what went wrong."""
        return self._fitted.estimate.statuses()[0]

    @cached_property
    @np.errstate(all="ignore")
    def warnings(self) -> tuple[str, ...]:
        """What a reader of this fit should know."""
        return summary.warnings_of_fit(self._fitted)

    def summary(self) -> "results.Summary":
        """The estimates as a result, which is how a fit shows itself.

        Returns
        -------
        Summary

        Examples
        --------
        >>> symhoa.fit("poisson", [1, 2, 6]).summary().observations
        3
        """
        return summary.summarise(
            self._problem,
            observations=self._problem.sample.counts().item(),
            estimates=self.estimates,
            standard_errors=self.standard_errors,
            loglik=self.loglik,
            status=self.status,
            warnings=self.warnings,
        )

    # One interest.

    def interval(
        self,
        interest: Any,
        level: float = 0.95,
        method: str = "auto",
        at: dict[str, Any] | None = None,
        prior: Any = None,
        *,
        continuity: bool | float = False,
        alternative: str = "two-sided",
        **simulation: Any,
    ) -> "results.Interval":
        """A confidence set with equal tails or one side, or with a prior a credible set.

        Parameters
        ----------
        interest : str or SymPy expression
            Any expression in parameters, coefficients, named interests and features such as
            ``mean`` or ``quantile(0.1)``. ``at(median, g="b") / at(median, g="a")`` compares two
            settings.
        level : float
        method : {"auto", "rstar", "bootstrap", "r", "wald", "score", "lugannani-rice", "skovgaard"}
            "auto" is r* for each limit where that exists, and otherwise the bootstrap.
        at : dict, optional
            The covariates at which the interest is meant, and any free names in it.
        prior : str or SymPy expression, optional
            A density, proper or not, for the quantities in `estimates`; or "default".
        continuity : bool or float
            For counts on a lattice: aim at the exact conditional answer instead of the mid-p one.
            A number gives the lattice's step.
        alternative : {"two-sided", "less", "greater"}
            "less" runs from the end of the range up to a bound, and "greater" is the reverse.
        **simulation
            See `Fit`.

        Returns
        -------
        Interval
            A limit that could not be found is NaN, with a status and a warning.

        Raises
        ------
        FitError
            If the method gives no limit at all for these data.

        Examples
        --------
        >>> fit = symhoa.fit("weibull", "examples/data/bearings.csv")
        >>> round(fit.interval("quantile(0.1)", alternative="greater").lower, 2)
        16.96
        """
        options = check_options(method, level, alternative, simulation)
        asked = ask(self._problem, interest, options, at, prior, continuity)
        return answer(intervals.interval, self._fitted, asked)

    def test(
        self,
        interest: Any,
        value: Any = 0.0,
        alternative: str = "two-sided",
        method: str = "auto",
        at: dict[str, Any] | None = None,
        prior: Any = None,
        *,
        continuity: bool | float = False,
        **simulation: Any,
    ) -> "results.Test":
        """Test ``interest = value``.

        Parameters
        ----------
        value : float
            The bootstrap can also test an end of the range, such as a variance component of 0.
        alternative : {"two-sided", "less", "greater"}
            "less" gives Φ(r*). With a prior, that is the posterior probability that the interest
            exceeds the value.
        interest, method, at, prior, continuity, **simulation
            As for `interval`.

        Returns
        -------
        Test

        Raises
        ------
        FitError
            If the method has no answer for these data.

        Examples
        --------
        >>> round(symhoa.fit("exponential", [1, 2, 6]).test("mu", 2).pvalue, 3)
        0.348
        """
        from symhoa.api.questions import scalar_tests

        options = check_options(method, alternative=alternative, simulation=simulation)
        asked = ask(self._problem, interest, options, at, prior, continuity)
        return answer(scalar_tests.single_test, self._fitted, asked, value)

    def median_unbiased(
        self,
        interest: Any,
        method: str = "rstar",
        at: dict[str, Any] | None = None,
        prior: Any = None,
    ) -> float:
        """The value at which r* is 0, which is as likely to be too high as too low.

        Parameters
        ----------
        interest, method, at, prior
            As for `interval`, but for the methods that simulate. With a prior, the value is the
            posterior median.

        Returns
        -------
        float

        Examples
        --------
        >>> round(symhoa.fit("exponential", [1, 2, 6]).median_unbiased("mu"), 1)
        3.4
        """
        asked = ask(self._problem, interest, check_options(method), at, prior)
        return answer(intervals.median, self._fitted, asked).value

    def significance(
        self, interest: Any, values: Any = None, at: dict[str, Any] | None = None, prior: Any = None
    ) -> "results.Significance":
        """The p-value function of an interest, by Wald, r and r*.

        Parameters
        ----------
        values : list of float, optional
            By default they cover the 99.6% intervals.
        interest, at, prior
            As for `interval`.

        Returns
        -------
        Significance

        Examples
        --------
        >>> symhoa.fit("exponential", [1, 2, 6]).significance("mu", [2, 20]).pvalue.round(2)
        array([0.83, 0.01])
        """
        from symhoa.api.questions import profiles

        asked = ask(self._problem, interest, check_options("rstar"), at, prior)
        return answer(profiles.significance, self._fitted, asked, values)

    def profile(
        self, interest: Any, values: Any = None, at: dict[str, Any] | None = None
    ) -> "results.ProfileLikelihood":
        """The profile and the modified profile log-likelihood, and the maximum of the latter.

        Parameters
        ----------
        interest : str, or list of d of them
        values : array, optional
            Of shape (points,) or (points, d). By default it is a grid for one or two interests,
            and the estimate alone for more.
        at : dict, optional
            As for `interval`.

        Returns
        -------
        ProfileLikelihood

        Examples
        --------
        >>> round(symhoa.fit("normal", [1, 2, 6]).profile("sigma^2").modified_estimate, 3)
        7.0
        """
        from symhoa.api.questions import profiles

        asked = [ask(self._problem, one, check_options("rstar"), at) for one in as_list(interest)]
        return answer(profiles.profile, self._fitted, asked, values)

    # Many interests.

    def table(
        self, level: float = 0.95, method: str = "auto", **simulation: Any
    ) -> "results.Coefficients":
        """Every coefficient with its interval, and the two-sided p-value of 0.

        Parameters
        ----------
        level, method, **simulation
            As for `interval`.

        Returns
        -------
        Coefficients
            The p-value is NaN where 0 is outside the domain. A row without an answer has NaN and
            a status, and spoils no other.

        Examples
        --------
        >>> fit = symhoa.fit("normal", "examples/data/plants.csv", formulas="weight ~ group")
        >>> fit.table().pvalue[1:].round(2)
        array([0.19, 0.09,  nan])
        """
        from symhoa.api.questions import coefficients

        options = check_options(method, level, simulation=simulation)
        return answer(coefficients.table, self._fitted, options)

    def contrasts(
        self,
        factor: str,
        level: float = 0.95,
        method: str = "auto",
        at: dict[str, Any] | None = None,
        *,
        parameter: str | None = None,
        **simulation: Any,
    ) -> "results.Contrasts":
        """The difference between each pair of a factor's levels, on the scale of the link.

        Parameters
        ----------
        factor : str
            A column that enters a formula as a factor.
        at : dict, optional
            The values of any covariates with which it interacts.
        parameter : str, optional
            Whose formula is meant; by default the first that has the factor.
        level, method, **simulation
            As for `interval`.

        Returns
        -------
        Contrasts
            The limits and ``pvalue`` are for each pair alone. ``adjusted`` allows for all the
            pairs, as Tukey's method does.

        Examples
        --------
        >>> fit = symhoa.fit("normal", "examples/data/plants.csv", formulas="weight ~ group")
        >>> fit.contrasts("group").adjusted.round(2)
        array([0.39, 0.2 , 0.01])
        """
        from symhoa.api.questions import coefficients

        options = check_options(method, level, simulation=simulation)
        return answer(coefficients.contrasts, self._fitted, factor, parameter, at, options)

    def curve(
        self,
        interest: Any,
        at: dict[str, Any] | None = None,
        level: float = 0.95,
        method: str = "auto",
        *,
        alternative: str = "two-sided",
        **simulation: Any,
    ) -> "results.Curve":
        """An interest over a covariate or an argument, with a pointwise band.

        Parameters
        ----------
        at : dict
            The covariates and the interest's free names. The values broadcast together.
        interest, level, method, alternative, **simulation
            As for `interval`.

        Returns
        -------
        Curve
            Its arrays have the broadcast shape, and ``plot()`` draws it over the data.

        Examples
        --------
        >>> fit = symhoa.fit("weibull", "examples/data/bearings.csv")
        >>> fit.curve("survival(t)", at={"t": [20, 60, 120]}).lower.round(2)
        array([0.85, 0.42, 0.04])
        """
        from symhoa.api.questions import curves

        options = check_options(method, level, alternative, simulation)
        return answer(curves.curve, self._fitted, interest, at, options)

    def solve(
        self,
        equation: str,
        variable: str,
        at: dict[str, Any] | None = None,
        level: float = 0.95,
        method: str = "auto",
        *,
        alternative: str = "two-sided",
        **simulation: Any,
    ) -> "results.Interval":
        """The dose, temperature or time at which an equation holds.

        Parameters
        ----------
        equation : str
            Such as ``"p = 0.5"`` or ``"survival(t) = 0.9"``.
        variable : str
            The covariate or free name to solve for.
        at : dict, optional
            The values of any others.
        level, method, alternative, **simulation
            As for `interval`.

        Returns
        -------
        Interval
            The values at which the equation is not rejected. The set may be unbounded, or in
            several ``pieces``.

        Examples
        --------
        >>> fit = symhoa.fit("weibull", "examples/data/bearings.csv")
        >>> round(fit.solve("survival(t) = 0.9", "t").lower, 2)
        15.18
        """
        from symhoa.api.questions.solving import solve

        options = check_options(method, level, alternative, simulation)
        return answer(solve, self._fitted, equation, variable, at, options)

    def predict(
        self,
        at: dict[str, Any] | None = None,
        level: float = 0.95,
        alternative: str = "two-sided",
        **simulation: Any,
    ) -> "results.Prediction":
        """Limits for a new observation, which allow for the error in the estimates.

        Parameters
        ----------
        at : dict, optional
            Its covariates, which may be arrays that broadcast. In a series it is the next row.
            With random effects it is in a new cluster, and in a meta-analysis it is the true
            effect in a new study unless ``se`` is given.
        level, alternative, **simulation
            As for `interval`.

        Returns
        -------
        Prediction

        Examples
        --------
        >>> found = symhoa.fit("weibull", "examples/data/bearings.csv").predict()
        >>> round(found.lower), round(found.upper, -1)
        (12, 160.0)
        """
        from symhoa.api.questions.prediction import predict

        options = check_options("auto", level, alternative, simulation)
        return answer(predict, self._fitted, at, options)

    def random_effects(self) -> "results.RandomEffects":
        """The predicted effect of each cluster, or of each study in a meta-analysis.

        Returns
        -------
        RandomEffects

        Examples
        --------
        >>> rows = {"y": [1.0, 1.4, 3.1, 2.7, 5.2, 4.6], "g": list("aabbcc")}
        >>> symhoa.fit("normal", rows, formulas="y ~ (1 | g)").random_effects().estimate.round(1)
        array([-1.8, -0.1,  1.9])
        """
        from symhoa.api.questions.random_effects import random_effects

        return answer(random_effects, self._fitted)

    # Vector hypotheses.

    def joint_test(
        self,
        null: Any = None,
        constraints: Any = None,
        at: dict[str, Any] | None = None,
        *,
        method: str = "auto",
        **simulation: Any,
    ) -> "results.JointTest":
        """The likelihood ratio, Skovgaard's w* and the directional test of a vector hypothesis.

        Parameters
        ----------
        null : str or list of str, optional
            Formulas that replace the fit's, and must be nested in them.
        constraints : str or list of str, optional
            Equations, linear or not, such as ``"a*b = 1"``. With ``null`` too, they are in the
            null model's coefficients.
        method : {"auto", "directional", "bootstrap"}
            Whether to add the likelihood ratio's bootstrap p-value: where there is no directional
            test, never, or always.
        at, **simulation
            As for `interval`.

        Returns
        -------
        JointTest

        Examples
        --------
        >>> fit = symhoa.fit("normal", "examples/data/plants.csv", formulas="weight ~ group")
        >>> round(fit.joint_test("mu ~ 1").p_directional, 4)
        0.0159
        """
        from symhoa.api.questions import joint

        stated = joint.Stated.read(self._problem, null, constraints, at)
        return answer(
            joint.single_joint_test, self._fitted, stated, method, simulation_of(simulation)
        )

    def drop1(self, method: str = "auto", **simulation: Any) -> "results.Terms":
        """Test each term that can be dropped from a formula: those in no higher interaction.

        Parameters
        ----------
        method, **simulation
            As for `joint_test`.

        Returns
        -------
        Terms

        Examples
        --------
        >>> fit = symhoa.fit("normal", "examples/data/plants.csv", formulas="weight ~ group")
        >>> fit.drop1().p_directional.round(4)
        array([0.0159])
        """
        from symhoa.api.questions.terms import drop1

        return answer(drop1, self._fitted, method, simulation_of(simulation))

    # Checking the model and the methods.

    @np.errstate(all="ignore")
    def residuals(self) -> "results.Residuals":
        """Quantile residuals, which are about standard normal if the model is right.

        Returns
        -------
        Residuals

        Examples
        --------
        >>> symhoa.fit("normal", [1, 2, 6]).residuals().values.round(2)
        array([-0.93, -0.46,  1.39])
        """
        from symhoa.api.showing.backdrop import row_kinds

        self._fitted.require(bounded)
        estimate, sample = self._fitted.estimate, self._problem.sample
        values, censored = estimate.likelihood.residuals(estimate.best.u)
        weights = np.ones(sample.rows) if sample.weights is None else sample.weights[0]
        return results.Residuals(
            values=values, censored=censored, weights=weights, kinds=row_kinds(self._problem)
        )

    @np.errstate(all="ignore")
    def expected_information(self) -> Array:
        """The expected information at the estimate, by quadrature.

        Returns
        -------
        numpy.ndarray
            In the order of `estimates`.

        Examples
        --------
        >>> symhoa.fit("poisson", [1, 2, 6]).expected_information().round(6)
        array([[1.]])
        """
        self._fitted.require(regular)
        estimate = self._fitted.estimate
        flat = estimate.likelihood.expected_information(estimate.best.u)
        return np.linalg.inv(estimate.covariance(flat)[0])

    def simulate(
        self, replicates: int = 1, seed: int | None = None, sampler: Sampler | None = None
    ) -> dict[str, Array]:
        """New responses from the fitted model.

        Parameters
        ----------
        replicates : int
        seed : int, optional
        sampler : callable, optional
            As for `calibrate`.

        Returns
        -------
        dict
            Each response, with shape (replicates, rows used). Rows are repeated by their weights.
            Censored data also give the flags as "censored", and any upper bounds as "upper", for
            the arguments of `fit_many` that have those names.

        Examples
        --------
        >>> symhoa.fit("poisson", [1, 2, 6]).simulate(5, seed=1)["y"].shape
        (5, 3)
        """
        from symhoa.api.simulation import simulate_fit

        return simulate_fit(self._fitted, replicates, seed, sampler)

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
        sampler: Sampler | None = None,
    ) -> "results.Calibration":
        """Simulate under the constrained fit, and see how accurate each method is.

        Parameters
        ----------
        interest, value
            A scalar hypothesis. The default value is the estimate, which checks the intervals.
        null, constraints, at
            Or a vector hypothesis, as for `joint_test`.
        methods : list of str
            Those to assess for a scalar interest.
        replicates, seed, workers, executor, progress
            See `Fit`. Here the default seed is a fresh one, which is reported.
        sampler : callable, optional
            ``sampler(rng, values, shape)`` returns an array of that shape for each response, by
            name, given the parameters, covariates and constants in ``values``.

        Returns
        -------
        Calibration

        Examples
        --------
        >>> found = symhoa.fit("exponential", [1, 2, 6]).calibrate("mu", replicates=200, seed=1)
        >>> list(found.rates)
        ['wald', 'r', 'rstar', 'bartlett']
        """
        from symhoa.api.questions.calibration import calibrate

        simulation = Simulation(replicates, seed, workers, executor, progress)
        hypothesis = interest, value, null, constraints, at
        return answer(calibrate, self._fitted.unweighted, *hypothesis, methods, simulation, sampler)

    # Formulas, pictures and pages.

    def derive(self) -> "Derivation":
        """The formulas of the model as it was fitted, with any equations and random effects.

        Returns
        -------
        Derivation
            As from `Model.derive`. For dependent rows it has their joint likelihood, and
            Skovgaard's φ in place of V.

        Examples
        --------
        >>> symhoa.fit("exponential", [1, 2, 6]).derive().directions
        Matrix([[y[i]/muhat]])
        """
        from symhoa.api.showing.derivation import derivation_of

        return derivation_of(self._problem)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        kind: str = "residuals",
        interest: Any = None,
        along: str | None = None,
        at: dict[str, Any] | None = None,
        level: float = 0.95,
        method: str = "auto",
        prior: Any = None,
        **simulation: Any,
    ) -> "Axes":
        """Draw the fit with its data.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        kind : str
            "residuals" is a normal plot of them, and "probability" is on the model's own paper.
            "survival" is over the Kaplan–Meier steps, "return-level" is for extremes, and "curve"
            is over the points. "forest" shows the table, or a meta-analysis's studies.
            "significance", "correction" and "profile" are of one interest, and "contour" of two.
        interest : optional
            For those last four; or what a "curve" shows, in place of the fitted centre.
        along : str, optional
            The covariate along which a "curve" runs.
        at : dict, optional
            Covariates to hold: one value, or a list with a band for each. By default, the data's.
        level, method, prior, **simulation
            As for `interval`.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> ax = symhoa.fit("weibull", "examples/data/bearings.csv").plot(kind="probability")
        """
        from symhoa.api.showing.pictures import plot

        options = {"level": level, "method": method, **simulation}
        return plot(self, self._problem, ax, kind, interest, along, at, prior, **options)

    def report(
        self,
        path: str | os.PathLike[str],
        questions: Any = None,
        *,
        at: dict[str, Any] | None = None,
        level: float = 0.95,
        method: str = "auto",
        plots: Sequence[str] | None = None,
        about: dict[str, str] | None = None,
        **simulation: Any,
    ) -> Path:
        """Write a self-contained HTML page: the answer, its pictures and the likelihood.

        Parameters
        ----------
        path : str or path
            It must end in ``.html``.
        questions : list, optional
            Interests, or results that are already computed; the first opens the page. By default,
            every coefficient.
        plots : list of str, optional
            Kinds, as for `plot`. By default, those that suit the fit.
        about : dict, optional
            Lines to add, by label, such as the source of the data.
        at, level, method, **simulation
            As for `interval`.

        Returns
        -------
        pathlib.Path

        Examples
        --------
        >>> fit = symhoa.fit("weibull", "examples/data/bearings.csv")
        >>> fit.report("bearings.html", "b10", plots=["survival"]).name
        'bearings.html'
        """
        from symhoa.api.showing.page import report

        options = {"level": level, "method": method, **simulation}
        return report(self, self._problem, path, questions, at, plots, about, **options)

    def _by_name(self, read: Callable[[Estimate], Array]) -> dict[str, float]:
        with np.errstate(all="ignore"):
            values = read(self._fitted.estimate)[0].tolist()
        return dict(zip(self._problem.regression.coordinates.names, values))
