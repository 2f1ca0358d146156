"""Tests of a vector hypothesis, on one data set or many."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from symhoa.api import wording
from symhoa.api.expressions.vocabulary import Vocabulary, as_expression, shown_at
from symhoa.api.fitting.batch import Batch
from symhoa.api.fitting.fitted import Fitted, bounded
from symhoa.api.fitting.problem import Problem
from symhoa.api.options import Simulation, as_list, one_of
from symhoa.api.questions.asking import single_setting
from symhoa.compiler.spec.compose import is_equation
from symhoa.data.samples import Array
from symhoa.errors import FitError, SpecError, SymhoaError, listing
from symhoa.inference import statuses
from symhoa.inference.directional.joint import Joint, departing, joint_test
from symhoa.inference.directional.outcomes import joint_pvalues, joint_statuses
from symhoa.report.results import JointTest
from symhoa.solve.estimate import Estimate
from symhoa.solve.null import Hypothesis, Null, fit_null

JOINT_METHODS = ("auto", "directional", "bootstrap")

#: Outside full families, small errors in each of d dimensions add up to about √d p/n. In
#: simulations the level is off from about this d and this sum on.
_MANY_DIMENSIONS, _THIN = 10, 0.7
#: The log of the smallest value that is plotted, just above underflow.
_LOG_TINY = -700


class Stated(NamedTuple):
    """A vector hypothesis as the user put it: formulas, equations, or both."""

    null: list[Any]
    constraints: list[str]
    at: dict[str, Any]

    @classmethod
    def read(cls, problem: Problem, null: Any, constraints: Any, at: Any) -> "Stated":
        equations = [as_expression(one, problem.model.spec) for one in as_list(constraints)]
        if not as_list(null) and not equations:
            raise SpecError("State a hypothesis: null=[formulas], or constraints=[equations].")
        if any(map(is_equation, as_list(null))):
            raise SpecError(
                "A null is a formula, such as 'mu ~ 1'. Give an equation as a constraint: "
                "constraints=[...], or --constraint on the command line."
            )
        return cls(as_list(null), equations, single_setting(at))

    @property
    def text(self) -> str:
        formulas = [getattr(one, "text", one) for one in self.null]
        return listing([*formulas, *self.constraints], 6) + shown_at(self.at)

    @np.errstate(all="ignore")
    def hypothesis(self, problem: Problem) -> Hypothesis:
        regression = problem.under(self.null) if self.null else None
        equations = Vocabulary(problem, self.at, regression).constraints(self.constraints)
        return Hypothesis(regression.coordinates if regression else None, equations)


class _Outcome(NamedTuple):
    joint: Joint
    status: Array
    redundant: int


def null_of(fitted: Fitted, hypothesis: Hypothesis, text: str) -> Null:
    """The maximum under a hypothesis for a single fit, or an error that says why there is none."""
    fitted.require(bounded)
    null = fit_null(fitted.estimate, hypothesis)
    if not null.at.attained[0]:
        raise FitError(wording.no_answer(statuses.failure(null.at.outcome)[0], text))
    return null


def single_joint_test(
    fitted: Fitted, stated: Stated, method: str, simulation: Simulation
) -> JointTest:
    """See `Fit.joint_test`."""
    one_of(method, JOINT_METHODS, "a method for a joint test")
    hypothesis, text = stated.hypothesis(fitted.problem), stated.text
    outcome = _outcome(fitted.estimate, null_of(fitted, hypothesis, text))
    fields = joint_fields([outcome.joint], lambda parts: parts[0].item())
    status, lost = outcome.status[0], np.isnan(fields["p_directional"])
    trouble = _trouble(fitted.problem, outcome)
    trouble += [wording.ROUGH_INTEGRAL] * (status == statuses.UNRELIABLE)
    if method == "bootstrap" or (method == "auto" and lost):
        from symhoa.api.questions.bootstrap import bootstrap_joint

        try:
            whole = fitted.unweighted
            found = bootstrap_joint(whole, stated.hypothesis(whole.problem), simulation)
        except SymhoaError as error:
            if method == "bootstrap":
                raise
            trouble.append(f"The bootstrap cannot stand in. {error}")
        else:
            fields |= {"p_bootstrap": found.pvalue, "bootstrap": found.monte_carlo}
            trouble += found.warnings
    if lost:
        cause = wording.no_direction(status, text, fitted.estimate)
        if "bootstrap" in fields:
            fields["notes"] += (f"{cause} The bootstrap refers w to its simulated values.",)
        else:
            trouble.append(f"Only the likelihood ratio is given. {cause}")
    return JointTest(**fields, hypothesis=text, status=status, warnings=tuple(trouble))


def many_joint_tests(batch: Batch, stated: Stated) -> JointTest:
    """See `Fits.joint_test`."""
    hypothesis = stated.hypothesis(batch.problem)
    parts, trouble = batch.run(
        lambda estimate, _: _outcome(estimate, fit_null(estimate, hypothesis))
    )
    status = np.concatenate([part.status for part in parts])
    return JointTest(
        **joint_fields([part.joint for part in parts], np.concatenate),
        hypothesis=stated.text,
        status=status,
        warnings=(
            *trouble,
            *_trouble(batch.problem, parts[0]),
            *wording.tally(status, "tests"),
        ),
    )


def _outcome(estimate: Estimate, null: Null) -> _Outcome:
    joint = joint_test(estimate, null)
    status = joint_statuses(estimate, null.at.outcome, joint)
    return _Outcome(joint, status, null.redundant)


def _trouble(problem: Problem, outcome: _Outcome) -> list[str]:
    joint, _, redundant = outcome
    trouble = [f"{redundant} redundant constraints, which the others imply, were left out."]
    size, rows = problem.regression.coordinates.size, problem.sample.counts().max()
    approximate = (np.isnan(joint.w_star) & np.isfinite(joint.directional.log_p)).any()
    thin = approximate and joint.df >= _MANY_DIMENSIONS and joint.df**0.5 * size / rows > _THIN
    return trouble * bool(redundant) + [wording.THIN] * bool(thin)


def joint_fields(
    joints: Sequence[Joint], value: Callable[[Sequence[Array]], Any]
) -> dict[str, Any]:
    """The numbers of a `JointTest`; ``value`` joins those of the chunks."""
    pvalues = [joint_pvalues(joint) for joint in joints]
    names = {"p_lr": "likelihood ratio", "p_skovgaard": "skovgaard", "p_directional": "directional"}
    first, single = joints[0], len(joints) == len(joints[0].w) == 1
    t, log_integrand = first.directional.curve if single else (np.empty(0), np.empty(0))
    moved = departing(first.w) & np.isfinite(first.directional.log_p)
    notes = [wording.NO_W_STAR] * bool(moved.any() and np.isnan(first.w_star[moved]).all())
    return {
        **{field: value([p[method] for p in pvalues]) for field, method in names.items()},
        "df": first.df,
        "w": value([joint.w for joint in joints]),
        "w_star": value([joint.w_star for joint in joints]),
        "error": value([joint.directional.error for joint in joints]),
        "t_max": value([joint.directional.t_max for joint in joints]),
        "t": t,
        "integrand": np.exp(np.maximum(log_integrand, _LOG_TINY)),
        "notes": (*notes, *[wording.NO_DEPARTURE] * bool(single and not departing(first.w)[0])),
    }
