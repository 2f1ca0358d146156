"""The features of a distribution that every model has, as names in an expression."""

from collections.abc import Collection, Sequence

import sympy as sp
from sympy.core.function import AppliedUndef

from symhoa.compiler.spec.tokens import FEATURES


def feature_calls(
    parameters: Sequence[sp.Symbol], declared: Collection[str]
) -> dict[str, tuple[tuple[sp.Symbol, ...], sp.Expr]]:
    """The arguments of each feature whose name is not ``declared``, and a call that stands for it.

    The call lists the parameters after the argument, to show that it depends on them.
    """
    calls = {}
    for name, argument in FEATURES.items():
        if name not in declared:
            arguments = (sp.Dummy(argument, real=True),) if argument else ()
            calls[name] = arguments, sp.Function(name, real=True)(*arguments, *parameters)
    return calls


def is_feature(expression: sp.Basic) -> bool:
    """Whether an expression is one of those calls."""
    return isinstance(expression, AppliedUndef) and expression.func.__name__ in FEATURES


def own_arguments(call: sp.Expr) -> tuple[sp.Expr, ...]:
    """The arguments that the user gave to a feature."""
    return call.args[: bool(FEATURES[call.func.__name__])]
