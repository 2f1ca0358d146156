"""Issue warnings so that they point at the user's own line."""

import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TypeVar

from symhoa.errors import SymhoaWarning
from symhoa.report.results import Result

R = TypeVar("R", bound=Result)

_PACKAGE = str(Path(__file__).parents[1])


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
