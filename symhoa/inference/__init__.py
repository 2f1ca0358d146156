"""The statistics, one to a file, and the sets and tests that come from them. No SymPy.

Arrays have a leading batch axis. ``u`` is a point in working coordinates, and ``sets`` says
which data set each element of a batch belongs to. Floating-point warnings are silenced by the
callers in `symhoa.api`: here a NaN is a status, and never an error.
"""

from symhoa.inference.batches import interest_sets, interest_tests
from symhoa.inference.intervals import (
    ConfidenceSets,
    confidence_sets,
    median_unbiased,
    profile_grid,
)
from symhoa.inference.limiting_model import in_the_limit
from symhoa.inference.lugannani_rice import lugannani_rice
from symhoa.inference.pvalues import Tests, scalar_tests
from symhoa.inference.question import HIGHER_ORDER, METHODS, TAILS, Question
from symhoa.inference.rstar import Pivots
from symhoa.inference.scalar import Scalar
from symhoa.inference.solution_sets import solution_set

__all__ = [
    "HIGHER_ORDER",
    "METHODS",
    "TAILS",
    "ConfidenceSets",
    "Pivots",
    "Question",
    "Scalar",
    "Tests",
    "confidence_sets",
    "in_the_limit",
    "interest_sets",
    "interest_tests",
    "lugannani_rice",
    "median_unbiased",
    "profile_grid",
    "scalar_tests",
    "solution_set",
]
