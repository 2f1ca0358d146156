"""The symbols of a whole sample: indices, hats, and letters that the user has not taken."""

from collections.abc import Iterable, Iterator
from itertools import chain, count

import sympy as sp

from symhoa.compiler.spec.symbolic import Symbolic
from symhoa.typeset.layout import GREEK


class Notation:
    """Turns expressions for one observation into expressions for row i of a sample.

    Attributes
    ----------
    index, other_index, size
        The row i, a second row j, and the number of rows n.
    first
        The first row in the likelihood, which is conditional on the rows that lags reach back to.
    estimates
        The symbol with a hat, for each parameter and each definition that involves one.
    directions
        V for each response. ``V[i, r]`` is the entry for parameter r, counted from 0.
    density
        The density at the estimate, a function of the row and of the responses.
    law
        The density at the parameters themselves, a function of the response.
    threshold, probability
        The arguments t and p of the features.
    dummies
        A variable of integration or summation for each response.
    """

    def __init__(self, model: Symbolic) -> None:
        self.model = model
        declared = (*model.domains, *model.constants, *model.definitions)
        written = (model.density, model.log_density, model.cdf, *model.definitions.values())
        bound = sp.Tuple(*(e for e in written if e is not None)).atoms(sp.Dummy)
        self._taken = {GREEK.get(symbol.name, symbol.name) for symbol in (*declared, *bound)}
        self.index = sp.Symbol(self._fresh("ijt"), integer=True, positive=True)
        self.size = sp.Symbol(self._fresh("nN"), integer=True, positive=True)
        self.first = 1 + max((rows for _, rows in model.lags.values()), default=0)
        moving = [s for s in model.definitions if model.expand(s).has(*model.parameters)]
        self.estimates = {s: self._like(s, [f"{s}hat"]) for s in (*model.parameters, *moving)}
        marks = [""] if len(model.responses) == 1 else range(1, len(model.responses) + 1)
        self.directions = tuple(sp.IndexedBase(self._fresh([f"V{m}", f"W{m}"])) for m in marks)
        self.law = sp.Function(self._fresh("fg"))
        self.density = sp.Function(f"{self.law.__name__}hat")
        self.dummies = tuple(
            self._like(y, [f"u{m}", f"v{m}"]) for y, m in zip(model.responses, marks)
        )
        self.other_index = sp.Symbol(self._fresh("jkl"), integer=True, positive=True)
        self.threshold = sp.Symbol(self._fresh("txc"), real=True)
        self.probability = sp.Symbol(self._fresh("pPa"), positive=True)
        data = (*model.responses, *model.covariates, *model.lags)
        varying = [s for s in (*model.domains, *model.definitions) if model.expand(s).has(*data)]
        self._plain = {s: self._indexed(s) for s in varying}
        self._hatted = self._plain | {
            s: self._indexed(hat) if s in varying else hat for s, hat in self.estimates.items()
        }

    def _fresh(self, wanted: Iterable[str]) -> str:
        names = list(wanted)
        options = chain(names, (f"{names[0]}{number}" for number in count()))
        name = next(name for name in options if name not in self._taken)
        self._taken.add(name)
        return name

    def spare_letters(self) -> Iterator[str]:
        """Capitals that mean nothing else in the formulas."""
        return (letter for letter in "CDGHKLPSTUWZ" if letter not in self._taken)

    def _like(self, symbol: sp.Symbol, wanted: list[str]) -> sp.Symbol:
        return sp.Symbol(self._fresh(wanted), **symbol.assumptions0)

    def _indexed(self, symbol: sp.Symbol) -> sp.Indexed:
        base, rows = self.model.lags.get(symbol, (symbol, 0))
        return sp.IndexedBase(base)[self.index - rows]

    def in_row(self, expression: sp.Expr) -> sp.Expr:
        """Write y as y[i], and lag(y, k) as y[i − k]."""
        return expression.xreplace(self._plain)

    def in_pair(self, expression: sp.Expr) -> sp.Expr:
        """Write x as x[i], and other(x) as x[j]."""
        others = {s: sp.IndexedBase(x)[self.other_index] for s, x in self.model.others.items()}
        return expression.xreplace(self._plain | others)

    def for_one_row(self, expression: sp.Expr) -> sp.Expr:
        """Undo `at_estimate`."""
        return expression.xreplace({shown: symbol for symbol, shown in self._hatted.items()})

    def at_estimate(self, expression: sp.Expr) -> sp.Expr:
        """As `in_row`, with hats on the parameters and on what is defined from them."""
        return expression.xreplace(self._hatted)

    def sum(self, summand: sp.Expr) -> sp.Expr:
        """Sum over the rows, with the factors that are common to them in front."""
        factors = sp.Mul.make_args(summand)
        inside = sp.Mul(*(factor for factor in factors if factor.has(self.index)))
        outside = [factor for factor in factors if not factor.has(self.index)]
        rows = (self.index, self.first, self.size)
        return sp.Mul(*outside, self.count if inside == 1 else sp.Sum(inside, rows))

    @property
    def count(self) -> sp.Expr:
        """The number of terms in the likelihood."""
        return self.size - self.first + 1
