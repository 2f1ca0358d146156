"""What the inference returns: frozen records that print themselves and convert to plain data.

From `symhoa.fit` the numbers are floats. From `symhoa.fit_many` they are arrays with an entry for
each data set, NaN where ``status`` says that there is no answer.

Each is imported on first use, since making its class takes a millisecond or two.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from symhoa.report.base import Result, ScalarResult
    from symhoa.report.monte_carlo import MonteCarlo
    from symhoa.report.results.calibration import Calibration
    from symhoa.report.results.check import Check
    from symhoa.report.results.coefficients import Coefficients, Contrasts
    from symhoa.report.results.comparison import Comparison
    from symhoa.report.results.curve import Curve, Prediction
    from symhoa.report.results.interval import Interval
    from symhoa.report.results.joint import JointTest
    from symhoa.report.results.profile import ProfileLikelihood
    from symhoa.report.results.random_effects import RandomEffects
    from symhoa.report.results.residuals import Residuals
    from symhoa.report.results.scalar_test import Test
    from symhoa.report.results.significance import Significance
    from symhoa.report.results.summary import Summary
    from symhoa.report.results.terms import Terms

__all__ = [
    "Calibration",
    "Check",
    "Coefficients",
    "Comparison",
    "Contrasts",
    "Curve",
    "Interval",
    "JointTest",
    "MonteCarlo",
    "Prediction",
    "ProfileLikelihood",
    "RandomEffects",
    "Residuals",
    "Result",
    "ScalarResult",
    "Significance",
    "Summary",
    "Terms",
    "Test",
]

#: The file of each result that is not named after it.
_HOMES = {
    "Contrasts": "results.coefficients",
    "JointTest": "results.joint",
    "MonteCarlo": "monte_carlo",
    "Prediction": "results.curve",
    "ProfileLikelihood": "results.profile",
    "RandomEffects": "results.random_effects",
    "Result": "base",
    "ScalarResult": "base",
    "Test": "results.scalar_test",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    home = _HOMES.get(name, f"results.{name.lower()}")
    globals()[name] = getattr(importlib.import_module(f"symhoa.report.{home}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
