"""The working state of one derivation: differentiate, shorten, and write for a sample."""

from collections.abc import Mapping

import sympy as sp

from symhoa.compiler.derive.logarithm import expand_logarithm
from symhoa.compiler.derive.observation import log_density, model_bounds
from symhoa.compiler.spec.symbolic import Symbolic
from symhoa.typeset.atoms import Atoms
from symhoa.typeset.notation import Notation
from symhoa.typeset.tidy import COUNT, Tidier, Total


class Worksheet:
    """Methods take sums of monomials in atoms, and return formulas that a reader can use."""

    def __init__(self, notation: Notation) -> None:
        self.notation = notation
        self.model: Symbolic = notation.model
        self.atoms = Atoms(self.model)
        self.tidier = Tidier(self.atoms, model_bounds(self.model))
        self.loglik = self.atoms.given(log_density(self.model))
        self.score = self.gradient(self.loglik)

    def gradient(self, polynomial: sp.Expr) -> list[sp.Expr]:
        return [self.atoms.derivative(polynomial, theta) for theta in self.model.parameters]

    def formula(self, polynomial: sp.Expr) -> sp.Expr:
        """The shortest form for one observation, in the model's own symbols."""
        return self._restore(self.tidier.shorten(polynomial))

    def total(
        self, polynomial: sp.Expr, extra: Mapping[sp.Symbol, sp.Expr] | None = None
    ) -> sp.Expr:
        """The shortest form of the sum over the sample; ``extra`` gives further indexed symbols."""
        return self._for_sample(self.tidier.total(polynomial), extra or {})

    def total_loglik(self) -> sp.Expr:
        return self._for_sample(self.tidier.total_by_term(self._loglik_to_read()), {})

    def _loglik_to_read(self) -> sp.Expr:
        """Keep y! and binomial coefficients, which differentiation needs as gamma functions."""
        model, loglik = self.model, self.loglik
        for factor in () if model.density is None else sp.Mul.make_args(model.density):
            base, power = factor.as_base_exp()
            if isinstance(base, sp.factorial | sp.binomial) and power.is_Integer:
                apart = expand_logarithm(base, model_bounds(model))
                loglik += power * self.atoms.polynomial(sp.log(base) - apart)
        return loglik

    def _for_sample(self, total: sp.Expr, extra: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
        indexed = self.notation.in_row(self._restore(total)).xreplace(extra)
        sums = {call: self.notation.sum(call.args[0]) for call in indexed.atoms(Total)}
        return indexed.xreplace({**sums, COUNT: self.notation.count})

    def _restore(self, expression: sp.Expr) -> sp.Expr:
        return self.atoms.restore(expression).replace(lambda e: e.is_Mul, _join_powers)


def _join_powers(product: sp.Mul) -> sp.Expr:
    """Write y^λ/y as y^(λ − 1)."""
    powers: dict[sp.Expr, list[sp.Expr]] = {}
    for base, power in (factor.as_base_exp() for factor in product.args):
        powers.setdefault(base, []).append(power)
    if len(powers) == len(product.args):
        return product
    return sp.Mul(*(base ** sp.Add(*parts) for base, parts in powers.items()))
