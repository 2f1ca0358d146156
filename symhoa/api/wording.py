"""What a status means for the user, in words."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from symhoa.data.samples import Array
from symhoa.inference import statuses as answers
from symhoa.inference.rstar import LARGEST_CORRECTION, Pivots
from symhoa.solve.diagnosis import CONVERGED

REFITTED = (
    "Profiling found a higher maximum, so the model was fitted again from there. The estimates "
    "have changed."
)
SPIKED = "The likelihood rises without bound elsewhere. The estimate is its highest local maximum."
ROUNDED = (
    "Rounding error leaves only about {digits} digits in these answers. To regain the rest, "
    "rescale or centre the data."
)
OPEN_ENDED = (
    "The {side} limit is never reached: the set is open-ended, and runs to the edge of the domain."
)
MULTIMODAL = (
    "The likelihood has another local maximum nearly as high, so normal approximations are "
    "doubtful."
)
PIECES_FROM_R = (
    "The likelihood has several maxima within the set, where r* does not hold, so this set "
    "comes from r."
)
KINKED = "The log-density's second derivative jumps, so r* may not have its usual accuracy."
NO_W_STAR = "Skovgaard's w* is not given: its formula holds only in a full exponential family."
NO_DEPARTURE = "The estimate already satisfies the hypothesis, so every p-value is 1."
THIN = (
    "The hypothesis is large, each coefficient has few observations, and the model is not a full "
    "exponential family. The directional test can then be far from its level. Check it with "
    "calibrate()."
)
ROUGH_INTEGRAL = (
    "The directional integral could not be computed to three digits. Treat its p-value as rough."
)
IRREGULAR_R = "The maximum is not regular, so r may not be close to normal."


def no_answer(status: str, hypothesis: str) -> str:
    """Why a regular fit gave no statistic for a hypothesis."""
    if status == answers.NULL_BOUNDARY:
        return (
            f"Under {hypothesis} the likelihood rises towards a boundary or infinity, where "
            "higher-order approximations do not exist. If it stays bounded, method='r' answers."
        )
    if status == answers.UNATTAINABLE:
        return (
            f"No parameter values were found that satisfy {hypothesis}. Check that it is "
            "possible in the model."
        )
    if status == answers.BROKEN_LINE:
        return (
            f"The tangent exponential model does not reach from the estimate to {hypothesis}, so "
            "the directional test does not exist for these data. Use calibrate() for a bootstrap."
        )
    if status == answers.UNRELIABLE:
        return (
            f"The Lugannani-Rice formula is not a probability under {hypothesis}. Use "
            "method='rstar'."
        )
    return (
        f"The fit under {hypothesis} did not converge. Its maximum may be on the boundary of the "
        "support, or no parameter values may explain the data there."
    )


def doubts(pivots: Pivots) -> list[str]:
    """Reasons to distrust r* at some points."""
    usable, found = np.isfinite(pivots.correction), []
    if (usable & ~pivots.agrees).any():
        found.append(
            "q and r disagree in sign, so r* is not reliable here. Check it with calibrate()."
        )
    if (largest := np.abs(pivots.correction[usable]).max(initial=0)) > LARGEST_CORRECTION:
        found.append(
            f"The correction r* - r is as large as {largest:.2f}, too large to trust without a "
            "check. Use calibrate() to see how accurate r* is for these data."
        )
    return found


def tally(statuses: Array, what: str) -> list[str]:
    """One sentence that counts the data sets whose status is not the usual one."""
    unusual = statuses[statuses != CONVERGED]
    if not len(unusual):
        return []
    return [
        f"{len(unusual):,} of {len(statuses):,} {what} are not regular: {counted(unusual)}. See "
        ".status."
    ]


def counted(statuses: Iterable[str] | Counter[str]) -> str:
    return ", ".join(f"{count:,} {status}" for status, count in Counter(statuses).most_common())
