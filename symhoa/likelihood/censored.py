"""Independent rows, of which some are censored or all are truncated."""

from functools import cached_property

import numpy as np

from symhoa.data.samples import Array, Limits, Sample, Sets, pick
from symhoa.errors import FitError
from symhoa.likelihood.canonical import Tangent
from symhoa.likelihood.censoring_design import censored_like
from symhoa.likelihood.cumulative import NODES_PER_PANEL, NODES_PER_TAIL, can_share
from symhoa.likelihood.interface import Sampler
from symhoa.likelihood.jets import exponential
from symhoa.likelihood.kernel import Compiled, Eta, Jet, Row
from symhoa.likelihood.probability import SharedIntervals, log_probability
from symhoa.likelihood.row_sum import RowSum
from symhoa.parameters.coordinates import Coordinates

_CENSORED_NOTE = (
    "φ has a term for each censored row in place of V ∂ℓ/∂y, so it differs from the module's phi."
)
_TRUNCATED_NOTE = "φ is that of the truncated distribution, so it differs from the module's phi."


class Censored(RowSum):
    """ℓ_i is log f(y_i), or log P(Y in its interval), less log P(Y within the truncation)."""

    def __init__(self, model: Compiled, sample: Sample, coordinates: Coordinates) -> None:
        super().__init__(model, sample, coordinates)
        if model.kernel.log_cdf is None or model.has_slow_tails:
            tails = 0 if sample.censored is None else int(sample.censored.sum(axis=-1).max())
            if sample.truncation is not None:
                tails += 1 if self.identical_rows else sample.rows
            if self.identical_rows and not model.discrete:
                self.length += tails * NODES_PER_PANEL + 2 * NODES_PER_TAIL
            else:
                self.length += tails * NODES_PER_TAIL

    def rows(self, eta: Eta, sets: Array, order: int) -> Array:
        jet = self._untruncated(eta, sets, order)
        if self.sample.truncation is not None:
            jet -= self._log_retained(eta, self.sample.take(sets), order)
        return jet

    def _untruncated(self, eta: Eta, sets: Sets, order: int) -> Array:
        sample = self.sample.take(sets)
        jet = self.kernel.log_density(eta, sample.row, order)
        if sample.censoring is None or sample.censored is None or not sample.censored.any():
            return jet
        if tail := self._one_tail:
            np.copyto(jet, tail(eta, sample.row, order), where=sample.censored)
        elif can_share(self.model, eta, sample.row):
            np.copyto(jet, self._shared(eta, sets, order), where=sample.censored)
        else:
            mask = np.broadcast_to(sample.censored, jet.shape[1:])
            jet[:, mask] = log_probability(
                self.model, eta, sample.row, sample.censoring, mask, order
            )
        return jet

    @cached_property
    def _one_tail(self) -> Jet | None:
        """The closed form that gives every censored row's term from its response, if one does.

        An elementary one is quicker to work out for all the rows than to pick those rows out.
        """
        sample, kernel = self.sample, self.kernel
        assert sample.censoring is not None and sample.censored is not None
        y, (low, high) = sample.row[self.model.responses[0]], sample.censoring
        if self.model.discrete or self.model.has_slow_tails:
            return None
        if (~sample.censored | (low == y) & (high == np.inf)).all():
            return kernel.log_survivor
        return kernel.log_cdf if (~sample.censored | (high == y) & (low == -np.inf)).all() else None

    @cached_property
    def _shared(self) -> SharedIntervals:
        sample = self.sample
        assert sample.censoring is not None and sample.censored is not None
        return SharedIntervals(self.model, sample.row, sample.censoring, sample.censored)

    def _log_retained(self, eta: Eta, sample: Sample, order: int) -> Array:
        """The jet of the log-probability of lying within the truncation limits."""
        assert sample.truncation is not None
        row, limits = sample.row, sample.truncation
        if self.identical_rows and not any((end != end[:, :1]).any() for end in limits):
            row = {name: value[:, :1] if np.ndim(value) else value for name, value in row.items()}
            limits = Limits(limits.low[:, :1], limits.high[:, :1])
        mask = np.ones((len(eta[0]), limits.low.shape[1]), dtype=bool)
        return log_probability(self.model, eta, row, limits, mask, order).reshape(-1, *mask.shape)

    def draw_at(
        self, eta: Eta, count: int, rng: np.random.Generator, sampler: Sampler | None = None
    ) -> Sample:
        if self.sample.censoring is None:
            return super().draw_at(eta, count, rng, sampler)
        (y,) = self.responses(eta, count, rng, sampler, infinite=True).values()
        return censored_like(self.model, self.sample, y, rng)

    def expected_information(self, u: Array) -> Array:
        if self.sample.censoring is not None:
            raise FitError(
                "The expected information depends on censoring times that the data do not give."
            )
        return super().expected_information(u)

    def canonical_is_costly(self, skovgaard: bool = False) -> bool:
        return skovgaard or self.model.discrete

    def canonical(self, u_hat: Array, skovgaard: bool = False) -> Tangent:
        if self.model.has_atom and not skovgaard:
            return self._substitute_form(u_hat, "the response has a point mass")
        if self.sample.censoring is None:
            if skovgaard:
                return self._covariance_form(u_hat, _TRUNCATED_NOTE)
            if self.model.discrete:
                return self._score_variable_form(u_hat, _TRUNCATED_NOTE)
            return self._directions_form(u_hat, _TRUNCATED_NOTE)
        if skovgaard:
            raise FitError(
                "Skovgaard's form needs the censoring time that each failure would have had, which "
                "the data do not give. Use method='rstar'."
            )
        if self.model.discrete:
            return self._substitute_form(u_hat, "some counts are censored")
        return self._moved_form(u_hat, u_hat)

    def _directions(self, eta: Eta, row: Row) -> Array:
        """Under truncation the pivot is the truncated cdf, or its complement if that is smaller."""
        if self.sample.truncation is None:
            return super()._directions(eta, row)
        y, (low, high) = row[self.model.responses[0]], self.sample.truncation
        mask = np.ones((len(eta[0]), self.sample.rows), dtype=bool)
        below, above, whole = (
            log_probability(self.model, eta, row, Limits(*ends), mask, 1).reshape(-1, *mask.shape)
            for ends in ((low, y), (y, high), (low, high))
        )
        lower = below[0] < above[0]
        part, sign = np.where(lower, below, above), np.where(lower, -1, 1)
        ratio = np.exp(part[0] - self.kernel.log_density(eta, row, 0)[0])
        return np.where(ratio > 0, sign * ratio * (part[1:] - whole[1:]), 0.0)[:, None]

    def _moved_form(self, u_hat: Array, u: Array) -> Tangent:
        """φ = Σ V ∂ℓ/∂y over the exact rows, and a term for each censored one.

        Being censored is a discrete outcome. As θ moves, mass flows across an end c of the
        interval at the rate f(c) V(c), and changes the log-likelihood by log P - log f(c), where P
        is the interval's probability. A censored row stands for 1/P subjects that could have
        crossed.

        Where the study stopped at a failure, c moves with the data and nothing crosses. The row
        then gives V(c) ∂log P/∂c, which is -V(c) f(c)/P.
        """
        sample, log_density = self.sample, self.kernel.log_density
        (response,) = self.model.responses
        assert sample.censoring is not None
        eta, moved = self.coordinates.links(u_hat).eta, self.coordinates.links(u).eta
        slopes = self._slopes(1)
        mask = np.broadcast_to(np.asarray(sample.censored), (sample.sets, sample.rows))
        stopped = np.broadcast_to(sample.stopped_at_failures(response), sample.sets)[:, None]
        at_estimate = self._untruncated(eta, slice(None), 0)[0]
        own = self._directions(moved, sample.row)
        ends, weights = [], [np.where(mask, 0.0, own)]
        for side, (sign, end) in enumerate(zip((1, -1), sample.censoring)):
            crossed = mask & np.isfinite(end)
            if sample.truncation is not None:
                crossed &= end != sample.truncation[side]
            row = sample.row | {response: np.where(crossed, end, sample.row[response])}
            rate = np.exp(log_density(eta, row, 0)[0] - at_estimate)
            if (crossed := crossed & (rate > 0)).any():
                ends.append((crossed, row[response]))
                same = (row[response] == sample.row[response]).all()
                flow = np.where(stopped, 1.0, sign * rate)
                flow = flow * (own if same else self._directions(moved, row))
                weights.append(np.where(crossed, flow, 0.0))

        def components(eta: Eta, sets: Array, order: int) -> Array:
            part = sample.take(sets)
            interval = self._untruncated(eta, sets, order)
            jets = [np.where(pick(mask, sets), 0.0, slopes(eta, sets, order)[:, 0])]
            for crossed, end in ends:
                jet = interval - log_density(eta, part.row | {response: pick(end, sets)}, order)
                if stopped.any():
                    jet = np.where(pick(stopped, sets), -exponential(-jet, len(eta)), jet)
                jets.append(np.where(pick(crossed, sets), jet, 0.0))
            return np.stack(jets, axis=1)

        directions = np.concatenate(weights, axis=1)
        return self._tangent(u, components, directions, "censored directions", _CENSORED_NOTE)
