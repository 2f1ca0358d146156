"""A model's generated module, whatever its format, behind one typed protocol.

``eta`` lists the link of each parameter, and ``row`` maps names to columns and constants; all
broadcast together. A *jet* stacks, on a new first axis, a value, its gradient in eta if
``order`` > 0, and the upper triangle of its Hessian, by rows, if ``order`` > 1.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from types import ModuleType, SimpleNamespace
from typing import Any, NamedTuple, Protocol, cast

import numpy as np

from symhoa.compiler.spec.record import read_keys
from symhoa.data.samples import Array
from symhoa.errors import FitError, SpecError
from symhoa.likelihood.expressions import Entry, interests_of
from symhoa.likelihood.modules import module_from, source_of, undefined_names
from symhoa.numerics.links import link, unlink
from symhoa.numerics.quadrature import Density
from symhoa.version import MODULE_FORMAT

Eta = Sequence[Array]
Row = Mapping[str, Any]
Jet = Callable[[Eta, Row, int], Array]


class Normal(NamedTuple):
    """The mean and standard deviation of a response whose link is normal."""

    mean: Entry
    sd: Entry


class Kernel(Protocol):
    """The mathematics of one observation. A function that a model lacks is None."""

    #: Where V comes from: "pivot", "mean", "density" or "none".
    DIRECTIONS: str
    #: The form of the shipped φ: "directions", "covariance", "empirical" or "none".
    PHI: str
    #: Whether the support can end inside the response's domain.
    EDGED: bool
    #: Whether the support depends on the parameters.
    MOVING_SUPPORT: bool
    #: The places of a continuous response's point masses; None for one that is not a number.
    ATOMS: tuple[float | None, ...] | None
    #: Whether the second derivatives are continuous in the parameters.
    SMOOTH: bool
    #: Whether the score is linear in the response.
    LINEAR: bool
    #: In an exponential family, the number of canonical statistics; otherwise 0.
    RANK: int
    #: For a normal model, its description as a mean and a scale; and its rows' correlation.
    NORMAL: Normal | None
    CORRELATION: Entry | None

    #: The jet of log f(y).
    log_density: Jet
    #: The jet of ∂ log f/∂y, in which each entry comes once for each response and lag.
    log_density_dy: Jet
    #: The jet, in eta and the lags, of the log-density of the response's link.
    linked_log_density: Jet
    #: V: how each response moves with eta, then with each lag. Shape (..., rows, d, p + lags).
    row_directions: Callable[[Eta, Row], Array]
    #: ℓ, the score and the information of whole samples, in the parameters themselves.
    evaluate: Callable[[Array, Row], tuple[Array, Array, Array]]

    cdf: Callable[[Eta, Row], Array] | None
    #: The jets of log F and of log(1 - F).
    log_cdf: Jet | None
    log_survivor: Jet | None
    #: The pivots, with shape (..., rows, d), and the responses that give them these values.
    pivots: Callable[[Eta, Row], Array] | None
    from_pivots: Callable[[Eta, Row, Sequence[Array]], Sequence[Array]] | None

    #: If RANK > 0: centres, and statistics t_k about them, with log f = Σ_k c_k(eta) t_k(row).
    sufficient_statistics: Callable[[Row], tuple[list[Array], Array]]
    #: If RANK > 0: the jet of each c_k in turn, given the centres.
    canonical_coefficients: Callable[[Eta, Row, Sequence[Array]], Array]


_FORMAT_1_NAMES = {
    "log_density": "terms",
    "log_density_dy": "slopes",
    "linked_log_density": "linked_terms",
    "row_directions": "shifts",
    "sufficient_statistics": "statistics",
    "canonical_coefficients": "coefficients",
}
#: A relative step that is sure to leave a point mass, and too short to change an integral.
_BESIDE = 1e-13
_SLOW_TAILS = ("log_gamma_tail", "log_beta_tail")
_REQUIRED = ("INTERESTS", "log_density", "log_density_dy", "linked_log_density", "row_directions")


def missing_names(module: ModuleType) -> set[str]:
    """What a module needs and lacks, as it may if its file was cut short."""
    return {name for name in _REQUIRED if _member(module, name) is None} | undefined_names(module)


def _member(module: ModuleType, name: str) -> Any:
    return getattr(module, name, getattr(module, _FORMAT_1_NAMES.get(name, name), None))


def _format_1_phi(module: ModuleType, discrete: bool) -> str:
    """Format 1 does not record the form of φ."""
    if module.DIRECTIONS != "none" and (module.LINEAR or not discrete):
        return "directions"
    return "covariance" if len(module.RESPONSES) <= (1 if discrete else 3) else "empirical"


def _read_kernel(module: ModuleType, discrete: bool) -> Kernel:
    members = {name: _member(module, name) for name in Kernel.__annotations__}
    if members["PHI"] is None:
        members["PHI"] = _format_1_phi(module, discrete)
    if members["MOVING_SUPPORT"] is None:
        members["MOVING_SUPPORT"] = module.EDGED
    if normal := members["NORMAL"]:
        members["NORMAL"] = Normal(Entry(**normal["mean"]), Entry(**normal["sd"]))
    if correlation := members["CORRELATION"]:
        members["CORRELATION"] = Entry(**correlation)
    return cast(Kernel, SimpleNamespace(**members))


class Compiled:
    """A module with its spec. It pickles as source, for workers that have never seen it."""

    def __init__(self, module: ModuleType) -> None:
        if not isinstance(getattr(module, "FORMAT", None), int) or not hasattr(module, "SPEC"):
            raise SpecError(f"{module.__name__} is not a model that symhoa generated.")
        if module.FORMAT > MODULE_FORMAT:
            raise SpecError(
                f"{module.__name__} has format {module.FORMAT}, and this symhoa reads formats up "
                f"to {MODULE_FORMAT}. Upgrade symhoa, or generate the module again."
            )
        self.module, self.spec = module, read_keys(module.SPEC)
        self.responses: tuple[str, ...] = module.RESPONSES
        self.lags: dict[str, tuple[str, int]] = module.LAGS
        self.discrete = self.spec.discrete
        self.kernel = _read_kernel(module, self.discrete)
        self.interests = interests_of(module)
        self.is_normal = self.kernel.NORMAL is not None
        #: The lower end of the first response's domain.
        self.lowest = self.spec.response[self.responses[0]].low
        #: Whether a continuous response takes some values with positive probability.
        self.has_atom = bool(self.kernel.ATOMS)
        #: Whether the cdf is an incomplete gamma or beta function, whose jets are slow.
        self.has_slow_tails = any(hasattr(module, name) for name in _SLOW_TAILS)
        #: Whether the module is one of the catalogue's, which the project's tests have checked.
        self.from_catalogue = module.__name__.startswith("symhoa.generated.")
        #: Whether one observation is from a full exponential family.
        self.full_family: bool = len(self.spec.parameters) == module.RANK

    def __reduce__(self) -> tuple[Any, ...]:
        return compiled_from_source, (self.source,)

    @property
    def source(self) -> str:
        return source_of(self.module)

    @property
    def normal(self) -> Normal:
        """The mean and standard deviation of a model that `is_normal`."""
        assert self.kernel.NORMAL is not None
        return self.kernel.NORMAL

    def link_response(self, name: str, values: Any) -> Any:
        """A response on the scale over which integrals run."""
        return values if self.discrete else link(values, *self.spec.response[name][:2])

    def unlink_response(self, name: str, values: Array) -> Array:
        """The inverse of `link_response`."""
        return values if self.discrete else unlink(values, *self.spec.response[name][:2])[0]

    def log_atoms(self, eta: Eta, row: Row, order: int) -> dict[float, Array]:
        """The jet of the log-probability of each point mass, in the order of their places."""
        places = [place for place in self.kernel.ATOMS or () if place is not None]
        if len(places) < len(self.kernel.ATOMS or ()):
            raise FitError(
                "Draws and tail probabilities need each point mass to be at a number, as in "
                "y = 0. Shift the response so that it is."
            )
        rows = {x: {**row, self.responses[0]: np.full((1, 1), x)} for x in sorted(places)}
        return {x: self.kernel.log_density(eta, at, order) for x, at in rows.items()}

    def density(self, eta: Eta, row: Row) -> Density:
        """The distribution of each row, on the scale over which integrals run."""
        linked = {name: self.link_response(name, row[name]) for name in self.responses}
        terms, edged = self.kernel.linked_log_density, self.kernel.EDGED
        terms = self._between_atoms if self.has_atom else terms
        return Density(terms, eta, {**row, **linked}, self.responses[0], edged, self.lowest)

    def _between_atoms(self, eta: Eta, row: Row, order: int) -> Array:
        """The linked log-density of the continuous part, even at a node that hits a point mass."""
        name = self.responses[0]
        x = row[name]
        hit = np.isin(self.unlink_response(name, x), np.array(self.kernel.ATOMS, float))
        beside = np.where(hit, x + _BESIDE * (1 + np.abs(x)), x)
        return self.kernel.linked_log_density(eta, {**row, name: beside}, order)


@cache
def compiled_from(module: ModuleType) -> Compiled:
    return Compiled(module)


def compiled_from_source(source: str) -> Compiled:
    return compiled_from(module_from(source))
