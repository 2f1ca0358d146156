"""The functions of the parameters in a generated module: interests, constraints and priors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from symhoa.data.samples import Array
from symhoa.likelihood.modules import module_from, source_of
from symhoa.numerics.arrays import Derivatives
from symhoa.numerics.chain import Differentiable


class Entry(NamedTuple):
    """A function as a module lists it."""

    #: Gives a value, and its gradient and Hessian in the ``inputs``.
    function: Differentiable
    #: The parameters or coefficients on which it depends.
    inputs: Sequence[str]
    #: Its own arguments, such as a probability.
    arguments: Sequence[str]
    #: The constants and covariates that it reads.
    given: Sequence[str]
    range: tuple[float, float]
    #: Whether each call takes a quadrature or a sum, and so is costly.
    numerical: bool = False
    #: A sentence on when the function exists, if it does not always.
    exists: str = ""


@dataclass(frozen=True)
class Generated:
    """One of a module's interests, with values for its arguments and for what it is given."""

    _module: ModuleType
    _key: str
    entry: Entry
    #: Each argument, covariate and constant is a number, or has a value for each of a batch.
    arguments: Sequence[Any] = ()
    given: Mapping[str, Any] = field(default_factory=dict)

    @property
    def inputs(self) -> Sequence[str]:
        return self.entry.inputs

    @property
    def numerical(self) -> bool:
        return self.entry.numerical

    @property
    def count(self) -> int | None:
        """The length of the batch along which the function varies, if it does."""
        return next((len(x) for x in (*self.arguments, *self.given.values()) if np.ndim(x)), None)

    def at(self, arguments: Sequence[Any], given: Mapping[str, Any]) -> "Generated":
        return replace(self, arguments=arguments, given=given)

    def take(self, index: Array) -> "Generated":
        """The function for some members of that batch."""
        if self.count is None:
            return self
        return self.at(
            [x[index] if np.ndim(x) else x for x in self.arguments],
            {name: x[index] if np.ndim(x) else x for name, x in self.given.items()},
        )

    def __call__(self, inputs: Sequence[Array]) -> Derivatives:
        return self.entry.function(inputs, self.arguments, self.given)

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (source_of(self._module), self._key, self.arguments, self.given)


def interests_of(module: ModuleType) -> dict[str, Generated]:
    """Each function in a model's module, or in a module of expressions."""
    return {key: Generated(module, key, Entry(**one)) for key, one in module.INTERESTS.items()}


def _restore(
    source: str, key: str, arguments: Sequence[Any], given: Mapping[str, Any]
) -> Generated:
    return interests_of(module_from(source))[key].at(arguments, given)
