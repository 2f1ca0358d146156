"""Derive each model's formulas once, and evaluate them in NumPy without the code generator."""

from functools import cache, reduce
from pathlib import Path

import numpy as np
import sympy as sp
from scipy import special

import symhoa
from symhoa import catalogue
from symhoa.typeset.named_calls import ShapeDerivative

CATALOGUE = sorted(catalogue.specs())
SPECS = sorted(map(str, (Path(__file__).parent / "specs").glob("*.toml")))
SPECIAL = {
    "normcdf": special.ndtr,
    "zeta": special.zeta,
    "norminv": special.ndtri,
    "betainc_regularized": lambda a, b, _, x: special.betainc(a, b, x),
}
#: The counts that an endless sum covers, and the grid of the double-exponential rule.
COUNTS, STEP = 150, 1 / 16
GRID = np.arange(-56, 57) * STEP


@cache
def shown(name):
    """The derivation of a catalogue model or a spec file."""
    return symhoa.load_spec(name).derive()


@cache
def operation(function, arity):
    if issubclass(function, ShapeDerivative):
        plain = operation(function.of, arity)
        return reduce(_difference, np.repeat(range(len(function.orders)), function.orders), plain)
    symbols = sp.symbols(f"x:{arity}")
    return sp.lambdify(symbols, function(*symbols), [SPECIAL, "scipy"])


def _difference(f, j, h=1e-3):
    """A central difference of the fourth order in one argument."""

    def at(x, steps):
        return f(*x[:j], x[j] + steps * h, *x[j + 1 :])

    return lambda *x: (8 * (at(x, 1) - at(x, -1)) - at(x, 2) + at(x, -2)) / (12 * h)


class Evaluator:
    """The formulas on some data. Each sum or integral puts its variable on a new first axis."""

    def __init__(self, derivation, data, theta_hat):
        self.derivation, self.notation, self.data = derivation, derivation.notation, data
        model, n = self.notation.model, len(next(iter(data.values())))
        self.known = {c: model.spec.constants[c.name] for c in model.constants}
        self.known |= {self.notation.estimates[p]: x for p, x in zip(model.parameters, theta_hat)}
        self.known[self.notation.size] = n
        self.V = np.zeros((len(model.responses), n + 1, len(model.parameters)))
        if derivation.phi is not None and derivation.phi.has(*self.notation.directions):
            directions = derivation.written_out(derivation.directions).todok()
            rows = np.arange(self.notation.first, n + 1)
            for i in rows if model.lags else [rows]:  # with lags, V is a recursion
                for (j, r), entry in directions.items():
                    self.V[j, i, r] = self.walk(entry, self.known | {self.notation.index: i})

    def __call__(self, formula, theta, **others):
        known = self.known | dict(zip(self.notation.model.parameters, theta))
        formula = self.derivation.written_out(formula)
        known |= {s: others[s.name] for s in formula.free_symbols if s.name in others}
        if not formula.is_Matrix:
            return self.walk(formula, known)
        return np.reshape([self.walk(entry, known) for entry in formula], formula.shape)

    @np.errstate(all="ignore")
    def walk(self, e, known):
        if e.is_Symbol:
            return known[e]
        if not e.args:
            return bool(e) if e in (sp.true, sp.false) else float(e)
        if isinstance(e, sp.Indexed):
            i, *r = (np.asarray(self.walk(index, known), int) for index in e.indices)
            if e.base in self.notation.directions:
                return self.V[self.notation.directions.index(e.base), i, r[0]]
            return np.asarray(self.data[e.base.name], float)[i - 1]
        if isinstance(e, sp.Sum | sp.Integral):
            return self.total(e, known)
        if isinstance(e, sp.Piecewise):
            pairs = [[self.walk(part, known) for part in pair] for pair in e.args]
            return reduce(lambda rest, pair: np.where(pair[1], pair[0], rest), pairs[::-1], np.nan)
        return operation(e.func, len(e.args))(*(self.walk(a, known) for a in e.args))

    def total(self, e, known):
        *inner, (variable, *ends) = e.limits
        low, high = (self.walk(end, known) for end in ends)
        shape = (-1, *[1] * max(map(np.ndim, known.values())))
        if isinstance(e, sp.Sum):
            x, weight = np.arange(max(low, -COUNTS), min(high, COUNTS) + 1.0).reshape(shape), 1
        else:
            t = GRID.reshape(shape)
            s, weight = np.pi / 2 * np.sinh(t), np.pi / 2 * np.cosh(t) * STEP
            if ends[0].is_infinite and ends[1].is_infinite:
                x, weight = np.sinh(s), weight * np.cosh(s)
            elif ends[0].is_infinite or ends[1].is_infinite:
                x = high - np.exp(s) if ends[0].is_infinite else low + np.exp(s)
                weight = weight * np.exp(s)
            else:
                x = low + (high - low) * special.expit(2 * s)
                weight = weight * (high - low) / (2 * np.cosh(s) ** 2)
        body = e.func(e.function, *inner) if inner else e.function
        terms = self.walk(body, known | {variable: x}) * weight + 0 * x
        return np.where(np.isfinite(terms), terms, 0.0).sum(axis=0)  # far nodes overflow
