"""Tests of a vector hypothesis, on one data set or many."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from symhoa.api import wording
from symhoa.api.expressions import Vocabulary, as_expression, shown_at
from symhoa.api.fitted import Fitted, announced
from symhoa.api.options import as_list
from symhoa.data.samples import Array
from symhoa.errors import FitError, SpecError, listing
from symhoa.inference import statuses as answers
from symhoa.inference.directional.joint import Joint, departing, joint_test
from symhoa.report.results import JointTest
from symhoa.solve.estimate import Estimate
from symhoa.solve.null import Hypothesis, Null, fit_null


class JointMethods(Fitted):
    def joint_test(
        self, null: Any = None, constraints: Any = None, at: dict[str, Any] | None = None
    ) -> JointTest:
        """The likelihood ratio, Skovgaard's w* and the directional test of a vector hypothesis.

        Parameters
        ----------
        null : list of str, optional
            Formulas that replace the fit's, and must be nested in them.
        constraints : list of str, optional
            Equations, linear or not, such as ``"a*b = 1"``. With ``null`` too, they are in the
            null model's coefficients.
        at : dict, optional
            Covariates at which a parameter that has a formula is meant.
        """
        hypothesis, text = self._hypothesis(null, constraints, at)

        def task(estimate: Estimate, _: slice) -> tuple[Joint, Array, int]:
            fitted = self._null(estimate, hypothesis, text)
            joint = joint_test(estimate, fitted)
            return (
                joint,
                answers.joint_statuses(estimate, fitted.at.outcome, joint),
                fitted.redundant,
            )

        parts, trouble = self._run(task)
        joints, statuses, redundant = zip(*parts)
        if redundant[0]:
            trouble.append(
                f"{redundant[0]} redundant constraints, which the others imply, were left out."
            )
        trouble += [wording.THIN] * self._is_thin(joints[0])
        if self._many:
            trouble += wording.tally(np.concatenate(statuses), "tests")
        elif statuses[0][0] == answers.UNRELIABLE:
            trouble.append(wording.ROUGH_INTEGRAL)
        elif np.isnan(joints[0].directional.log_p[0]):
            diagnosis = self._estimates[0].diagnoses.get(0)
            cause = "The directional integrand could not be followed to its end."
            cause = (
                cause
                if statuses[0][0] == answers.FAILED
                else wording.no_answer(statuses[0][0], text)
            )
            trouble.append(
                f"Only the likelihood ratio is given. {diagnosis.message if diagnosis else cause}"
            )
        return announced(
            JointTest(
                **joint_fields(joints, self._value),
                hypothesis=text,
                status=self._value(statuses),
                warnings=tuple(trouble),
            )
        )

    def _is_thin(self, joint: Joint) -> bool:
        """Outside full families, small errors in each of d dimensions add up to about √d p/n."""
        size, rows = self._problem.regression.coordinates.size, self._problem.sample.counts().max()
        approximate = (np.isnan(joint.w_star) & np.isfinite(joint.directional.log_p)).any()
        return bool(approximate and joint.df >= 10 and joint.df**0.5 * size / rows > 0.7)

    def _hypothesis(self, null: Any, constraints: Any, at: Any) -> tuple[Hypothesis, str]:
        formulas, equations = (
            as_list(null),
            [as_expression(one, self._problem.model.spec) for one in as_list(constraints)],
        )
        if not formulas and not equations:
            raise SpecError("State a hypothesis: null=[formulas], or constraints=[equations].")
        if any("=" in str(formula) and "~" not in str(formula) for formula in formulas):
            raise SpecError(
                "A null is a formula, such as 'mu ~ 1'. Give an equation as a constraint: "
                "constraints=[...], or --constraint on the command line."
            )
        with np.errstate(all="ignore"):
            regression = self._problem.under(formulas) if formulas else None
        vocabulary = Vocabulary(self._problem, at, regression)
        functions = vocabulary.derived("constraint", equations) if equations else []
        text = listing([*formulas, *equations], 6) + shown_at(vocabulary.at)
        return Hypothesis(regression.coordinates if regression else None, functions), text

    def _null(self, estimate: Estimate, hypothesis: Hypothesis, text: str) -> Null:
        self._require(lambda diagnosis: diagnosis.supremum)
        fitted = fit_null(estimate, hypothesis)
        if not (self._many or fitted.at.attained[0]):
            raise FitError(wording.no_answer(answers.failure(fitted.at.outcome)[0], text))
        return fitted


def joint_fields(
    joints: Sequence[Joint], value: Callable[[Sequence[Array]], Any]
) -> dict[str, Any]:
    """The numbers of a `JointTest`; ``value`` joins those of the chunks."""
    pvalues = [answers.joint_pvalues(joint) for joint in joints]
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
        "integrand": np.exp(np.maximum(log_integrand, -700)),
        "notes": (*notes, *[wording.NO_DEPARTURE] * bool(single and not departing(first.w)[0])),
    }
