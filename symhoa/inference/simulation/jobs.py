"""What a worker does with one batch of replicates. A job pickles whole, model and all."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
from scipy import special

from symhoa.data.samples import Array
from symhoa.inference import statuses as answers
from symhoa.inference.directional.covariance import (
    Structure,
    correlations,
    fit_structure,
    structure_test,
)
from symhoa.inference.directional.joint import Joint, joint_test
from symhoa.inference.directional.outcomes import joint_pvalues, joint_statuses
from symhoa.inference.question import HIGHER_ORDER, Question
from symhoa.inference.scalar import Scalar
from symhoa.inference.simulation.refits import Heights, Restriction, Truth, refit_both
from symhoa.likelihood.interface import Likelihood, Sampler
from symhoa.solve.diagnosis import CONVERGED
from symhoa.solve.estimate import Estimate, refitting
from symhoa.solve.null import Hypothesis, fit_null

T_co = TypeVar("T_co", covariant=True)

#: Rows times replicates in a batch, which bounds the memory of each worker.
_ELEMENTS = 2**17
#: Entries of the information matrices in a batch of covariance tests, to the same end.
_MATRIX_ENTRIES = 2**20
#: A φ with a quadrature rule in each row takes about this many times the memory.
_QUADRATURE_FACTOR = 16
#: The most replicates in a batch: of scalar tests, of joint tests, of covariance matrices, and
#: of plain refits. Each is enough to hide the solver's overhead.
_MOST_SCALAR, _MOST_JOINT, _MOST_MATRICES, _MOST_REFITS = 1000, 250, 500, 2000


class Outcomes(NamedTuple):
    """For each replicate: each method's p-value and status, and r or w.

    For a scalar interest the p-values are lower tails, and ``departure`` is r.
    """

    pvalues: dict[str, Array]
    statuses: dict[str, Array]
    departure: Array


class Job(Protocol[T_co]):
    """Draws some replicates, and works something out for each."""

    @property
    def batch(self) -> int:
        """The number of replicates in a batch. It must not depend on the machine."""

    def __call__(self, count: int, rng: np.random.Generator) -> T_co: ...


@dataclass(frozen=True)
class Source:
    """The likelihood of the observed data, and the point ``u`` at which to draw more like them."""

    likelihood: Likelihood
    u: Array
    sampler: Sampler | None = None

    def batch(self, most: int, elements: int = _ELEMENTS, costly: bool = False) -> int:
        """How many data sets to take together."""
        elements = min(elements, _ELEMENTS // _QUADRATURE_FACTOR) if costly else elements
        return min(max(elements // self.likelihood.sample.rows, 1), most)

    def draw(self, count: int, rng: np.random.Generator) -> Likelihood:
        """The likelihood of ``count`` new data sets."""
        return self.likelihood.replaced(self.likelihood.draw(self.u, count, rng, self.sampler))


@dataclass(frozen=True)
class RatioJob:
    """Each replicate's likelihood ratio statistic w, with the sign of r if ``signed``."""

    source: Source
    restriction: Restriction
    signed: bool

    @property
    def batch(self) -> int:
        return self.source.batch(_MOST_REFITS)

    def __call__(self, count: int, rng: np.random.Generator) -> Array:
        w, u_hat = refit_both(self.source.draw(count, rng), self.restriction)
        if not self.signed:
            return w
        psi_hat = self.restriction.functions[0].jet(u_hat)[0]
        return w * np.sign(psi_hat - self.restriction.target[0])


@dataclass(frozen=True)
class EstimateJob:
    """Each replicate's estimate, or NaN."""

    source: Source
    truth: Truth

    @property
    def batch(self) -> int:
        return self.source.batch(_MOST_REFITS)

    def __call__(self, count: int, rng: np.random.Generator) -> Array:
        heights = Heights(self.source.draw(count, rng))
        heights.climb_from(self.truth)
        return heights.u


@dataclass(frozen=True)
class ScalarJob:
    """Each method's test that the interest has its true value."""

    source: Source
    question: Question
    value: float
    methods: tuple[str, ...]

    @property
    def batch(self) -> int:
        costly = self.source.likelihood.canonical_is_costly("skovgaard" in self.methods)
        return self.source.batch(_MOST_SCALAR, costly=costly)

    def __call__(self, count: int, rng: np.random.Generator) -> Outcomes:
        return refitting(Estimate(self.source.draw(count, rng)), self.outcomes)[0]

    def outcomes(self, estimate: Estimate) -> Outcomes:
        scalars = {
            m: Scalar(estimate, replace(self.question, method=m)) for m in ("r", *self.methods)
        }
        points = scalars["r"].solve(
            estimate.sets, np.where(estimate.measurable, self.value, np.nan)
        )
        found = {
            m: answers.assess(scalar, points, m in HIGHER_ORDER) for m, scalar in scalars.items()
        }
        pvalues = {m: special.ndtr(found[m].statistic) for m in self.methods}
        return Outcomes(pvalues, {m: found[m].status for m in self.methods}, found["r"].statistic)


@dataclass(frozen=True)
class JointJob:
    """The tests of a vector hypothesis that is true."""

    source: Source
    hypothesis: Hypothesis

    @property
    def batch(self) -> int:
        costly = self.source.likelihood.canonical_is_costly()
        return self.source.batch(_MOST_JOINT, _ELEMENTS // 4, costly)

    def __call__(self, count: int, rng: np.random.Generator) -> Outcomes:
        return refitting(Estimate(self.source.draw(count, rng)), self.outcomes)[0]

    def outcomes(self, estimate: Estimate) -> Outcomes:
        null = fit_null(estimate, self.hypothesis)
        joint = joint_test(estimate, null)
        return _of_joint(joint, joint_statuses(estimate, null.at.outcome, joint))


@dataclass(frozen=True)
class CovarianceJob:
    """The tests of a true pattern of zeros, in sample covariance matrices."""

    covariance: Array
    structure: Structure

    @property
    def batch(self) -> int:
        free = (
            len(self.covariance) if self.structure.is_blocks else (~self.structure.zeros).sum() // 2
        )
        return int(
            np.clip(_MATRIX_ENTRIES // (free + len(self.covariance)) ** 2, 1, _MOST_MATRICES)
        )

    def __call__(self, count: int, rng: np.random.Generator) -> Outcomes:
        # Bartlett's decomposition of a Wishart matrix, whose cost does not depend on n.
        q = len(self.covariance)
        triangle = np.tril(rng.standard_normal((count, q, q)), -1)
        triangle[:, np.arange(q), np.arange(q)] = np.sqrt(
            rng.chisquare(self.structure.n - 1 - np.arange(q), (count, q))
        )
        root = np.linalg.cholesky(self.covariance) @ triangle
        correlation = correlations(root @ root.mT)
        joint = structure_test(
            correlation, fit_structure(correlation, self.structure), self.structure
        )
        return _of_joint(
            joint, np.where(np.isnan(joint.directional.log_p), answers.FAILED, CONVERGED)
        )


def _of_joint(joint: Joint, status: Array) -> Outcomes:
    pvalues = joint_pvalues(joint)
    return Outcomes(pvalues, dict.fromkeys(pvalues, status), joint.w)
