"""The order of terms and factors, and which of them go above, below and after a fraction."""

from collections.abc import Iterable
from typing import Any

import sympy as sp

from symhoa.typeset.notation import Notation

_ACCUMULATIONS = (sp.Sum, sp.Integral)


def is_negative(term: sp.Expr) -> bool:
    """Whether a term is written with a minus sign."""
    return bool(term.as_coeff_Mul()[0] < 0) if term is not sp.nan else False


def split_fraction(product: sp.Expr) -> tuple[list[sp.Expr], list[sp.Expr], list[sp.Expr]]:
    """The factors above the line, below it and after it. The sign is left out."""
    number, rest = product.as_coeff_Mul()
    top, bottom = (abs(number.p), number.q) if number.is_Rational else (abs(number), 1)
    above: list[sp.Expr] = []
    below: list[sp.Expr] = []
    after: list[sp.Expr] = []
    for factor in sp.Mul.make_args(rest):
        base, power = factor.args if factor.is_Pow else (factor, sp.S.One)
        if power.is_Number and power < 0:
            below.append(base if power == -1 else sp.Pow(base, -power, evaluate=False))
        elif base.is_Integer and power == sp.S.Half and bottom % base == 0:
            bottom //= int(base)  # SymPy turns 1/√2 into √2/2
            below.append(factor)
        else:
            (after if _stands_apart(factor, rest) else above).append(factor)
    if bottom > 1 and not below and all(isinstance(f, sp.log) for f in above[-1:]):
        above, after = above[:-1], above[-1:] + after
    sides = [sp.S(top), *_one_root(above)], [sp.S(bottom), *_one_root(below)]
    return [f for f in sides[0] if f != 1], [f for f in sides[1] if f != 1], after


def _stands_apart(factor: sp.Expr, product: sp.Expr) -> bool:
    """Tall or long factors read better beside a small fraction than on top of it."""
    if isinstance(factor, _ACCUMULATIONS):
        return True
    divisors = (f.base for f in sp.Mul.make_args(product) if f.is_Pow and f.exp.is_negative)
    if any(divisor.is_Add for divisor in divisors) and not isinstance(factor, sp.exp):
        return False
    tall = any(power.exp.is_negative for power in factor.atoms(sp.Pow))
    return tall or (factor.is_Add and size(factor) > 14)


def _one_root(factors: list[sp.Expr]) -> list[sp.Expr]:
    roots = [f for f in factors if f.is_Pow and f.exp == sp.S.Half and f.base.is_Atom]
    if len(roots) < 2:
        return factors
    joined = sp.Pow(sp.Mul(*(root.base for root in roots)), sp.S.Half, evaluate=False)
    return [joined, *(factor for factor in factors if factor not in roots)]


def _name(e: sp.Expr) -> str:
    return e.base.name if e.is_Indexed else e.name if e.is_Symbol else ""


def size(e: sp.Basic) -> int:
    """The number of names, numbers and operations in an expression."""
    if isinstance(e, sp.Indexed) or not e.args:
        return int(e != -1)
    return 1 + sum(map(size, e.args))


class Ordering:
    """Sorts by the role of each symbol, and then by the order in which the spec declares them."""

    def __init__(self, notation: Notation) -> None:
        model = notation.model
        self._notation = notation
        self._responses = {y.name for y in model.responses}
        self._declared = {s.name for s in (*model.domains, *model.constants, notation.size)}
        self._declared |= {notation.estimates[s].name for s in model.parameters}
        fixed = (*model.constants, *model.parameters)
        declared = (notation.size, *fixed, *model.covariates, *model.responses, *model.definitions)
        self._ranks = {symbol.name: rank for rank, symbol in enumerate(declared)}
        self._ranks |= {hat.name: self._ranks[s.name] for s, hat in notation.estimates.items()}

    def terms(self, e: sp.Expr) -> list[sp.Expr]:
        """Positive terms lead, as in y − μ; but terms in n come before sums over the sample."""
        terms = sp.Add.make_args(e)
        if any(t.has(sp.Sum) or (t.has(sp.pi) and t.has(sp.log) and is_negative(t)) for t in terms):
            return sorted(terms, key=lambda t: (t.has(sp.Sum), not t.has(sp.pi), *self._key(t)))
        # ν + 1 and λ − 1, but 1 + z² and 1 − ρ.
        number_last = all(t.is_Number or _name(t) in self._declared for t in terms)

        def place(term: sp.Expr) -> tuple[Any, ...]:
            late = term.is_Number and (number_last or is_negative(term))
            leads = _name(term) in self._responses
            return is_negative(term), late, not term.is_Number, not leads, *self._key(term)

        return sorted(terms, key=place)

    def factors(self, factors: Iterable[sp.Expr]) -> list[sp.Expr]:
        """Numbers, names, brackets, calls, V, and last the sums, which reach to the right."""
        return sorted(factors, key=lambda factor: (self._stage(factor), *self._key(factor)[1:]))

    def _stage(self, factor: sp.Expr) -> int:
        base = factor.base if factor.is_Pow else factor
        if isinstance(base, _ACCUMULATIONS):
            return 7
        if base.has(*self._notation.directions):
            return 6
        if base.is_Function:
            return 5
        if factor.is_number and not base.is_Add:
            return 0 if factor.is_Number else 1
        if base == self._notation.count:
            return 2
        return 3 if base.is_Symbol or base.is_Indexed else 4

    def _key(self, e: sp.Expr) -> tuple[Any, ...]:
        ranks = sorted(self._ranks.get(s.name, len(self._ranks)) for s in e.atoms(sp.Symbol))
        return size(e.as_coeff_Mul()[1]), ranks, sp.default_sort_key(e)
