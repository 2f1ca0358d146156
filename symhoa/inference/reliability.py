"""Where r* is not to be trusted. The cutoffs come from ``benchmarks/warning_rates.py``.

A large correction is not in itself a bad sign: it is about 1 for the mean of two normal
observations or for σ in a regression, where r* is close to exact.
"""

import numpy as np

from symhoa.data.samples import Array
from symhoa.inference.rstar import Pivots
from symhoa.inference.scalar import Scalar

#: Beyond this, r* - r is as large as the z that it corrects, and the expansion has given way.
_LARGEST_CORRECTION = 1.5
#: A likelihood is rugged if this share of its rows curve upwards in some parameter. Its information
#: can then be nearly singular, which inflates q, so r* may exceed r in size only by the second.
_RUGGED, BOLD_CORRECTION = 0.2, 0.6
#: r* knows nothing of another maximum. One matters if its ℓ is within this of the estimate's,
#: which puts it inside a 99.8% confidence set.
_RIVAL = 5.0


def unreliable(scalar: Scalar, cases: Array, pivots: Pivots) -> Array:
    """Whether r* exists but is doubtful, at some points with these pivots."""
    estimate, sets, correction = scalar.estimate, scalar.sets[cases], pivots.correction
    doubtful = np.abs(correction) > _LARGEST_CORRECTION
    if (bolder := correction * np.sign(pivots.r) > BOLD_CORRECTION).any():
        shares = estimate.likelihood.convex_shares(estimate.best.u[sets[bolder]], sets[bolder])
        if shares is not None:
            doubtful[bolder] |= shares.max(axis=1) >= _RUGGED
    if modes := estimate.maximum.modes:
        top = estimate.best.value
        rivalled = [one for one, others in modes.items() if top[one] - others.value.max() < _RIVAL]
        doubtful |= np.isin(sets, rivalled)
    return doubtful & np.isfinite(correction)
