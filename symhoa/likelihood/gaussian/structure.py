"""How a normal model's mean and covariance follow from its design and its coordinates."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from symhoa.data.samples import Array, Sample, pick
from symhoa.likelihood.gaussian.dense import Dense, DenseStack, dense_stacks
from symhoa.likelihood.gaussian.effects import EffectCovariance, Effects, first_effects
from symhoa.likelihood.gaussian.loadings import Loading, constant_loadings
from symhoa.likelihood.gaussian.low_rank import LowRank, LowRankStack, low_rank_stacks
from symhoa.likelihood.gaussian.moments import Moment
from symhoa.likelihood.gaussian.stacks import Covariance, find_blocks
from symhoa.likelihood.gaussian.vector_jets import Jet
from symhoa.likelihood.kernel import Compiled, Row
from symhoa.parameters.coordinates import Coordinates

#: The data sets of a batch of one.
FIRST = np.zeros(1, int)


class Structure:
    """The random terms, and the stacks of independent blocks in one of two forms.

    ``cluster`` numbers the clusters within which a correlation acts. ``order`` sorts the rows by
    their contents: random numbers are dealt out in it, so no draw depends on the order of a file.
    """

    def __init__(
        self, model: Compiled, row: Row, terms: Sequence[Effects], cluster: Array, order: Array
    ) -> None:
        self.terms, self.cluster, self.order = tuple(terms), cluster, order
        correlated = model.kernel.CORRELATION is not None
        self.block = find_blocks([term.codes for term in terms] + [cluster] * correlated)
        self.low_rank: list[LowRankStack] = []
        self.dense: list[DenseStack] = []
        if not correlated and (loadings := constant_loadings(model, terms, row)) is not None:
            designs = [term.design * c[:, None] for term, c in zip(terms, loadings)]
            self.low_rank = low_rank_stacks(terms, designs, self.block)
        else:
            self.dense = dense_stacks(terms, self.block, cluster if correlated else None, order)
        self.stacks: list[LowRankStack | DenseStack] = [*self.low_rank, *self.dense]

    def noise(self, count: int, rng: np.random.Generator) -> Array:
        """A standard normal for each row of ``count`` data sets."""
        noise = np.empty((count, len(self.order)))
        noise[:, self.order] = rng.standard_normal(noise.shape)
        return noise


class Moments:
    """m and Σ, and their parts, at a batch of points ``u`` in the data sets ``sets``."""

    def __init__(
        self, model: Compiled, sample: Sample, coordinates: Coordinates, structure: Structure
    ) -> None:
        normal, correlation, terms = model.normal, model.kernel.CORRELATION, structure.terms
        self.sample, self.structure = sample, structure
        self._mean, self._sd = (Moment(entry, coordinates) for entry in normal)
        self.correlation = Moment(correlation, coordinates) if correlation else None
        self._effects = EffectCovariance(terms, coordinates) if terms else None
        self._loadings = [Loading(normal.mean, coordinates, term) for term in terms]

    def _in_rows(self, moment: Moment | Loading, u: Array, sets: Array, derivatives: bool) -> Jet:
        row = {name: pick(self.sample.row[name], sets) for name in moment.given}
        return moment(u, row, self.sample.rows, derivatives)

    def mean(self, u: Array, sets: Array, derivatives: bool = False) -> Jet:
        return self._in_rows(self._mean, u, sets, derivatives)

    def sd(self, u: Array, sets: Array, derivatives: bool = False) -> Jet:
        """Each row's standard deviation, given the random effects; NaN unless it is positive."""
        jet = self._in_rows(self._sd, u, sets, derivatives)
        return jet._replace(value=np.where(jet.value > 0, jet.value, np.nan))

    def loadings(self, u: Array, sets: Array, derivatives: bool = False) -> list[Jet]:
        return [self._in_rows(one, u, sets, derivatives) for one in self._loadings]

    def correlations(
        self, stack: DenseStack, u: Array, sets: Array, derivatives: bool = False
    ) -> Jet | None:
        """The correlation of each pair of rows that has one."""
        if self.correlation is None or not len(stack.correlated):
            return None
        row = stack.paired(self.sample.row, self.correlation.given, sets)
        return self.correlation(u, row, len(stack.correlated), derivatives)

    def entries(self, u: Array, sets: Array, derivatives: bool = False) -> Iterator[list[Jet]]:
        """For each stack, the jets in which its Σ is linear."""
        sd = self.sd(u, sets, derivatives)
        effects = None if self._effects is None else self._effects(u, derivatives)
        for low_rank in self.structure.low_rank:
            assert effects is not None
            yield low_rank.jets(sd, effects)
        loadings = self.loadings(u, sets, derivatives) if self.structure.dense else []
        for dense in self.structure.dense:
            yield dense.jets(sd, self.correlations(dense, u, sets, derivatives), effects, loadings)

    def covariances(
        self, u: Array, sets: Array, derivatives: bool = False
    ) -> Iterator[tuple[Any, Covariance]]:
        """The rows of each stack, and their Σ."""
        for stack, jets in zip(self.structure.stacks, self.entries(u, sets, derivatives)):
            sigma = Dense(stack, jets) if isinstance(stack, DenseStack) else LowRank(stack, jets)
            yield stack.rows, sigma

    def roots(self, u: Array) -> list[Array]:
        """The Cholesky factor of each term's G, at a single point."""
        if self._effects is None:
            return []
        root = self._effects.root(u)[0]
        return [root[a:b, a:b] for a, b in pairwise(first_effects(self.structure.terms))]

    def deviations(self, u: Array, count: int, rng: np.random.Generator) -> Array:
        """``count`` draws from N(0, Σ), at a single point."""
        structure, noise = self.structure, self.structure.noise(count, rng)
        if structure.dense:
            for stack, jets in zip(structure.dense, self.entries(u, FIRST)):
                noise[:, stack.rows] = Dense(stack, jets).coloured(noise[None, :, stack.rows])[0]
            return noise
        noise *= self.sd(u, FIRST).value
        for term, root, loading in zip(structure.terms, self.roots(u), self.loadings(u, FIRST)):
            effects = rng.standard_normal((count, len(term.levels), len(root))) @ root.T
            noise += loading.value * np.vecdot(effects[:, term.codes], term.design)
        return noise
