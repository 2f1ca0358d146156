"""Intervals and tests for a scalar interest, on one data set or many."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from symhoa.api import wording
from symhoa.api.expressions import Vocabulary, as_expression, shown_at
from symhoa.api.fitted import Fitted, announced, warn
from symhoa.data.samples import Array
from symhoa.data.select import finite_number
from symhoa.errors import FitError, SpecError, quote, suggest
from symhoa.inference import statuses as answers
from symhoa.inference.intervals import ConfidenceSets, confidence_sets, median_unbiased
from symhoa.inference.limit_search import End
from symhoa.inference.rstar import HIGHER_ORDER, METHODS, Question, Scalar
from symhoa.report.results import Interval, Test
from symhoa.solve.estimate import Estimate

_ALTERNATIVES = {"two-sided": 0, "less": -1, "greater": 1}


def check_method(method: str) -> str:
    if method not in METHODS:
        raise SpecError(f"{quote(method)} is not a method. {suggest(method, METHODS)}")
    return method


class ScalarMethods(Fitted):
    def interval(
        self,
        interest: Any,
        level: float = 0.95,
        method: str = "rstar",
        at: dict[str, Any] | None = None,
        prior: Any = None,
        *,
        continuity: bool | float = False,
    ) -> Interval:
        """A confidence set with equal tails, or with a prior a credible set.

        Parameters
        ----------
        interest : str or SymPy expression
            A named interest, or any expression in parameters and coefficients.
        level : float
        method : {"rstar", "r", "wald", "score", "lugannani-rice", "skovgaard"}
        at : dict, optional
            Covariates at which a parameter that has a formula is meant.
        prior : str or SymPy expression, optional
            A density, proper or not, for the quantities in `estimates`.
        continuity : bool or float
            For counts on a lattice: aim at the exact conditional answer instead of the mid-p one.
            A number gives the lattice's step.

        Raises
        ------
        FitError
            If the method has no answer for these data. A batch gives NaN and a status instead.
        """
        if not 0 < (level := finite_number(level, "The level")) < 1:
            raise SpecError(f"The level must be between 0 and 1, such as 0.95, not {level:g}.")
        question, about = self._question(interest, method, at, prior, continuity)
        z = -special.ndtri((1 - level) / 2)

        def task(estimate: Estimate, _: slice) -> tuple[Scalar, Array, ConfidenceSets]:
            scalar = self._scalar(estimate, question, about)
            sets = estimate.sets[
                estimate.regular if answers.needs_regular(method) else estimate.measurable
            ]
            return scalar, sets, confidence_sets(scalar, sets, z)

        parts, trouble = self._run(task)
        limits, pieces, statuses = zip(*(_spread(*part) for part in parts))
        if self._many:
            trouble += wording.tally(np.concatenate(statuses), "intervals")
        else:
            trouble += self._interval_trouble(parts[0][2], statuses[0][0], about)
        return announced(
            Interval(
                **about,
                **self._estimated([part[0] for part in parts]),
                method=method,
                level=level,
                lower=self._value([pair[:, 0] for pair in limits]),
                upper=self._value([pair[:, 1] for pair in limits]),
                pieces=[one for chunk in pieces for one in chunk] if self._many else pieces[0][0],
                status=self._value(statuses),
                warnings=(*trouble, *self._caveats(method)),
            )
        )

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
    ) -> Test:
        """Test ``interest = value``.

        ``alternative="less"`` gives Φ(r*), and with a prior that is the posterior probability
        that the interest exceeds the value. A batch may have a value for each data set. The
        other arguments are those of `interval`.
        """
        if alternative not in _ALTERNATIVES:
            raise SpecError(
                f"{quote(alternative)} is not an alternative. {suggest(alternative, _ALTERNATIVES)}"
            )
        question, about = self._question(interest, method, at, prior, continuity)
        side, values = (
            _ALTERNATIVES[alternative],
            self._values(value, question, about, self._problem.sample.sets),
        )

        def task(estimate: Estimate, span: slice) -> tuple[Scalar, answers.Assessment, Array]:
            scalar = self._scalar(estimate, replace(question, side=side), about)
            points = scalar.solve(
                estimate.sets, np.where(estimate.measurable, values[span], np.nan)
            )
            try:
                found = answers.assess(scalar, points, higher=True)
            except FitError:  # a model without φ still has its first-order tests
                found = answers.assess(scalar, points, higher=False)
            if side:
                return scalar, found, special.ndtr(-side * found.statistic)
            nearer = np.abs(found.statistic)
            if question.lattice is not None:
                nearer = np.fmax(*(tail * scalar.assess(points, side=tail)[0] for tail in (-1, 1)))
            return scalar, found, np.minimum(2 * special.ndtr(-nearer), 1)

        parts, trouble = self._run(task)
        scalars, found, pvalues = zip(*parts)
        if self._many:
            trouble += wording.tally(np.concatenate([one.status for one in found]), "tests")
        elif np.isnan(pvalues[0][0]):
            raise FitError(
                wording.no_answer(found[0].status[0], f"{about['interest']} = {values[0]:g}")
            )
        elif method in HIGHER_ORDER:
            trouble += wording.doubts(found[0].pivots)
        with np.errstate(all="ignore"):
            pivots = {
                name: self._value([getattr(one.pivots, name) for one in found])
                for name in ("r", "q", "rstar")
            }
        return announced(
            Test(
                **about,
                **self._estimated(scalars),
                **pivots,
                nuisance_correction=self._value([one.pivots.nuisance for one in found]),
                information_correction=self._value([one.pivots.information for one in found]),
                method=method,
                value=values if np.ndim(value) else float(values[0]),
                alternative=alternative,
                statistic=self._value([one.statistic for one in found]),
                pvalue=self._value(pvalues),
                status=self._value([one.status for one in found]),
                warnings=(*trouble, *self._caveats(method)),
            )
        )

    def median_unbiased(
        self,
        interest: Any,
        method: str = "rstar",
        at: dict[str, Any] | None = None,
        prior: Any = None,
    ) -> Any:
        """The value at which r* is 0, which is as likely to be too high as too low.

        With a prior it is the posterior median. The arguments are those of `interval`.
        """
        question, about = self._question(interest, method, at, prior)

        def task(estimate: Estimate, _: slice) -> Array:
            scalar, values = (
                self._scalar(estimate, question, about),
                np.full(len(estimate.sets), np.nan),
            )
            if method not in HIGHER_ORDER:
                return scalar.reported_estimate()
            values[estimate.regular] = median_unbiased(scalar, estimate.sets[estimate.regular])
            return values

        parts, trouble = self._run(task)
        warn([*trouble, *self._caveats(method)])
        if not self._many and np.isnan(parts[0][0]):
            raise FitError(
                f"No value of {about['interest']} was found at which r* is 0. Plot its "
                "significance function to see why."
            )
        return self._value(parts)

    def _question(
        self, interest: Any, method: str, at: Any, prior: Any, continuity: bool | float = False
    ) -> tuple[Question, dict[str, Any]]:
        """The question for the inference, and the fields that describe it in a result."""
        vocabulary, text = (
            Vocabulary(self._problem, at),
            as_expression(interest, self._problem.model.spec),
        )
        question = Question(vocabulary.interest(text), check_method(method))
        if (prior is not None or continuity) and method not in ("rstar", "lugannani-rice"):
            option = "A continuity correction" if continuity else "A prior"
            raise SpecError(
                f"{option} changes only method='rstar' and 'lugannani-rice', not {method!r}. "
                "Use one of those."
            )
        self._fit(by_quadrature=method == "skovgaard")
        if prior is not None and continuity:
            raise SpecError("A posterior needs no continuity correction. Leave out one of them.")
        if prior is not None:
            prior = as_expression(prior, self._problem.model.spec)
            question = replace(question, log_prior=vocabulary.prior(prior))
        if continuity:
            question = replace(
                question, lattice=vocabulary.lattice(question.interest, text, continuity)
            )
        return question, {"interest": text, "at": vocabulary.at, "prior": prior}

    def _scalar(self, estimate: Estimate, question: Question, about: dict[str, Any]) -> Scalar:
        self._require(
            lambda diagnosis: diagnosis.supremum and not answers.needs_regular(question.method)
        )
        scalar = Scalar(estimate, question)
        if self._many or not estimate.regular[0]:
            return scalar
        name = quote(about["interest"]) + shown_at(about["at"])
        if not np.isfinite(scalar.centre[0]):
            raise FitError(
                f"The interest {name} is undefined, or at an end of its range, at the estimate. "
                "Check its arguments."
            )
        if not 0 < scalar.error[0] < np.inf:
            raise FitError(
                f"The interest {name} does not change with the parameters at the estimate. "
                "Choose another."
            )
        if question.log_prior is not None and not np.isfinite(scalar.log_prior(estimate.best.u)[0]):
            raise FitError(
                f"The prior {quote(about['prior'])} is not positive at the estimate. Give a "
                "density that is."
            )
        return scalar

    def _values(
        self, value: Any, question: Question, about: dict[str, Any], count: int | None
    ) -> Array:
        """Values of the interest, checked against its range; ``count`` of them if that is given."""
        try:
            values = np.atleast_1d(np.asarray(value, dtype=float))
            values = np.broadcast_to(values, count or len(values))
        except (TypeError, ValueError):
            wanted = (
                "a list of numbers"
                if count is None
                else "a number" + " or one for each data set" * self._many
            )
            raise SpecError(f"The value must be {wanted}, not {quote(value)}.") from None
        low, high = question.interest.ends
        if (bad := ~((low < values) & (values < high))).any():
            raise SpecError(
                f"{about['interest']} lies strictly between {low:g} and {high:g}, so the value "
                f"{values[bad][0]:g} cannot be assessed. Give a value inside that range."
            )
        return values

    def _estimated(self, scalars: Any) -> dict[str, Any]:
        return {
            "estimate": self._value([s.reported_estimate() for s in scalars]),
            "standard_error": self._value(
                [np.where(s.estimate.regular, s.standard_error, np.nan) for s in scalars]
            ),
        }

    def _caveats(self, method: str) -> list[str]:
        if method in HIGHER_ORDER:
            return [wording.KINKED] * (not self._problem.model.module.SMOOTH)
        return [wording.IRREGULAR_R] * (not self._many and not self._estimates[0].regular[0])

    def _interval_trouble(
        self, found: ConfidenceSets, status: str, about: dict[str, Any]
    ) -> list[str]:
        pieces = found.pieces.get(0, found.limits.tolist())
        if np.isnan(pieces).any():
            side = "lower" if np.isnan(found.limits[0, 0]) else "upper"
            raise FitError(
                wording.no_answer(status, f"values of {about['interest']} near its {side} limit")
            )
        trouble = [f"The confidence set is {len(pieces)} separate pieces."] * (len(pieces) > 1)
        hull = pieces[0][0], pieces[-1][1]
        for side, end, limit in zip(("lower", "upper"), found.end[0], hull):
            if np.isinf(limit) or (end in (End.OPEN, End.EDGE) and not found.multimodal):
                trouble.append(wording.OPEN_ENDED.format(side=side))
        if np.isfinite(found.pivots.correction).any() and found.multimodal:
            return [*trouble, wording.PIECES_FROM_R]
        return trouble + wording.doubts(found.pivots.at(found.end == End.FOUND))


def _spread(scalar: Scalar, sets: Array, found: ConfidenceSets) -> tuple[Array, list[Any], Array]:
    """The hull, the pieces and the status of every data set of a chunk."""
    limits, status = np.full((len(scalar.centre), 2), np.nan), scalar.estimate.statuses()
    limits[sets] = found.limits
    pieces: list[Any] = [[(low, high)] for low, high in limits.tolist()]
    status[sets[(answers.unreliable(found.pivots) & (found.end == End.FOUND)).any(axis=1)]] = (
        answers.UNRELIABLE
    )
    for j, own in found.pieces.items():
        pieces[sets[j]], limits[sets[j]] = own, (own[0][0], own[-1][1])
    lost = np.isnan(limits[sets]).any(axis=1)
    status[sets[lost]] = np.where(
        (found.end[lost] == End.BOUNDARY).any(axis=1), answers.NULL_BOUNDARY, answers.FAILED
    )
    return limits, pieces, status
