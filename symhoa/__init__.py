"""Higher-order likelihood inference, compiled from symbols.

Names are imported on first use, so that a catalogue model or a shipped module never loads SymPy.
"""

import importlib
import importlib.util
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from symhoa.errors import DataError, FitError, SpecError, SymhoaError, SymhoaWarning
from symhoa.version import VERSION

if TYPE_CHECKING:
    from symhoa.api.covariance import covariance_test
    from symhoa.api.entry import fit, fit_many, set_threads, simulate
    from symhoa.api.model import Model, load_spec
    from symhoa.data.read.table import read_table

__version__ = VERSION
__all__ = [
    "DataError",
    "FitError",
    "Model",
    "SpecError",
    "SymhoaError",
    "SymhoaWarning",
    "covariance_test",
    "fit",
    "fit_many",
    "load_spec",
    "read_table",
    "set_threads",
    "simulate",
]

_HOMES = {
    "covariance_test": "api.covariance",
    "read_table": "data.read.table",
    **dict.fromkeys(("fit", "fit_many", "set_threads", "simulate"), "api.entry"),
    **dict.fromkeys(("Model", "load_spec"), "api.model"),
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'symhoa' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"symhoa.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


def _adopt(name: str) -> None:
    """In a checkout, ``generated`` and ``templates`` lie beside this package, not inside it."""
    inside, beside = (folder / name / "__init__.py" for folder in Path(__file__).parents[:2])
    if not inside.exists() and (
        spec := importlib.util.spec_from_file_location(f"symhoa.{name}", beside)
    ):
        globals()[name] = sys.modules[spec.name] = importlib.util.module_from_spec(spec)


_adopt("generated")
_adopt("templates")
