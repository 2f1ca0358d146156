"""A generated module as the runtime sees it."""

import inspect
import linecache
from collections.abc import Mapping, Sequence
from functools import cache, lru_cache
from types import ModuleType
from typing import Any

from symhoa.compiler.spec.record import read_keys
from symhoa.errors import SpecError
from symhoa.numerics.links import link
from symhoa.numerics.quadrature import Density
from symhoa.version import MODULE_FORMAT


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
        #: Whether one observation is from a full exponential family.
        self.full_family: bool = len(self.spec.parameters) == module.RANK

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (source_of(self.module),)

    def link_response(self, name: str, values: Any) -> Any:
        """A response on the scale over which integrals run."""
        return values if self.discrete else link(values, *self.spec.response[name][:2])

    def density(self, eta: Sequence[Any], row: Mapping[str, Any]) -> Density:
        """The distribution of each row, on that scale."""
        linked = {name: self.link_response(name, row[name]) for name in self.responses}
        module = self.module
        return Density(module.linked_terms, eta, {**row, **linked}, self.responses[0], module.EDGED)


@cache
def compiled_from(module: ModuleType) -> Compiled:
    return Compiled(module)


@lru_cache(maxsize=256)
def module_from(source: str) -> ModuleType:
    """Run generated source as a module."""
    module = ModuleType("symhoa_generated")
    path = f"<symhoa {hash(source):x}>"
    linecache.cache[path] = len(source), None, source.splitlines(keepends=True), path
    exec(compile(source, path, "exec"), module.__dict__)
    module.__dict__["__source__"] = source
    return module


def source_of(module: ModuleType) -> str:
    return getattr(module, "__source__", None) or inspect.getsource(module)


def _restore(source: str) -> Compiled:
    return compiled_from(module_from(source))
