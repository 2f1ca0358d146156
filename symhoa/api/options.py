"""Check the plain arguments that users pass."""

import operator
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from symhoa.compiler.spec.record import normal_text
from symhoa.data.samples import Array
from symhoa.data.select import finite_number
from symhoa.errors import SpecError, listing, quote, suggest
from symhoa.inference.question import METHODS, TAILS
from symhoa.limits import check_simulation
from symhoa.numerics.blocks import thread_count

if TYPE_CHECKING:
    from symhoa.inference.simulation.jobs import Job

T = TypeVar("T")

#: Methods that may simulate, and so are for a single fit; and the statistic that each starts from.
_SIMULATING = {"auto": "rstar", "bootstrap": "r"}
#: The bootstrap's seed unless another is given, so that the same data give the same answer.
_DEFAULT_SEED = 0


def as_mapping(value: Any, option: str) -> dict[str, Any]:
    """A dict by normalised names. A data frame gives its columns as arrays."""
    if hasattr(value, "columns"):
        value = {name: value[name].to_numpy() for name in value.columns}
    if value is not None and not isinstance(value, Mapping):
        raise SpecError(f"{option}: give a dict of names and values, not {quote(value)}.")
    return {normal_text(str(name)): item for name, item in (value or {}).items()}


def as_list(value: Any) -> list[Any]:
    """Take one string or expression for a list of one."""
    if value is None:
        return []
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def whole_number(value: Any, name: str, least: int) -> int:
    try:
        if (number := operator.index(value)) >= least:
            return number
    except TypeError:
        pass
    raise SpecError(f"{name} must be a whole number, at least {least}, not {quote(value)}.")


def generator(seed: Any) -> np.random.Generator:
    return np.random.default_rng(None if seed is None else whole_number(seed, "seed", 0))


def one_of(value: Any, choices: Collection[str], what: str) -> str:
    """``what`` has its article, as in "a method"."""
    if not isinstance(value, str) or value not in choices:
        raise SpecError(f"{quote(value)} is not {what}. {suggest(value, choices)}")
    return value


@dataclass(frozen=True)
class Simulation:
    """How many replicates to run, and where. None stands for each default."""

    replicates: int | None = None
    seed: int | None = None
    workers: int | None = None
    executor: Any = None
    progress: bool | None = None

    def __post_init__(self) -> None:
        for name, least in (("replicates", 1), ("seed", 0), ("workers", 1)):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, whole_number(value, name, least))
        if self.replicates is not None:
            check_simulation(1, self.replicates)
        if self.executor is not None and not hasattr(self.executor, "submit"):
            raise SpecError("executor: give a concurrent.futures executor or a Dask client.")

    @property
    def fixed_seed(self) -> int:
        """The seed of an answer that must be repeatable."""
        return _DEFAULT_SEED if self.seed is None else self.seed

    def batches(self, job: "Job[T]", replicates: int, seed: int) -> Iterator[T]:
        """The result of each of a job's batches, in order."""
        from symhoa.inference.simulation.study import run_study

        workers = self.workers or thread_count()
        return run_study(job, replicates, seed, workers, self.executor, self.progress)


def simulation_of(keywords: Mapping[str, Any]) -> Simulation:
    """The keywords that a method of a fit did not name, which must be those of a `Simulation`."""
    for name in keywords.keys() - (known := Simulation.__annotations__):
        raise TypeError(
            f"There is no argument {name}=. A covariate's value goes in at={{...}}, the confidence "
            f"in level=, and a side in alternative=. Simulation takes {listing(known)}."
        )
    return Simulation(**keywords)


class Options(NamedTuple):
    """How a question about scalar interests is to be answered."""

    method: str
    level: float
    alternative: str
    simulation: Simulation

    @property
    def may_simulate(self) -> bool:
        return self.method in _SIMULATING

    @property
    def statistic(self) -> str:
        """The asymptotic statistic that the method uses, or starts from."""
        return _SIMULATING.get(self.method, self.method)

    @property
    def sought(self) -> Array:
        """Which of the lower and upper limits are not simply the end of the range."""
        return np.array([self.alternative != "less", self.alternative != "greater"])

    @property
    def tail(self) -> float:
        """The probability beyond each of those limits."""
        return (1 - self.level) / (1 if TAILS[self.alternative] else 2)


def check_options(
    method: Any,
    level: Any = 0.95,
    alternative: Any = "two-sided",
    simulation: Mapping[str, Any] | None = None,
) -> Options:
    """Without the keywords for a ``simulation``, a method that may need one is refused."""
    if not 0 < (level := finite_number(level, "The level")) < 1:
        raise SpecError(f"The level must be between 0 and 1, such as 0.95, not {level:g}.")
    one_of(alternative, TAILS, "an alternative")
    if simulation is None and method in tuple(_SIMULATING):
        raise SpecError(
            f"method={method!r} is for the intervals and tests of a single fit. Use 'rstar' here."
        )
    one_of(method, METHODS if simulation is None else (*_SIMULATING, *METHODS), "a method")
    return Options(method, level, alternative, simulation_of(simulation or {}))
