"""Random effects: their design, their parameters, and their covariance matrix G."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, combinations_with_replacement
from typing import NamedTuple

import numpy as np

from symhoa.compiler.spec.domain import POSITIVE, Domain
from symhoa.data.samples import Array
from symhoa.likelihood.gaussian.moments import linear_predictor, predictors_by_name
from symhoa.likelihood.gaussian.vector_jets import Jet, LinearMap, picker
from symhoa.parameters.coordinates import Coordinates
from symhoa.parameters.links import Link

CORRELATION = Domain(-1.0, 1.0)


@dataclass(frozen=True, eq=False)
class Effects:
    """One term such as ``(1 + x | g)``: correlated effects, drawn afresh for each level of g."""

    parameter: str
    #: The link of the parameter's formula, on whose scale the effects are added.
    link: Link
    grouping: str
    #: The label of each level, and the number of each row's level.
    levels: Sequence[str]
    codes: Array
    #: The label of each effect, and its column: shape (rows, effects).
    labels: Sequence[str]
    design: Array

    def sd(self, j: int) -> str:
        return f"{self.parameter}[sd({self.labels[j]}|{self.grouping})]"

    def cor(self, i: int, j: int) -> str:
        """The correlation of effects i < j, given those before i. So it is partial if i > 0."""
        kind = "pcor" if i else "cor"
        return f"{self.parameter}[{kind}({self.labels[i]},{self.labels[j]}|{self.grouping})]"

    @property
    def correlations(self) -> dict[str, str]:
        """The correlations that are not parameters, each as an expression in those that are."""

        def root(j: int, i: int) -> str:
            rests = (f"sqrt(1 - {self.cor(k, j)}^2)" for k in range(i))
            return "*".join([*([self.cor(i, j)] if i < j else []), *rests])

        return {
            self.cor(i, j).replace("[pcor(", "[cor(", 1): " + ".join(
                f"{root(i, k)}*{root(j, k)}" for k in range(i + 1)
            )
            for i, j in combinations(range(1, len(self.labels)), 2)
        }

    @property
    def domains(self) -> dict[str, Domain]:
        """The term's parameters. Any values within these domains give a valid covariance."""
        effects = range(len(self.labels))
        sds = {self.sd(j): POSITIVE for j in effects}
        return sds | {self.cor(i, j): CORRELATION for i, j in combinations(effects, 2)}


class PredictedEffects(NamedTuple):
    """The mean and sd of a term's effects, given the data: shapes (levels, effects)."""

    term: Effects
    mean: Array
    sd: Array


def first_effects(terms: Sequence[Effects]) -> list[int]:
    """Number all the terms' effects in a row: where each term begins, and then the total."""
    return np.cumsum([0, *(len(term.labels) for term in terms)]).tolist()


class EffectCovariance:
    """G = L Lᵀ, for one level of every term. It is block-diagonal, and is stored flat.

    With ρ_ij the partial correlations, L_ji = sd_j ρ_ij Π_{k<i} √(1 − ρ_kj²), and ρ_jj = 1.
    """

    def __init__(self, terms: Sequence[Effects], coordinates: Coordinates) -> None:
        names = [name for term in terms for name in term.domains]
        known = predictors_by_name(coordinates)
        self.predictors = [known[name] for name in names]
        self.is_sd = np.array([one.domain == POSITIVE for one, _ in self.predictors])
        free = np.flatnonzero([len(one.names) for one, _ in self.predictors])
        self.columns = np.array([self.predictors[a][1].start for a in free], int)
        #: For each of the columns, which of the `_factors` depend on it.
        self.owners = np.tile(np.eye(len(names))[free], 2)
        self.size = first_effects(terms)[-1]

        # Each entry of L is a product of some of the `_factors`.
        count, products = len(names), {}
        for term, first in zip(terms, first_effects(terms)):
            for i, j in combinations_with_replacement(range(len(term.labels)), 2):
                products[first + j, first + i] = [
                    names.index(term.sd(j)),
                    *([names.index(term.cor(i, j))] if i < j else []),
                    *(count + names.index(term.cor(k, j)) for k in range(i)),
                ]
        unit = count  # the complement of the first sd, which is 1
        self.pickers = [
            picker(np.array([p[k] if k < len(p) else unit for p in products.values()]), 2 * count)
            for k in range(max(map(len, products.values())))
        ]
        self.rows, self.inner = np.array(list(products)).T
        left, right = np.nonzero(self.inner[:, None] == self.inner)
        self.left, self.right = picker(left, len(products)), picker(right, len(products))
        places = self.rows[left] * self.size + self.rows[right]
        self.summed = LinearMap(1.0, np.arange(len(left)), places, (len(left), self.size**2))

    def __call__(self, u: Array, derivatives: bool) -> Jet:
        """G, with shape (batch, size²)."""
        root = self._root(u, derivatives)
        return root.mapped(self.left).times(root.mapped(self.right)).mapped(self.summed)

    def root(self, u: Array) -> Array:
        """L, with shape (batch, size, size)."""
        matrix = np.zeros((len(u), self.size, self.size))
        matrix[:, self.rows, self.inner] = self._root(u, False).value
        return matrix

    def _root(self, u: Array, derivatives: bool) -> Jet:
        factors = self._factors(u, derivatives)
        product = factors.mapped(self.pickers[0])
        for pick in self.pickers[1:]:
            product = product.times(factors.mapped(pick))
        return product

    def _factors(self, u: Array, derivatives: bool) -> Jet:
        """Each sd or ρ, and then its complement: 1 for an sd, and √(1 − ρ²) for a ρ."""
        x = np.concatenate([linear_predictor(one, u[:, span]) for one, span in self.predictors], 1)
        sd, rho, rest = np.exp(x), np.tanh(x / 2), 1 / np.cosh(x / 2)

        def table(own: Array, complement: Array, for_sd: float) -> Array:
            halves = np.where(self.is_sd, sd, own), np.where(self.is_sd, for_sd, complement)
            return np.concatenate(halves, axis=1)

        value = table(rho, rest, 1.0)
        if not derivatives:
            return Jet.constant(value)

        def add_hessian(weights: Array, total: Array) -> None:
            second = table(-rho * rest**2 / 2, rest * (rho**2 - rest**2) / 4, 0.0)
            total[:, self.columns, self.columns] += (weights * second) @ self.owners.T

        slopes = table(rest**2 / 2, -rho * rest / 2, 0.0)[:, None] * self.owners
        return Jet(value, self.columns, slopes, add_hessian)
