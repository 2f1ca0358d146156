"""The log-likelihood of one observation in textbook form, and small tools for its algebra."""

import math
from collections.abc import Iterable
from typing import TypeVar

import sympy as sp

from symhoa.compiler.derive.bounds import Bounds
from symhoa.compiler.derive.logarithm import expand_logarithm
from symhoa.compiler.derive.primitives import UndefinedOutside
from symhoa.compiler.derive.stable import Stabiliser
from symhoa.compiler.spec.symbolic import Symbolic, make_symbol

K = TypeVar("K")

#: Counting stops here, as a power of so long a sum is past every limit already.
_MANY_TERMS = 1000


def model_bounds(model: Symbolic) -> Bounds:
    """The ranges of a model's variables and of its definitions."""
    bounds = Bounds(model.domains)
    for symbol, expression in model.definitions.items():
        bounds.declare(symbol, expression)
    return bounds


def log_density(model: Symbolic) -> sp.Expr:
    """The log density as a sum, with the definitions kept by name."""
    if model.density is None:
        return model.log_density
    terms = sp.Add.make_args(expand_logarithm(model.density, model_bounds(model)))
    numbers: dict[sp.Expr, sp.Expr] = {}
    others = []
    for term in terms:
        multiple, rest = term.as_coeff_Mul()
        if isinstance(rest, sp.log) and rest.is_number:  # log 2 + log π reads better as log(2π)
            numbers[multiple] = numbers.get(multiple, sp.S.One) * rest.args[0]
        else:
            others.append(term)
    return sp.Add(*others, *(multiple * sp.log(x) for multiple, x in numbers.items()))


def domain_penalty(model: Symbolic) -> sp.Expr:
    """A term for the log density: 0, but NaN where a definition leaves its domain in [within].

    Without it a Poisson mean a + b x could go below 0 wherever the count is 0.
    """
    bounds, terms = Bounds(model.domains), []
    stable = Stabiliser(model.parameters, bounds, (*model.constants, *model.covariates))
    for name, domain in model.spec.within.items():
        if (symbol := make_symbol(name)) in model.definitions:
            low, high = bounds(value := model.expand(symbol))
            if low < domain.low or high > domain.high:
                terms.append(UndefinedOutside(stable(value), domain.low, domain.high))
    return sp.Add(*terms)


def expanded_terms(expression: sp.Basic) -> int:
    """An upper bound on the terms that multiplying out would give, found without doing so."""
    sizes = [expanded_terms(part) for part in expression.args]
    if expression.is_Add:
        return sum(sizes)
    if expression.is_Mul:
        return math.prod(sizes)
    if expression.is_Pow and (power := int(abs(expression.exp.as_coeff_Add()[0]))) > 1:
        return math.comb(min(sizes[0], _MANY_TERMS) + power - 1, power)
    return max(sizes, default=1)


def add_up(pairs: Iterable[tuple[K, sp.Expr]]) -> dict[K, sp.Expr]:
    """Sum the terms that share a key."""
    terms: dict[K, list[sp.Expr]] = {}
    for key, term in pairs:
        terms.setdefault(key, []).append(term)
    return {key: sp.Add(*alike) for key, alike in terms.items()}
