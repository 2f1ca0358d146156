"""Run a generated module from its source, and get that source back."""

import builtins
import inspect
import linecache
import symtable
from functools import lru_cache
from types import ModuleType

#: So many sources are remembered, so that a worker which is sent a model again does not rerun it.
_KEPT_MODULES = 256


@lru_cache(maxsize=_KEPT_MODULES)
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


def undefined_names(module: ModuleType) -> set[str]:
    """The names that a module's functions use and that it does not define."""
    scopes = symtable.symtable(source_of(module), "module", "exec").get_children()
    used = {s.get_name() for scope in scopes for s in scope.get_symbols() if s.is_global()}
    return used - {*dir(module), *dir(builtins)}
