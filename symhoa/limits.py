"""Limits that stop a mistaken or hostile input quickly. All lie far above real use."""

import ctypes
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from symhoa.errors import SpecError

SPEC_BYTES = 1_000_000
EXPRESSION_CHARACTERS = 100_000
#: Brackets, calls and powers inside one another, once definitions are written out.
NESTING = 50
#: Names, numbers and operations in an expression, once definitions are written out.
EXPRESSION_SIZE = 20_000
#: The size of a numeric exponent, and of a number inside a factorial.
EXPONENT = 1000
#: The size of an exponent whose base has no numeric factor.
SYMBOLIC_EXPONENT = 1_000_000
PARAMETERS = 30
COLUMNS = 30
NAMES = 500
LAG = 1000
DERIVATION_SECONDS = 30.0
#: Coefficients that must be solved for together, because no grouping separates them.
DENSE_COEFFICIENTS = 2000


class _OutOfTime(BaseException):
    """Not an `Exception`, so that no handler inside SymPy swallows it."""


@contextmanager
def bounded_work(task: str) -> Iterator[None]:
    """Turn symbolic work that runs too long or too deep into a `SpecError`.

    A timer thread interrupts the caller, so this works off the main thread and on Windows.
    """
    caller = ctypes.c_ulong(threading.get_ident())
    interrupt = ctypes.pythonapi.PyThreadState_SetAsyncExc
    timer = threading.Timer(DERIVATION_SECONDS, interrupt, (caller, ctypes.py_object(_OutOfTime)))
    timer.daemon = True
    try:
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
    except _OutOfTime:
        raise SpecError(
            f"{task} passed the limit of {DERIVATION_SECONDS:g} seconds. Simplify the expressions."
        ) from None
    except RecursionError:
        raise SpecError(f"{task} failed: the nesting is too deep. Simplify it.") from None
