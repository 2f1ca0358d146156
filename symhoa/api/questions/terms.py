"""A test for each term that can be dropped from a fit's formulas."""

import numpy as np

from symhoa.api.fitting.fitted import Fitted, bounded
from symhoa.api.options import Simulation, one_of
from symhoa.api.questions.joint import JOINT_METHODS, Stated, single_joint_test
from symhoa.data.samples import Array
from symhoa.errors import FitError, SpecError
from symhoa.inference.statuses import FAILED
from symhoa.report.monte_carlo import merged
from symhoa.report.results import JointTest, Terms


def drop1(fitted: Fitted, method: str, simulation: Simulation) -> Terms:
    """See `Fit.drop1`."""
    one_of(method, JOINT_METHODS, "a method for a joint test")
    fitted.require(bounded)
    regression, rows, trouble = fitted.problem.regression, [], []
    tests: list[JointTest | None] = []
    for name, formula in regression.formulas.items():
        design = regression.designs[name]
        held = [f"{name}[{label}]" in regression.coordinates.fixed for label in design.labels]
        for position in formula.droppable:
            if position in design.terms[held]:  # the user has said what this term is
                continue
            label, df = formula.term_labels[position], int((design.terms == position).sum())
            stated = Stated([formula.without(position)], [], {})
            try:
                test = single_joint_test(fitted, stated, method, simulation)
            except (FitError, SpecError) as error:
                tests.append(None)
                trouble.append(f"Without {label}: {error}")
            else:
                tests.append(test)
                df = test.df
                trouble += [f"Without {label}: {warning}" for warning in test.warnings]
            rows.append((name, label, df))
    if not rows:
        raise SpecError("The fit has no term to drop. Give it a formula, such as 'y ~ x + group'.")
    parameters, labels, dfs = zip(*rows)
    records = [None if test is None else test.bootstrap for test in tests]

    def pvalues(field: str) -> Array:
        return np.array([getattr(test, field, np.nan) for test in tests])

    return Terms(
        parameter=parameters,
        term=labels,
        df=np.array(dfs),
        p_lr=pvalues("p_lr"),
        p_directional=pvalues("p_directional"),
        p_bootstrap=pvalues("p_bootstrap"),
        status=np.array([test.status if test else FAILED for test in tests], object),
        bootstrap=merged(records),
        warnings=tuple(trouble),
    )
