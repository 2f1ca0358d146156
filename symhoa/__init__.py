"""Higher-order likelihood inference, compiled from symbols.

Names are imported on first use, so that a catalogue model or a shipped module never loads SymPy.
"""

import importlib
import importlib.util
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from symhoa import unversioned as _unversioned
from symhoa.errors import DataError, FitError, SpecError, SymhoaError, SymhoaWarning
from symhoa.version import VERSION

if TYPE_CHECKING:
    from symhoa.api.comparison import compare
    from symhoa.api.covariance import CovarianceTest, covariance_test
    from symhoa.api.entry import fit, fit_many, set_threads
    from symhoa.api.fit import Fit
    from symhoa.api.fits import Fits
    from symhoa.api.model import Model, load_spec
    from symhoa.api.simulation import simulate
    from symhoa.data.read.table import Table, read_table
    from symhoa.report.results import (
        Calibration,
        Check,
        Coefficients,
        Comparison,
        Contrasts,
        Curve,
        Interval,
        JointTest,
        MonteCarlo,
        Prediction,
        ProfileLikelihood,
        RandomEffects,
        Residuals,
        Significance,
        Summary,
        Terms,
        Test,
    )
    from symhoa.typeset.derivation import Derivation

__version__ = VERSION
__all__ = [
    "Calibration",
    "Check",
    "Coefficients",
    "Comparison",
    "Contrasts",
    "CovarianceTest",
    "Curve",
    "DataError",
    "Derivation",
    "Fit",
    "FitError",
    "Fits",
    "Interval",
    "JointTest",
    "Model",
    "MonteCarlo",
    "Prediction",
    "ProfileLikelihood",
    "RandomEffects",
    "Residuals",
    "Significance",
    "SpecError",
    "Summary",
    "SymhoaError",
    "SymhoaWarning",
    "Table",
    "Terms",
    "Test",
    "compare",
    "covariance_test",
    "fit",
    "fit_many",
    "load_spec",
    "read_table",
    "set_threads",
    "simulate",
]

#: The module that defines each name. Any other public name is a result.
_HOMES = {
    "compare": "api.comparison",
    "CovarianceTest": "api.covariance",
    "covariance_test": "api.covariance",
    "fit": "api.entry",
    "fit_many": "api.entry",
    "set_threads": "api.entry",
    "Fit": "api.fit",
    "Fits": "api.fits",
    "Model": "api.model",
    "load_spec": "api.model",
    "simulate": "api.simulation",
    "Table": "data.read.table",
    "read_table": "data.read.table",
    "Derivation": "typeset.derivation",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'symhoa' has no attribute {name!r}")
    home = importlib.import_module(f"symhoa.{_HOMES.get(name, 'report.results')}")
    globals()[name] = getattr(home, name)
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
_unversioned.install()
