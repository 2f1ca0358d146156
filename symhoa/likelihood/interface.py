"""The one interface through which the solver, the statistics and simulation see a model.

Everything is a batch. ``u`` has shape (batch, coordinates), and ``sets`` gives the number of the
data set that belongs to each element. A *flat* matrix is stored as `Coordinates.layout` says.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from symhoa.data.samples import Array, Sample
from symhoa.errors import FitError
from symhoa.likelihood.kernel import Compiled
from symhoa.parameters.coordinates import Coordinates

#: ``sampler(rng, values, shape)`` returns an array of that shape for each response, by name.
#: ``values`` has the parameters, covariates and constants, which broadcast to the shape.
Sampler = Callable[[np.random.Generator, Mapping[str, Any], tuple[int, int]], Any]

#: ``tilted(u, lines, weight)`` is the value, score and flat information of ℓ + weight φᵀs.
#: ``lines`` picks a row of s, and so a data set, for each element.
Tilted = Callable[[Array, Array, Array], Sequence[Array]]

#: Rows times batch elements that are evaluated at once, so that they stay in the cache.
BLOCK = 2**15


def in_blocks(
    function: Callable[..., Sequence[Array]], rows: int, *batch: Array
) -> Sequence[Array]:
    """Apply a function to a few elements of a batch at a time, and join the results."""
    step = max(BLOCK // rows, 1)
    if len(batch[0]) <= step:
        return function(*batch)
    parts = [function(*(a[i : i + step] for a in batch)) for i in range(0, len(batch[0]), step)]
    return [np.concatenate(arrays) for arrays in zip(*parts)]


class Canonical(ABC):
    """The canonical parameter φ of the tangent exponential model, fixed at the estimates."""

    #: "directions" is Σ V ∂ℓ/∂y, or "censored directions" with terms for censored rows.
    #: "covariance" is the score-variable or Skovgaard form, and "empirical" its estimate.
    form: str
    #: A sentence for the result, where this is not the φ that users would expect; else empty.
    note: str = ""

    @abstractmethod
    def __call__(self, u: Array, sets: Array) -> Sequence[Array]:
        """φ, and its flat Jacobian with ∂φ_r/∂u_c in row r and column c."""


class SetBySet(Canonical):
    """A φ that is worked out for one element at a time, as each data set has its own simulation.

    It is NaN where the point or the data set's estimate is not finite.
    """

    u_hat: Array

    def __call__(self, u: Array, sets: Array) -> Sequence[Array]:
        phi, jacobian = np.full(u.shape, np.nan), np.full((len(u), u.shape[1] ** 2), np.nan)
        for j in np.flatnonzero(np.isfinite(u + self.u_hat[sets]).all(axis=1)):
            phi[j], jacobian[j] = self._of_one(u[j], int(sets[j]))
        return phi, jacobian

    @abstractmethod
    def _of_one(self, u: Array, one: int) -> tuple[Array, Array]:
        """φ and its flat Jacobian at a single point, for the data set numbered ``one``."""


class Likelihood(ABC):
    """The log-likelihood of a batch of data sets, in working coordinates.

    A subclass needs only the four abstract methods. The others have defaults, which claim
    nothing or refuse with a reason.
    """

    model: Compiled
    sample: Sample
    coordinates: Coordinates
    #: About how many terms one evaluation sums, for sizing batches.
    length: int

    @abstractmethod
    def __call__(self, u: Array, sets: Array) -> Sequence[Array]:
        """The log-likelihood, the score and the flat information."""

    @abstractmethod
    def canonical(self, u_hat: Array, skovgaard: bool = False) -> Canonical:
        """The φ for r*, or for Skovgaard's form. ``u_hat`` has every data set's estimate, or NaN.

        Raises `FitError` where that form does not exist.
        """

    @abstractmethod
    def draw(
        self, u: Array, count: int, rng: np.random.Generator, sampler: Sampler | None = None
    ) -> Sample:
        """``count`` data sets like this likelihood's single one, at ``u`` of shape (1, size).

        With the same state of ``rng`` the draws should change little when ``u`` does, since a
        bootstrap interval relies on common random numbers.
        """

    @abstractmethod
    def replaced(
        self, sample: Sample | None = None, coordinates: Coordinates | None = None
    ) -> "Likelihood":
        """The same kind of likelihood, for other data sets or in other coordinates."""

    def value(self, u: Array, sets: Array) -> Array:
        """The log-likelihood alone, which is -inf where it is undefined or u is infinite."""
        value = self(u, sets)[0]
        return np.where(np.isfinite(value + u.sum(axis=1)), value, -np.inf)

    # Facts.

    @property
    def is_full_family(self) -> bool:
        """Whether the sample is known to be from a full exponential family: one maximum."""
        return False

    @property
    def is_smooth(self) -> bool:
        """Whether the second derivatives are continuous in the parameters."""
        return self.model.kernel.SMOOTH

    @property
    def has_moving_support(self) -> bool:
        """Whether the support depends on the parameters, so that ℓ has cliffs."""
        return self.model.kernel.MOVING_SUPPORT

    @property
    def is_lattice(self) -> bool:
        """Whether the responses are independent counts with one canonical parameter and link."""
        return False

    def canonical_is_costly(self, skovgaard: bool = False) -> bool:
        """Whether φ holds a quadrature rule for each row, which calls for small batches."""
        return False

    # For finding the maximum, and for saying why there is none.

    def starts(self, sets: Array) -> Array | None:
        """Candidate starts with shape (data sets, candidates, size), or None to leave it open."""
        return None

    def why_undefined(self, u: Array, sets: Array) -> str | None:
        """A sentence on why ℓ is undefined at a single point, if the cause is known."""
        return None

    def convex_shares(self, u: Array, sets: Array) -> Array | None:
        """The share of rows whose log-density curves upwards in each parameter's link.

        The shape is (batch, predictors). A second maximum needs some such rows.
        """
        return None

    def row_values(self, u: Array, sets: Array) -> Array | None:
        """Each row's term of the log-likelihood, with shape (batch, rows), if it has such terms."""
        return None

    def sensitivities(self, u: Array, sets: Array) -> list[Array]:
        """Flat Gram matrices. A direction that is null for them all is not identified.

        The list is empty if the likelihood has no such evidence to give.
        """
        return []

    # For the directional test.

    @property
    def can_tilt(self) -> bool:
        """Whether `tilted`, and so the directional test, is available."""
        return False

    def tilted(self, canonical: Canonical, s: Array, sets: Array) -> Tilted:
        """The tilted likelihood for a row of ``s`` in each of these data sets.

        ``canonical`` and ``s`` may be those of a larger model, in which this one is nested.
        """
        raise FitError("This model has no directional test. Use method='bootstrap'.")

    def is_full_family_between(self, u_hat: Array, u_null: Array, sets: Array) -> Array:
        """Whether the model, formulas and all, behaves as a full family between two points."""
        return np.full(len(sets), self.is_full_family)

    # For other questions about a single data set.

    def default_log_prior(self, u_hat: Array) -> Callable[[Array, Array], Array]:
        """The function of ``(u, sets)`` that is log |det ℓ_u;y(û) V(u)|, a log-density for u."""
        raise FitError("This model has no default prior. Write a prior as an expression.")

    def expected_information(self, u: Array) -> Array:
        """The flat expected information, with shape (1, entries)."""
        raise FitError("This model has no expected information. Use the fit's covariance.")

    def residuals(self, u: Array) -> tuple[Array, Array]:
        """Each row's residual, about standard normal, and whether it is only a lower bound."""
        raise FitError("This model has no quantile residuals.")
