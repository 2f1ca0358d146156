"""Check a question about a scalar interest, and put it in the form that the statistics take."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from symhoa.api.expressions.vocabulary import Vocabulary, as_expression, shown_at
from symhoa.api.fitting.fitted import Fitted, bounded
from symhoa.api.fitting.problem import Problem
from symhoa.api.options import as_mapping, one_of
from symhoa.data.samples import Array
from symhoa.errors import FitError, SpecError, quote
from symhoa.inference import METHODS, Question, Scalar, in_the_limit
from symhoa.likelihood.expressions import Generated
from symhoa.parameters.interests import Function

#: Methods that may simulate, and so are for a single fit.
SIMULATING = ("auto", "bootstrap")
#: The statistic from which each of them starts.
_STATISTIC = {"auto": "rstar", "bootstrap": "r"}


@dataclass(frozen=True)
class Asked:
    """A question, and how the user put it. ``method`` may be one of `SIMULATING`."""

    question: Question
    method: str
    text: str
    at: dict[str, Any]
    prior: str | None

    @property
    def about(self) -> dict[str, Any]:
        """The fields that describe the question in a result."""
        return {"interest": self.text, "at": self.at, "prior": self.prior}

    def values(self, given: Any, count: int | None = None, closed: bool = False) -> Array:
        """Values of the interest, ``count`` of them if that is given, checked against its range.

        If ``closed``, a finite end of the range is allowed.
        """
        try:
            values = np.atleast_1d(np.asarray(given, dtype=float))
            values = np.broadcast_to(values, count or len(values))
        except (TypeError, ValueError):
            wanted = {None: "a list of numbers", 1: "a number"}.get(
                count, "a number or one for each data set"
            )
            raise SpecError(f"The value must be {wanted}, not {quote(given)}.") from None
        low, high = self.question.interest.ends
        inside = (low < values) & (values < high)
        inside |= closed & np.isfinite(values) & ((values == low) | (values == high))
        if not inside.all():
            raise SpecError(
                f"{self.text} lies strictly between {low:g} and {high:g}, so the value "
                f"{values[~inside][0]:g} cannot be assessed. Give a value inside that range."
            )
        return values


def check_method(method: Any, simulating: bool = True) -> str:
    """One of the methods; those that simulate only where they are allowed."""
    if not simulating and method in SIMULATING:
        raise SpecError(
            f"method={method!r} is for the intervals and tests of a single fit. Use 'rstar' here."
        )
    return one_of(method, (*SIMULATING * simulating, *METHODS), "a method")


def statistic_of(method: str) -> str:
    """The asymptotic statistic that a method uses, or starts from."""
    return _STATISTIC.get(method, method)


def ask(
    problem: Problem,
    interest: Any,
    method: str,
    at: Any = None,
    prior: Any = None,
    continuity: bool | float = False,
) -> Asked:
    """Read a question. The ``method`` has been through `check_method`."""
    spec, vocabulary = problem.model.spec, Vocabulary(problem, single_setting(at))
    text = as_expression(interest, spec)
    function = vocabulary.interest(text)
    log_prior: Function | Literal["default"] | None = None
    if prior is not None or continuity:
        method = _for_an_adjustment(method, prior, continuity)
    if prior is not None:
        prior = as_expression(prior, spec)
        usual = prior == "default" and prior not in spec.parameters
        log_prior = "default" if usual else vocabulary.prior(prior)
    lattice = None
    if continuity:
        from symhoa.api.expressions.lattice import lattice_of

        lattice = lattice_of(problem, function, text, continuity)
    question = Question(function, statistic_of(method), log_prior, lattice)
    return Asked(question, method, text, vocabulary.at, prior)


def single_setting(at: Any) -> dict[str, Any]:
    """``at``, once it is known to have one value for each name."""
    for name, value in (at := as_mapping(at, "at")).items():
        if np.ndim(value):
            raise SpecError(
                f"at: {name} must be one number or level here, not {quote(value)}. For several, "
                "use curve()."
            )
    return at


def _for_an_adjustment(method: str, prior: Any, continuity: bool | float) -> str:
    """A prior or a continuity correction changes q, so the bootstrap cannot stand in for r*."""
    if method not in ("auto", "rstar", "lugannani-rice"):
        option = "A continuity correction" if continuity else "A prior"
        raise SpecError(
            f"{option} changes only method='rstar' and 'lugannani-rice', not {method!r}. Use one "
            "of those."
        )
    if prior is not None and continuity:
        raise SpecError("A posterior needs no continuity correction. Leave out one of them.")
    return statistic_of(method)


def scalar_of(fitted: Fitted, asked: Asked, usable: bool = False, rounded: bool = False) -> Scalar:
    """The question put to a single fit, or an error that says why it cannot be.

    With ``usable`` its statistic must exist, if only in a limiting model. With ``rounded`` the
    estimate may have rounded to an end of its range, as a probability can to 1.
    """
    fitted.require(bounded)
    estimate, scalar = fitted.estimate, Scalar(fitted.estimate, asked.question)
    if not estimate.regular[0]:
        scalar = (usable and in_the_limit(scalar)) or scalar
        fitted.require(lambda _: not usable or scalar.usable[0])
        return scalar
    if rounded and np.isfinite(scalar.psi_hat[0]) and scalar.psi_hat[0] in scalar.ends:
        return scalar
    name = quote(asked.text) + shown_at(asked.at)
    if not np.isfinite(scalar.centre[0]):
        generated = asked.question.interest.generated
        condition = generated.entry.exists if isinstance(generated, Generated) else ""
        raise FitError(
            f"The interest {name} is undefined, or at an end of its range, at the estimate. "
            + (condition or "Check its arguments.")
        )
    if not 0 < scalar.error[0] < np.inf:
        raise FitError(
            f"The interest {name} does not change with the parameters at the estimate. Choose "
            "another."
        )
    if asked.prior is not None and not np.isfinite(scalar.log_prior(estimate.best.u)[0]):
        raise FitError(
            f"The prior {quote(asked.prior)} is not positive at the estimate. Give a density that "
            "is."
        )
    return scalar
