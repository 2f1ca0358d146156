"""What a worker does with one batch of replicates. A job pickles whole, model and all."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np
from scipy import special

from symhoa.data.samples import Array, Sample
from symhoa.inference import statuses as answers
from symhoa.inference.directional.covariance import (
    Structure,
    correlations,
    fit_structure,
    structure_test,
)
from symhoa.inference.directional.joint import Joint, joint_test
from symhoa.inference.rstar import HIGHER_ORDER, Question, Scalar
from symhoa.likelihood.forms import needs_score_variable
from symhoa.likelihood.independent import Likelihood
from symhoa.likelihood.kernel import Compiled
from symhoa.likelihood.replicates import Sampler, replicate
from symhoa.parameters.coordinates import Coordinates
from symhoa.solve.diagnosis import CONVERGED
from symhoa.solve.estimate import Estimate
from symhoa.solve.null import Hypothesis, fit_null

_ELEMENTS = 2**17


class Outcomes(NamedTuple):
    """For each replicate: each method's p-value and status, and r or w.

    For a scalar interest the p-values are lower tails, and ``departure`` is r.
    """

    pvalues: dict[str, Array]
    statuses: dict[str, Array]
    departure: Array


class Job(Protocol):
    @property
    def batch(self) -> int:
        """The number of replicates in a batch. It must not depend on the machine."""

    def __call__(self, count: int, rng: np.random.Generator) -> Outcomes: ...


@dataclass(frozen=True)
class Source:
    """A fitted model from which to draw, at the links ``eta``."""

    model: Compiled
    sample: Sample
    coordinates: Coordinates
    eta: Sequence[Array]
    sampler: Sampler | None

    def batch(self, elements: int, most: int, by_quadrature: bool = False) -> int:
        """How many data sets to take together. A rule for each row calls for fewer."""
        if by_quadrature or needs_score_variable(self.model, self.sample):
            elements = min(elements, _ELEMENTS // 16)
        return min(max(elements // self.sample.rows, 1), most)

    def draw(self, count: int, rng: np.random.Generator) -> Sample:
        return replicate(self.model, self.sample, self.eta, count, rng, self.sampler)

    def estimate(self, count: int, rng: np.random.Generator) -> Estimate:
        return Estimate(Likelihood(self.model, self.draw(count, rng), self.coordinates))


@dataclass(frozen=True)
class ScalarJob:
    source: Source
    question: Question
    value: float
    methods: tuple[str, ...]

    @property
    def batch(self) -> int:
        return self.source.batch(_ELEMENTS, 1000, "skovgaard" in self.methods)

    def __call__(self, count: int, rng: np.random.Generator) -> Outcomes:
        return answers.refitting(self.source.estimate(count, rng), self.outcomes)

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
    source: Source
    hypothesis: Hypothesis

    @property
    def batch(self) -> int:
        return self.source.batch(_ELEMENTS // 4, 250)

    def __call__(self, count: int, rng: np.random.Generator) -> Outcomes:
        return answers.refitting(self.source.estimate(count, rng), self.outcomes)

    def outcomes(self, estimate: Estimate) -> Outcomes:
        null = fit_null(estimate, self.hypothesis)
        joint = joint_test(estimate, null)
        return _of_joint(joint, answers.joint_statuses(estimate, null.at.outcome, joint))


@dataclass(frozen=True)
class CovarianceJob:
    covariance: Array
    structure: Structure

    @property
    def batch(self) -> int:
        free = (
            len(self.covariance) if self.structure.is_blocks else (~self.structure.zeros).sum() // 2
        )
        return int(np.clip(8 * _ELEMENTS // (free + len(self.covariance)) ** 2, 1, 500))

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
    pvalues = answers.joint_pvalues(joint)
    return Outcomes(pvalues, dict.fromkeys(pvalues, status), joint.w)
