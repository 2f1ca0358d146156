"""The interests, constraints and priors of a generated module."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from types import ModuleType
from typing import Any

import numpy as np

from symhoa.data.samples import Array
from symhoa.likelihood.kernel import module_from, source_of


@dataclass(frozen=True)
class Generated:
    """A function in a generated module's INTERESTS, with its arguments and constants."""

    module: ModuleType
    key: str
    #: Each argument, covariate and constant is a number, or has a value for each of a batch.
    arguments: Sequence[Any]
    given: Mapping[str, Any]

    @property
    def inputs(self) -> list[str]:
        return list(self.module.INTERESTS[self.key]["inputs"])

    @property
    def condition(self) -> str:
        """A sentence on when the function exists, if the module gives one."""
        return str(self.module.INTERESTS[self.key].get("exists") or "")

    @property
    def numerical(self) -> bool:
        """Whether each call takes a quadrature or a sum, and so is costly."""
        return bool(self.module.INTERESTS[self.key].get("numerical", False))

    @property
    def count(self) -> int | None:
        """The length of the batch along which the function varies, if it does."""
        return next((len(x) for x in (*self.arguments, *self.given.values()) if np.ndim(x)), None)

    def take(self, index: Array) -> "Generated":
        """The function for some members of that batch."""
        if self.count is None:
            return self
        return replace(
            self,
            arguments=[x[index] if np.ndim(x) else x for x in self.arguments],
            given={name: x[index] if np.ndim(x) else x for name, x in self.given.items()},
        )

    def __call__(self, inputs: Sequence[Array]) -> tuple[Array, Array, Array]:
        return self.module.INTERESTS[self.key]["function"](inputs, self.arguments, self.given)

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (source_of(self.module), self.key, self.arguments, self.given)


def interests_of(module: ModuleType) -> Mapping[str, Mapping[str, Any]]:
    """The entry of each function in a model's module, or in a module of expressions."""
    return dict(module.INTERESTS)


def _restore(source: str, *fields: Any) -> Generated:
    return Generated(module_from(source), *fields)
