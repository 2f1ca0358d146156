"""Choose the shortest of a few equal forms of a formula. Each attempt is bounded in size."""

from collections.abc import Callable, Collection
from itertools import combinations

import sympy as sp

from symhoa.compiler.derive.bounds import Bounds
from symhoa.compiler.derive.observation import add_up, expanded_terms
from symhoa.typeset.atoms import Atoms

#: Stand for the sum over the observations, and for their number, until the indices are written.
Total = sp.Function("Total")
COUNT = sp.Symbol("(count)", positive=True)

Factors = list[tuple[sp.Expr, int]]

_MOST_TO_EXPAND = 80
_MOST_TO_FACTOR = 8
_HIGHEST_DEGREE = 8


class Tidier:
    """Shortens sums of monomials in atoms."""

    def __init__(self, atoms: Atoms, bounds: Bounds) -> None:
        self._atoms, self._bounds = atoms, bounds
        self._shortest: dict[sp.Expr, sp.Expr] = {}

    def shorten(self, polynomial: sp.Expr) -> sp.Expr:
        """The shortest form found: the sum itself, or the same in new brackets."""
        if not polynomial.is_Add:
            return polynomial
        if polynomial not in self._shortest:
            below = {b for t in polynomial.args for b, k in _powers(t).items() if k < 0}
            forms = [self._shared_factor(polynomial), self._grouped(polynomial)]
            forms += [self._one_fraction(polynomial, b) for b in (below, self._atoms.meanings)]
            self._shortest[polynomial] = min(forms, key=self._atoms.length)
        return self._shortest[polynomial]

    def rebracket(self, product: sp.Expr) -> sp.Expr:
        """Turn the output of SymPy's `factor` into a monomial that reads well."""
        pairs = [factor.as_base_exp() for factor in sp.Mul.make_args(product)]
        sums = [(self._atoms.polynomial(b), k) for b, k in pairs if b.is_Add and k.is_Integer]
        others = sp.Mul(*(b**k for b, k in pairs if not (b.is_Add and k.is_Integer)))
        return self._signed(self._atoms.monomial(others), _difference_of_squares(sums))

    def total(self, polynomial: sp.Expr) -> sp.Expr:
        """Sum over the observations, with whatever is common to them outside the sums."""
        fixed, varying = self._split(polynomial)
        counted = COUNT * self._atoms.monomial(self.shorten(fixed))
        forms = [
            counted + self._separate_sums(varying),
            counted + self._one_sum(self.shorten(varying)),
            self._one_sum(self.shorten(polynomial)),
        ]
        return min(forms, key=lambda form: self._atoms.length(form) + self._buried(form))

    def total_by_term(self, polynomial: sp.Expr) -> sp.Expr:
        """Sum over the observations, keeping the terms that the user would recognise."""
        fixed, varying = self._split(polynomial)
        return sp.Add(*(COUNT * t for t in sp.Add.make_args(fixed))) + self._separate_sums(varying)

    def _split(self, e: sp.Expr, kind: type[sp.Expr] = sp.Add) -> tuple[sp.Expr, sp.Expr]:
        parts = [(part, self._atoms.varies(part)) for part in kind.make_args(e)]
        return kind(*(p for p, v in parts if not v)), kind(*(p for p, v in parts if v))

    def _one_sum(self, summand: sp.Expr) -> sp.Expr:
        outside, inside = self._split(self._atoms.monomial(summand), sp.Mul)
        return outside * (COUNT if inside == 1 else Total(inside))

    def _separate_sums(self, polynomial: sp.Expr) -> sp.Expr:
        """One sum for each distinct function of the parameters."""
        by_data = add_up(self._split(t, sp.Mul)[::-1] for t in sp.Add.make_args(polynomial))
        pairs = []
        for data, coefficient in by_data.items():
            number, outside = self._atoms.monomial(self.shorten(coefficient)).as_coeff_Mul()
            pairs.append((abs(number) * outside, sp.sign(number) * data))
        sums = add_up(pairs).items()
        return sp.Add(*(outside * self._one_sum(self.shorten(inside)) for outside, inside in sums))

    def _buried(self, form: sp.Expr) -> float:
        """A penalty for what stays inside a sum though it does not vary, except as in y − μ."""
        brackets = (
            self._atoms.meanings.get(factor, factor)
            for total in form.atoms(Total)
            for factor in sp.Mul.make_args(total.args[0])
        )
        penalty = 0.0
        for term in (term for bracket in brackets if bracket.is_Add for term in bracket.args):
            fixed, varying = self._split(term.as_coeff_Mul()[1], sp.Mul)
            plain = fixed.is_Atom and fixed not in self._atoms.meanings
            penalty += 0 if plain else self._atoms.length(fixed) / 2 + 2 * (varying == 1)
        return penalty

    def _shared_factor(self, polynomial: sp.Expr, regroup: bool = True) -> sp.Expr:
        shared = _common(polynomial, lambda ks: min(ks, key=abs) if min(ks) * max(ks) > 0 else 0)
        return self._signed(shared, [(_divide(polynomial, shared), 1)], regroup)

    def _grouped(self, polynomial: sp.Expr) -> sp.Expr:
        """Bracket the terms that share the atom whose repetition costs most, and so on."""
        if not polynomial.is_Add or not 2 < len(polynomial.args) <= _MOST_TO_EXPAND:
            return polynomial
        terms = polynomial.args
        groups = add_up(((b, k > 0), t) for t in terms for b, k in _powers(t).items())
        sizes = {key: len(sp.Add.make_args(group)) for key, group in groups.items()}
        savings = {
            key: (size - 1) * self._atoms.length(key[0]) + self._atoms.varies(key[0]) / 4
            for key, size in sizes.items()
            if 1 < size < len(terms)
        }
        if not savings:
            return polynomial
        group = groups[max(savings, key=savings.__getitem__)]
        grouped = self._shared_factor(group, regroup=False) + self._grouped(polynomial - group)
        return min(polynomial, grouped, key=self._atoms.length)

    def _one_fraction(self, polynomial: sp.Expr, opened: Collection[sp.Symbol]) -> sp.Expr:
        """Use a common denominator, multiply out some brackets above it, and factorise."""
        outside, rest = sp.S.One, polynomial
        meanings = self._atoms.meanings
        while rest.is_Add:
            common = _common(rest, min)
            outside, rest = outside * common, _divide(rest, common)
            powers = [item for term in rest.args for item in _powers(term).items()]
            whole = {b for b, _ in powers} - {b for b, k in powers if not k.is_Integer}
            sums = {b: meanings[b] for b in whole if b in opened and meanings.get(b, b).is_Add}
            if not sums:
                return self._signed(outside, self._factors(rest))
            rest = rest.xreplace(sums)
            if expanded_terms(rest) > _MOST_TO_EXPAND:
                return polynomial
            rest = rest.expand()
        return outside * rest

    def _factors(self, polynomial: sp.Expr) -> Factors:
        powers = [k for term in polynomial.args for k in _powers(term).values()]
        small = (
            len(polynomial.args) <= _MOST_TO_FACTOR and max(powers, default=0) <= _HIGHEST_DEGREE
        )
        if not small or len(polynomial.args) == 2 or not all(k.is_Integer for k in powers):
            return [(polynomial, 1)]
        factored = sp.Mul.make_args(sp.factor(polynomial))
        return _difference_of_squares([factor.as_base_exp() for factor in factored])

    def _signed(self, outside: sp.Expr, factors: Factors, regroup: bool = True) -> sp.Expr:
        """Multiply, with each new bracket the right way round."""
        for factor, power in factors:
            if factor.is_Add and not self._atoms.is_given(factor.primitive()[1]):
                if self._should_turn(factor, power % 2 == 1 and outside.could_extract_minus_sign()):
                    outside, factor = outside * (-1) ** power, -factor
                factor = self._grouped(factor) if regroup else factor
            outside *= self._atoms.monomial(factor) ** power
        return outside

    def _should_turn(self, bracket: sp.Expr, absorbs_minus: bool) -> bool:
        """Make it positive; failing that, lead with its simplest term, as in z₁ − ρz₂."""
        low, high = self._bounds(self._atoms.restore(bracket))
        if low >= 0 or high <= 0:
            return high <= 0
        first, second, *_ = sorted(bracket.args, key=self._atoms.length)
        if first.is_Number or self._atoms.length(first) == self._atoms.length(second):
            return absorbs_minus
        if self._atoms.varies(second) and not self._atoms.varies(first):
            return second.could_extract_minus_sign()
        return first.could_extract_minus_sign()


def _powers(monomial: sp.Expr) -> dict[sp.Expr, sp.Rational]:
    pairs = (factor.as_base_exp() for factor in sp.Mul.make_args(monomial))
    return {base: power for base, power in pairs if not base.is_Rational or not power.is_Integer}


def _common(polynomial: sp.Expr, choose: Callable[[list[sp.Rational]], sp.Rational]) -> sp.Expr:
    """The monomial whose power of each atom is chosen from those in the terms."""
    terms = [_powers(term) for term in polynomial.args]
    bases = {base for term in terms for base in term}
    return sp.Mul(*(base ** choose([term.get(base, 0) for term in terms]) for base in bases))


def _divide(polynomial: sp.Expr, monomial: sp.Expr) -> sp.Expr:
    return sp.Add(*(term / monomial for term in polynomial.args))


def _difference_of_squares(factors: Factors) -> Factors:
    """Undo the factorisation of 1 − ρ²."""
    for first, second in combinations(factors, 2):
        if first[0].is_Add and second[0].is_Add and first[1] == second[1]:
            product = (first[0] * second[0]).expand()
            if len(product.args) == 2:
                others = [factor for factor in factors if factor not in (first, second)]
                return _difference_of_squares([*others, (product, first[1])])
    return factors
