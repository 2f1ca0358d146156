"""Change from the responses to variables with independent gamma or beta distributions."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import sympy as sp

from symhoa.compiler.derive.bounds import Bounds
from symhoa.compiler.derive.directions import source_of_directions
from symhoa.compiler.derive.moments import Law, NoRule, Powers, cancel, multiply_out, split_monomial
from symhoa.compiler.derive.observation import add_up
from symhoa.compiler.spec.domain import POSITIVE, REAL, UNIT, Domain
from symhoa.compiler.spec.symbolic import Symbolic, make_symbol

#: These bound the work. Past them the expectation is taken numerically.
_MOST_CANDIDATES = 4
_MOST_RESPONSES = 3
_MOST_PRODUCTS = 400

#: Coefficients of monomials, which have one set of powers for each variable.
Series = dict[tuple[Powers, ...], sp.Expr]


class Change(NamedTuple):
    """The responses in terms of new variables, which range over the whole of their domains."""

    responses: dict[sp.Symbol, sp.Expr]
    variables: dict[sp.Symbol, Domain]
    constants: tuple[sp.Symbol, ...]
    bounds: Bounds


class _Standard(NamedTuple):
    """A variable in terms of v, whose law is known. Several values of it are equally likely."""

    v: sp.Symbol
    values: tuple[sp.Expr, ...]
    law: Law


def changes_of_variable(model: Symbolic) -> Iterator[Change]:
    """Try the pivots, then the definitions, then the responses themselves."""
    if model.spec.discrete or model.support != sp.true or len(model.responses) > _MOST_RESPONSES:
        return
    candidates = [source_of_directions(model).expressions, *((s,) for s in model.definitions)]
    written = [tuple(map(model.expand, c)) for c in candidates if len(c) == len(model.responses)]
    for pivots in dict.fromkeys([*written[:_MOST_CANDIDATES], model.responses]):
        try:
            yield _invert(model, pivots)
        except NoRule:
            continue


def _invert(model: Symbolic, pivots: Sequence[sp.Expr]) -> Change:
    """Solve for the responses, and prove that each side's domain maps into the other's."""
    ranges = [Domain(*Bounds(model.domains)(pivot)) for pivot in pivots]
    variables = {make_symbol(f"(u{j})", domain): domain for j, domain in enumerate(ranges)}
    bounds = Bounds(model.domains | variables)
    solved: dict[sp.Symbol, sp.Expr] = {}
    for pivot, u in zip(pivots, variables):
        pivot = pivot.xreplace(solved)
        y = next((y for y in model.responses if pivot.has(y)), None)
        if y is None:
            raise NoRule
        value = {y: _isolate(pivot, u, y, bounds)}
        solved = {x: e.xreplace(value) for x, e in solved.items()} | value
    for y, value in solved.items():
        (low, high), domain = bounds(value), model.domains[y]
        if low < domain.low or high > domain.high:
            raise NoRule
    return Change(solved, variables, model.constants, bounds)


def _isolate(left: sp.Expr, right: sp.Expr, y: sp.Symbol, bounds: Bounds) -> sp.Expr:
    """Solve an equation for y by undoing one operation at a time."""
    while left != y:
        inner = [part for part in left.args if part.has(y)]
        if left.is_Add and len(inner) > 1 and not (slope := left.diff(y)).has(y) and slope != 0:
            return (right - left.xreplace({y: 0})) / slope
        if len(inner) != 1:
            raise NoRule
        if left.is_Add:
            right -= left - inner[0]
        elif left.is_Mul:
            right /= left / inner[0]
        elif isinstance(left, sp.log):
            right = sp.exp(right)
        elif not bounds.nonnegative(right):
            raise NoRule
        elif isinstance(left, sp.exp):
            right = sp.log(right)
        elif left.is_Pow and inner[0] == left.base and bounds.nonnegative(left.base):
            right **= 1 / left.exp
        else:
            raise NoRule
        left = inner[0]
    return right


def expectation_under(
    change: Change, loglik: sp.Expr, factors: Sequence[sp.Expr]
) -> Callable[[int, int], sp.Expr]:
    """Return a function that gives the expectation of the product of two of the factors."""
    variables = list(change.variables)
    jacobian = cancel(sp.Matrix(list(change.responses.values())).jacobian(variables).det())
    # Constant factors do not affect the law, and their signs may be unknown.
    stretch = jacobian.as_independent(*variables, as_Add=False)[1]
    density = loglik.xreplace(change.responses) + sp.log(stretch)
    standards = [_standardise(u, change, density) for u in variables]
    branches: list[dict[sp.Symbol, sp.Expr]] = [{}]
    for u, standard in zip(variables, standards):
        branches = [branch | {u: value} for branch in branches for value in standard.values]
    vs = [standard.v for standard in standards]
    moved = [factor.xreplace(change.responses) for factor in factors]
    series = [[_series(factor.xreplace(branch), vs) for factor in moved] for branch in branches]

    def expectation(r: int, c: int) -> sp.Expr:
        product = add_up(term for one in series for term in _products(one[r], one[c]))
        terms = (
            coefficient * math.prod(s.law.moment(k, change.bounds) for s, k in zip(standards, key))
            for key, coefficient in product.items()
            if coefficient != 0
        )
        return sp.Add(*terms) / len(branches)

    return expectation


def _products(left: Series, right: Series) -> Iterator[tuple[tuple[Powers, ...], sp.Expr]]:
    if len(left) * len(right) > _MOST_PRODUCTS:
        raise NoRule
    for j, a in left.items():
        for k, b in right.items():
            yield tuple(map(Powers.times, j, k)), a * b


def _standardise(u: sp.Symbol, change: Change, density: sp.Expr) -> _Standard:
    """Carry a variable to the half-line, and recognise its log density there."""
    variables, w = change.variables, sp.Symbol(f"{u} positive", positive=True)
    terms = _coefficients(density, list(variables))
    if any(term.has(u) and term.has(*variables.keys() - {u}) for term in terms):
        raise NoRule
    own = sp.Add(*(coefficient * term for term, coefficient in terms.items() if term.has(u)))
    even = own.xreplace({u: w}) == own.xreplace({u: -w})
    maps = {POSITIVE: (w,), UNIT: (w / (1 + w),), REAL: (w, -w) if even else (sp.log(w),)}
    if (values := maps.get(variables[u])) is None:
        raise NoRule
    scale, power, law = _recognise(own.xreplace({u: values[0]}) + sp.log(values[0].diff(w)), w)
    # Where the scale is negative the support ends, as for a generalised Pareto shape below zero.
    # Constants have no declared sign, so we trust them to keep the density proper.
    if not change.bounds.nonnegative(scale.xreplace(dict.fromkeys(change.constants, sp.S.One))):
        raise NoRule
    return _Standard(w, tuple(x.xreplace({w: (w / scale) ** (1 / power)}) for x in values), law)


def _recognise(density: sp.Expr, w: sp.Symbol) -> tuple[sp.Expr, sp.Expr, Law]:
    """Find r, c and the law of v = r w^c, from a multiple of log w and one other term."""
    terms = _coefficients(density, [w])
    terms.pop(sp.S.One, None)
    order = terms.pop(sp.log(w), sp.S.Zero) + 1
    if len(terms) != 1:
        raise NoRule
    ((term, multiple),) = terms.items()
    if not isinstance(term, sp.log):
        power = _power_of(term, w)
        return -multiple, power, Law(cancel(order / power))
    bracket = term.args[0].as_independent(w, as_Add=False)[1]
    constant, rest = bracket.as_independent(w, as_Add=True)
    if constant == 0:
        raise NoRule
    scale, monomial = (rest / constant).as_independent(w, as_Add=False)
    power = _power_of(monomial, w)
    return scale, power, Law(cancel(order / power), cancel(-multiple - order / power))


def _power_of(monomial: sp.Expr, w: sp.Symbol) -> sp.Expr:
    powers = split_monomial(monomial, w)
    if powers != Powers(powers.s) or powers.s == 0:
        raise NoRule
    return powers.s


def _coefficients(expression: sp.Expr, variables: list[sp.Symbol]) -> dict[sp.Expr, sp.Expr]:
    """Collect the terms in some variables, leaving out those whose coefficients cancel."""

    def is_nested(e: sp.Basic) -> bool:
        inverse = e.is_Pow and e.base.is_Add and not (e.exp.is_Integer and e.exp > 0)
        return (inverse or isinstance(e, sp.log | sp.exp)) and e.has(*variables)

    # Factorising inside logarithms and denominators reveals the powers of v and 1 + v.
    plain = expression.replace(is_nested, lambda e: e.func(cancel(e.args[0]), *e.args[1:]))
    terms = sp.Add.make_args(multiply_out(plain, variables))
    found = add_up(term.as_independent(*variables, as_Add=False)[::-1] for term in terms)
    return {term: c for term, coefficient in found.items() if (c := cancel(coefficient)) != 0}


def _series(expression: sp.Expr, vs: list[sp.Symbol]) -> Series:
    def powers(term: sp.Expr) -> tuple[Powers, ...]:
        if any(len(f.free_symbols & set(vs)) > 1 for f in sp.Mul.make_args(term)):
            raise NoRule
        return tuple(split_monomial(term.as_independent(v, as_Add=False)[1], v) for v in vs)

    return add_up((powers(term), c) for term, c in _coefficients(expression, vs).items())
