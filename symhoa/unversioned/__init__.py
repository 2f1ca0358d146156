"""Open pickles from before there were pickle formats (see `symhoa.stored`).

Those hold the internals of release 0.1.0, and name its modules. An import hook answers for the
modules, with inert stand-ins for their classes. When a public object has received its old state,
it reads from the stand-ins what the user gave, and becomes today's object for the same input.
Results need none of this, since their classes have kept their names and fields.
"""

import importlib
import sys
from collections import namedtuple
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

#: The packages that are gone, with all their modules; and the modules gone from other packages.
_PACKAGES = ("symhoa.analysis", "symhoa.spec", "symhoa.formulas", "symhoa.derive")
_MODULES = {
    "symhoa": "model",
    "symhoa.data": "cells coding factors formula frames layout sample selection table transforms",
    "symhoa.inference": "compiled coordinates covariance diagnosis estimate layout likelihood "
    "maximum predictor solution",
}
#: Named tuples that are read by field. Old protocols also need them to be tuples.
_TUPLES = {
    "Coded": "codes levels",
    "Domain": "low high discrete",
    "Grid": "names columns lines where unit style notes",
    "Limits": "low high",
    "Selection": "sample kept faults dropped notes",
    "Style": "decimal delimiter marks",
}
_PUBLIC = ("CovarianceTest", "Derivation", "Fit", "Fits", "Model", "Table")


def is_gone(module: str) -> bool:
    """Whether a module's name is one of the old ones, which no module of today may take."""
    package, _, name = module.rpartition(".")
    return module in _PACKAGES or package in _PACKAGES or name in _MODULES.get(package, "").split()


class OldModules:
    """The import hook. It comes last, so it is asked only for what does not exist."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self, is_package=name in _PACKAGES) if is_gone(name) else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = lambda name: _old_member(module.__name__, name)
        if module.__name__ == "symhoa.analysis.fits":
            # Only a fit holds a design, whose old module's name now belongs to a package.
            design = importlib.import_module("symhoa.data.design")
            vars(design).update(Design=StandIn, _Recipe=StandIn)


class StandIn:
    """Keeps whatever a pickle gives it: ``arguments`` for a call, and attributes for a state."""

    arguments: tuple[Any, ...]

    def __new__(cls, *arguments: Any) -> "StandIn":
        self = super().__new__(cls)
        self.arguments = arguments
        return self

    def __setstate__(self, state: Any) -> None:
        # A class with slots has a pair of dicts for its state.
        for part in state if isinstance(state, tuple) else [state]:
            vars(self).update(part or {})


def _old_member(module: str, name: str) -> Any:
    if name.startswith("__"):
        raise AttributeError(name)
    if module == "symhoa.spec.functions":  # SymPy rebuilds these, so they must be real
        return getattr(importlib.import_module("symhoa.compiler.spec.functions"), name)
    if name in _TUPLES:
        return namedtuple(name, _TUPLES[name])
    if name not in _PUBLIC:
        return StandIn

    def become(self: Any, state: Any) -> None:
        from symhoa.unversioned.migrations import MIGRATIONS

        new = MIGRATIONS[name](state)
        object.__setattr__(self, "__class__", type(new))  # some of them are frozen
        vars(self).update(vars(new))

    return type(name, (getattr(sys.modules["symhoa"], name),), {"__setstate__": become})


def install() -> None:
    """Add the hook, once."""
    if not any(isinstance(finder, OldModules) for finder in sys.meta_path):
        sys.meta_path.append(OldModules())
