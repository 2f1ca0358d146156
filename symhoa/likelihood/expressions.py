"""The interests, constraints and priors of a generated module."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any

from symhoa.data.samples import Array
from symhoa.likelihood.kernel import module_from, source_of


@dataclass(frozen=True)
class Generated:
    """A function in a generated module's INTERESTS, with its arguments and constants."""

    module: ModuleType
    key: str
    arguments: Sequence[float]
    given: Mapping[str, Any]

    @property
    def inputs(self) -> list[str]:
        return list(self.module.INTERESTS[self.key]["inputs"])

    def __call__(self, inputs: Sequence[Array]) -> tuple[Array, Array, Array]:
        return self.module.INTERESTS[self.key]["function"](inputs, self.arguments, self.given)

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (source_of(self.module), self.key, self.arguments, self.given)


def _restore(source: str, *fields: Any) -> Generated:
    return Generated(module_from(source), *fields)
