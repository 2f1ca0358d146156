"""Put a question to a fit, and issue the answer's warnings from the user's own line."""

import sys
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Concatenate, ParamSpec, TypeVar

import numpy as np

from symhoa.api import wording
from symhoa.api.fitting.fitted import Fitted, suitable_blas
from symhoa.errors import SymhoaWarning
from symhoa.report.progress import progress
from symhoa.report.results import Result
from symhoa.solve.estimate import HigherMaximum, refitting

P = ParamSpec("P")
R = TypeVar("R", bound=Result)

_PACKAGE = str(Path(__file__).parents[1])


def answer(
    question: Callable[Concatenate[Fitted, P], R], fitted: Fitted, *args: P.args, **kwargs: P.kwargs
) -> R:
    """A question's result. If profiling finds a higher maximum, it is asked again from there."""
    with np.errstate(all="ignore"), suitable_blas(fitted.problem), progress("Solving"):
        try:
            result = question(fitted, *args, **kwargs)
        except HigherMaximum as higher:
            result, used = refitting(
                fitted.estimate.refitted(higher),
                lambda estimate: question(Fitted(fitted.problem, estimate), *args, **kwargs),
            )
            trouble = wording.refitted(used, fitted.estimate)
            trouble += wording.higher_elsewhere(used) if used.beaten[0] else []
            result = replace(result, warnings=tuple(dict.fromkeys([*trouble, *result.warnings])))
    return announced(result)


def warn(messages: Sequence[str]) -> None:
    """Warn from the first frame outside symhoa, and outside NumPy's `errstate` wrapper."""
    if not messages:
        return
    level, frame = 2, sys._getframe(1)
    while frame.f_back and any(part in frame.f_code.co_filename for part in (_PACKAGE, "numpy")):
        level, frame = level + 1, frame.f_back
    for message in messages:
        warnings.warn(message, SymhoaWarning, level)


def announced(result: R) -> R:
    """The result, once its warnings have been issued."""
    warn(result.warnings)
    return result
