"""Rows that depend on earlier responses. The likelihood is conditional on the first rows."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from symhoa.data.samples import Array, in_best_order
from symhoa.errors import FitError, SpecError
from symhoa.likelihood.canonical import Tangent
from symhoa.likelihood.draws import pivots_at, responses_at, sampled, vector_pivots
from symhoa.likelihood.interface import Canonical, Sampler, SetBySet, in_blocks
from symhoa.likelihood.kernel import Eta, Row
from symhoa.likelihood.quantiles import quantiles
from symhoa.likelihood.row_sum import RowSum
from symhoa.numerics.serial import propagated

#: Skovgaard's expectations use as many series as hold so many rows, within these bounds. The
#: error that remains falls with the length of the series, so long ones need fewer.
_PATH_ROWS, _FEWEST_PATHS, _MOST_PATHS = 2**17, 256, 1024
#: The data sets whose simulated series are kept, of at most a few MB each.
_KEPT_SETS = 32
#: SciPy's Sobol sequence has no more dimensions.
_SOBOL_DIMENSIONS = 21_201


class SerialTangent(Tangent):
    """Each row moves with every coefficient, so ``directions`` has one entry for each."""

    def _contract(self, directions: Array, jet: Array) -> Sequence[Array]:
        rows = np.einsum("am...,cm...->ac...", directions, jet)
        jacobian = np.stack([self.coordinates.collect(row[1:]) for row in rows], axis=1)
        return rows[:, 0].sum(axis=-1).T, jacobian.reshape(len(jacobian), -1)

    def loads(self, s: Array, sets: Array) -> Array:
        return np.einsum("am...n,...a->m...n", self._of_sets(sets), s)


class Serial(RowSum):
    """ℓ = Σ_t log f(y_t | earlier responses; θ_t)."""

    def canonical(self, u_hat: Array, skovgaard: bool = False) -> Canonical:
        if not skovgaard:
            return self._shipped_form(u_hat)
        self._require_fixed_support()
        return SeriesCovariance(self, u_hat)

    def _directions_form(self, u: Array, note: str = "") -> Tangent:
        """A continuous response moves with the parameters, and with its lags as they move."""
        if self.model.discrete:
            return super()._directions_form(u, note)
        coordinates, sample = self.coordinates, self.sample
        links, k = coordinates.links(u), len(coordinates.predictors)
        shifts = self.kernel.row_directions(links.eta, sample.row)
        own = []
        for a, (one, slopes) in enumerate(zip(coordinates.predictors, links.slopes)):
            moves = shifts[..., a] if slopes is None else shifts[..., a] * slopes[0][..., None]
            basis = one.spread(np.eye(len(one.names))).T
            own.append(moves[..., None] * basis[:, None])
        directions = propagated(np.concatenate(own, axis=-1), shifts[..., k:], sample.sources)
        by_y = self._slopes(directions.shape[2])
        directions = in_best_order(directions.transpose(3, 2, 0, 1))
        return SerialTangent(coordinates, by_y, directions, "directions")

    def responses(
        self,
        eta: Eta,
        count: int,
        rng: np.random.Generator,
        sampler: Sampler | None = None,
        infinite: bool = False,
    ) -> dict[str, Array]:
        """The lags come with the responses. Those from the first rows stay as observed."""
        model, sample = self.model, self.sample
        if sampler is not None:
            drawn = sampled(model, sample, eta, count, rng, sampler)
            for name, (source, j) in zip(model.lags, sample.sources):
                earlier = drawn[model.responses[j]][:, source]
                drawn[name] = np.where(source >= 0, earlier, sample.row[name])
            return drawn
        if len(model.responses) == 1:
            return self.from_uniforms(eta, rng.random((sample.rows, count)).T)
        if not (z := vector_pivots(model, eta, sample.row, (count, sample.rows), rng)):
            raise SpecError(
                "A series of vectors can be simulated only with a sampler, or from pivots that "
                "can be solved for the responses one after another."
            )
        return self._from_pivots(eta, z)

    def from_uniforms(self, eta: Eta, p: Array) -> dict[str, Array]:
        """The series in which each response is at its conditional quantile ``p``."""
        if z := pivots_at(self.model, eta, self.sample.row, p):
            drawn = self._from_pivots(eta, z)
            if not np.isnan(drawn[self.model.responses[0]]).any():
                return drawn
        return self._in_turn(
            eta, len(p), lambda eta, row, t: [quantiles(self.model, eta, row, p[:, t, None])]
        )

    def _from_pivots(self, eta: Eta, z: list[Array]) -> dict[str, Array]:
        def step(eta: Eta, row: Row, t: int) -> list[Array]:
            return responses_at(self.model, eta, row, [pivot[:, t, None] for pivot in z])

        return self._in_turn(eta, len(z[0]), step)

    def _in_turn(
        self, eta: Eta, count: int, step: Callable[[Eta, Row, int], list[Array]]
    ) -> dict[str, Array]:
        """Fill in the rows in order, each from ``step`` given its lags."""
        model, sample = self.model, self.sample
        names = (*model.responses, *model.lags)
        drawn = {name: sample.row[name].T.repeat(count, axis=1).T for name in names}
        columns = sample.row | drawn
        for t in range(sample.rows):
            for name, (source, j) in zip(model.lags, sample.sources):
                if source[t] >= 0:
                    drawn[name][:, t] = drawn[model.responses[j]][:, source[t]]
            row = {name: c[:, t, None] if np.ndim(c) else c for name, c in columns.items()}
            links = [e[:, min(t, e.shape[1] - 1), None] for e in eta]
            for name, y in zip(model.responses, step(links, row, t)):
                drawn[name][:, t] = y[:, 0]
        return drawn


class SeriesCovariance(SetBySet):
    """Skovgaard's φ(θ) = cov{ℓ_θ(θ̂; Y), ℓ(θ; Y)}, over whole series Y drawn at θ̂.

    The lags are random too, so no quadrature in one row will do. The series come from fixed
    quasi-random numbers, so that the same data give the same φ.
    """

    form = "covariance"

    def __init__(self, likelihood: Serial, u_hat: Array) -> None:
        self.likelihood, self.u_hat = likelihood, u_hat
        paths = np.clip(_PATH_ROWS / likelihood.sample.rows, _FEWEST_PATHS, _MOST_PATHS)
        self.count = 2 ** int(np.log2(paths))
        self.note = f"Skovgaard's expectations are averages over {self.count:,} simulated series."
        self._simulated = lru_cache(_KEPT_SETS)(self._simulate)

    def _of_one(self, u: Array, one: int) -> tuple[Array, Array]:
        series, centred_scores = self._simulated(one)
        value, score = _first_order(series, u)
        return centred_scores @ value, (centred_scores @ score).ravel()

    def _simulate(self, one: int) -> tuple[Serial, Array]:
        """The likelihood of the simulated series, and their scores at θ̂ about the mean."""
        whole = self.likelihood
        own = Serial(whole.model, whole.sample.take(np.array([one])), whole.coordinates)
        eta = own.coordinates.links(self.u_hat[[one]]).eta
        try:
            if len(own.model.responses) == 1:
                drawn = own.from_uniforms(eta, _uniforms(self.count, own.sample.rows))
            else:
                drawn = own.responses(eta, self.count, np.random.default_rng(0))
        except (FitError, SpecError) as error:
            raise FitError(
                f"Skovgaard's form needs simulated series. {error} Use method='rstar' or 'r'."
            ) from error
        sample = replace(own.sample, sets=self.count, row=own.sample.row | drawn)
        series = Serial(own.model, sample, own.coordinates)
        scores = _first_order(series, self.u_hat[one])[1]
        return series, (scores - scores.mean(axis=0)).T / self.count


def _first_order(series: Serial, u: Array) -> Sequence[Array]:
    """ℓ and the score of every series, at one point."""
    coordinates, links = series.coordinates, series.coordinates.links(u[None])

    def block(sets: Array) -> list[Array]:
        jet = coordinates.chained(series.rows(links.eta, sets, 1), links)
        return [jet[0].sum(axis=-1), coordinates.collect(jet[1:])]

    return in_blocks(block, series.length, np.arange(series.sample.sets))


@lru_cache(maxsize=2)
def _uniforms(count: int, rows: int) -> Array:
    from scipy.stats import qmc

    rng = np.random.default_rng(0)
    return (
        qmc.Sobol(rows, seed=rng).random(count)
        if rows <= _SOBOL_DIMENSIONS
        else rng.random((count, rows))
    )
