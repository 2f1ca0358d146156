"""Limits that stop a mistaken or hostile input quickly. All lie far above real use.

docs/limits.md lists each of them, and a test keeps the two in step.
"""

import ctypes
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from symhoa.errors import SpecError

# A spec.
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
#: Its values grow as the factorial of the order, and soon overflow.
POLYGAMMA_ORDER = 100
PARAMETERS = 30
COLUMNS = 30
NAMES = 500
NAME_CHARACTERS = 64
LAG = 1000
DERIVATION_SECONDS = 30.0

# A formula.
FORMULA_CHARACTERS = 20_000
FORMULA_BRACKETS = 30
#: Operations inside one another in a factor such as I(...).
FORMULA_DEPTH = 100
TERMS = 1_000
#: Factors in one interaction.
INTERACTION_ORDER = 8
#: Of poly() and bs().
DEGREE = 20
#: The df, or the number of knots, of bs().
SPLINE_COLUMNS = 200
DESIGN_COLUMNS = 200_000
#: Those that are stored, which in a sparse design are the ones that are not zero.
DESIGN_ENTRIES = 50_000_000
#: Coefficients that must be solved for together, because no grouping separates them.
DENSE_COEFFICIENTS = 2000
#: The coefficients of single groups times those that the groups share. A fit takes about 60 bytes
#: for each such pair.
CROSSED_PAIRS = 12_000_000
#: Rows that a correlation, or random effects that crossing or nesting, tie into one dense block.
DENSE_BLOCK = 1500
#: Random effects in one term such as (1 + x | g). Their parameters grow as the square.
CORRELATED_EFFECTS = 8

# A question.
CURVE_POINTS = 100_000

# Data.
WORKBOOK_BYTES = 2**30
SHEET_CELLS = 20_000_000
#: The sum of the frequencies. Beyond it, rounding in the log-likelihood is as large as r² / 2.
TOTAL_WEIGHT = 10**15

# Simulation.
REPLICATES = 100_000_000
#: In one simulated data set, where a row of weight 3 counts as three.
SIMULATED_ROWS = 10_000_000
#: Rows times replicates, where all are returned at once. They take 8 bytes each.
SIMULATED_VALUES = 250_000_000


def check_simulation(rows: float, replicates: int = 1, *, returned: bool = False) -> None:
    """Refuse a simulation that is too large, before any memory is taken for it.

    ``rows`` counts each row as often as its weight says. ``returned`` is for a caller that holds
    all the data sets at once, and not a batch at a time.
    """
    if rows > SIMULATED_ROWS:
        raise SpecError(
            f"A simulated data set would be over the limit of {SIMULATED_ROWS:,} rows, counting "
            "each as often as its weight says. Use fewer rows, or a method that does not simulate."
        )
    if replicates > REPLICATES:
        raise SpecError(f"replicates is over the limit of {REPLICATES:,}. Ask for fewer.")
    if returned and rows * replicates > SIMULATED_VALUES:
        raise SpecError(
            f"{replicates:,} data sets of {rows:,.0f} rows are over the limit of "
            f"{SIMULATED_VALUES:,} values. Simulate them in parts, each with its own seed."
        )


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
