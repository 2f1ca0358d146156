"""The formulas of a model as it was fitted. This needs SymPy, so it is imported on demand."""

from symhoa.api.fitting.problem import Problem
from symhoa.compiler.spec.symbolic import interpret
from symhoa.typeset.derivation import Derivation, derive


def derivation_of(problem: Problem) -> Derivation:
    """With random effects, the formulas are those of the rows taken together."""
    symbolic, dependence = interpret(problem.model.spec), problem.regression.dependence
    if dependence is None or not dependence.terms:
        return derive(symbolic)
    return derive(symbolic, "normal" if dependence.normal else "integrated")
