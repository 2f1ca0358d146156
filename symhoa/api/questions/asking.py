"""Check a question about a scalar interest, and put it in the form that the statistics take."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from symhoa.api.expressions.vocabulary import Vocabulary, as_expression, shown_at
from symhoa.api.fitting.fitted import Fitted, bounded
from symhoa.api.fitting.problem import Problem
from symhoa.api.options import Options, as_mapping
from symhoa.data.samples import Array
from symhoa.errors import FitError, SpecError, quote
from symhoa.inference.limiting_model import in_the_limit
from symhoa.inference.question import Question
from symhoa.inference.scalar import Scalar
from symhoa.likelihood.expressions import Generated
from symhoa.parameters.interests import Function


@dataclass(frozen=True)
class Asked:
    """A question, and how the user put it."""

    question: Question
    options: Options
    text: str
    at: dict[str, Any]
    prior: str | None

    @property
    def about(self) -> dict[str, Any]:
        """The fields that describe the question in a result."""
        return {"interest": self.text, "at": self.at, "prior": self.prior}

    @property
    def shown(self) -> str:
        return quote(self.text) + shown_at(self.at)

    def interests(self, problem: Problem) -> list[Function]:
        """The same interest, in the coordinates of a problem with its weighted rows repeated."""
        return [Vocabulary(problem, self.at).interest(self.text)]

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


def ask(
    problem: Problem,
    interest: Any,
    options: Options,
    at: Any = None,
    prior: Any = None,
    continuity: bool | float = False,
) -> Asked:
    """Read a question."""
    spec, vocabulary = problem.model.spec, Vocabulary(problem, single_setting(at))
    text = as_expression(interest, spec)
    function = vocabulary.interest(text)
    log_prior: Function | Literal["default"] | None = None
    if prior is not None or continuity:
        _check_adjustment(options.method, prior, continuity)
        options = options._replace(method=options.statistic)
    if prior is not None:
        prior = as_expression(prior, spec)
        usual = prior == "default" and prior not in spec.parameters
        log_prior = "default" if usual else vocabulary.prior(prior)
    lattice = None
    if continuity:
        from symhoa.api.expressions.lattice import lattice_of

        lattice = lattice_of(problem, function, text, continuity)
    question = Question(function, options.statistic, log_prior, lattice)
    return Asked(question, options, text, vocabulary.at, prior)


def single_setting(at: Any) -> dict[str, Any]:
    """``at``, once it is known to have one value for each name."""
    for name, value in (at := as_mapping(at, "at")).items():
        if np.ndim(value):
            raise SpecError(
                f"at: {name} must be one number or level here, not {quote(value)}. For several, "
                "use curve()."
            )
    return at


def _check_adjustment(method: str, prior: Any, continuity: bool | float) -> None:
    """A prior or a continuity correction changes q, so the bootstrap cannot stand in for r*."""
    if method not in ("auto", "rstar", "lugannani-rice"):
        option = "A continuity correction" if continuity else "A prior"
        raise SpecError(
            f"{option} changes only method='rstar' and 'lugannani-rice', not {method!r}. Use one "
            "of those."
        )
    if prior is not None and continuity:
        raise SpecError("A posterior needs no continuity correction. Leave out one of them.")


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
    if not np.isfinite(scalar.centre[0]):
        generated = asked.question.interest.generated
        condition = generated.entry.exists if isinstance(generated, Generated) else ""
        raise FitError(
            f"The interest {asked.shown} is undefined, or at an end of its range, at the estimate. "
            + (condition or "Check its arguments.")
        )
    if not 0 < scalar.error[0] < np.inf:
        raise FitError(
            f"The interest {asked.shown} does not change with the parameters at the estimate. "
            "Choose another."
        )
    if asked.prior is not None and not np.isfinite(scalar.log_prior(estimate.best.u)[0]):
        raise FitError(
            f"The prior {quote(asked.prior)} is not positive at the estimate. Give a density that "
            "is."
        )
    return scalar
