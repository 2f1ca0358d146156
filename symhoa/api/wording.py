"""What a status means for the user, in words."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from symhoa.data.samples import Array
from symhoa.inference import statuses as status_of
from symhoa.inference.intervals import ConfidenceSets
from symhoa.inference.pvalues import Tests
from symhoa.inference.question import HIGHER_ORDER
from symhoa.inference.reliability import BOLD_CORRECTION
from symhoa.inference.rstar import Pivots
from symhoa.solve.diagnosis import CONVERGED, Diagnosis
from symhoa.solve.estimate import Estimate

SPIKED = "The likelihood rises without bound elsewhere. The estimate is its highest local maximum."
SURPASSED = (
    "The search met higher values of the likelihood elsewhere, but no maximum among them. The "
    "estimate is the highest local maximum that was found; to look further, give start=."
)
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
IRREGULAR_R = (
    "The maximum is not regular, so r may be far from normal. method='bootstrap' allows for that."
)
UNDEFINED_AT = (
    "r* is undefined at {count} of the values, where the constrained maximum is not regular."
)
OUTSIDE_SUPPORT = (
    "A new observation falls outside the fitted support more often than this level allows, so a "
    "limit is left open. Use a lower level."
)
UNTRUNCATED = "The new observation is from the whole distribution, without the data's truncation."
TYPICAL_CLUSTER = (
    "This is for a typical cluster, whose random effects are 0; not over all clusters."
)
MIRRORED = (
    "The p-value of {name} comes from a mirror image of the estimate: the same fit with its labels "
    "swapped, which the interval leaves out. To rule it out, narrow a domain, as to 'positive'."
)
JUMPED = "The statistic jumps at the {side} limit, so that tail's error is not the nominal one."

_SIDES = ("lower", "upper")


def no_answer(status: str, hypothesis: str, diagnosis: Diagnosis | None = None) -> str:
    """Why a method gave no statistic for a hypothesis."""
    if diagnosis is not None and status == diagnosis.status:
        return diagnosis.message
    if status == status_of.NULL_BOUNDARY:
        return (
            f"Under {hypothesis} the likelihood rises towards a boundary or infinity, where "
            "higher-order approximations do not exist. method='bootstrap' does not need them."
        )
    if status == status_of.UNATTAINABLE:
        return (
            f"No parameter values were found that satisfy {hypothesis}. Check that it is "
            "possible in the model."
        )
    if status == status_of.BROKEN_LINE:
        return (
            f"The tangent exponential model does not reach from the estimate to {hypothesis}, so "
            "the directional test does not exist for these data. Use method='bootstrap'."
        )
    if status == status_of.UNRELIABLE:
        return (
            f"The Lugannani-Rice formula is not a probability under {hypothesis}. Use "
            "method='rstar'."
        )
    if status == status_of.UNDEFINED:
        return f"The interest is undefined, or constant, for {hypothesis}."
    return (
        f"The search for the maximum under {hypothesis} failed. The profile likelihood, from "
        "profile(), shows how far it can be followed."
    )


def no_direction(status: str, hypothesis: str, estimate: Estimate) -> str:
    """Why a single fit has no directional test."""
    if not estimate.likelihood.can_tilt:
        return "The directional test is not available for this kind of likelihood."
    if status == status_of.FAILED:
        return "The directional integrand could not be followed to its end."
    return no_answer(status, hypothesis, estimate.diagnoses.get(0))


def lost_limits(found: ConfidenceSets, interest: str, diagnosis: Diagnosis | None) -> list[str]:
    """Why the first row lacks a limit, for each that it lacks."""
    lost = np.isnan(found.limits[0])
    if (
        diagnosis is not None
        and lost.any()
        and (found.limit_status[0, lost] == diagnosis.status).all()
    ):
        return [diagnosis.message]
    return [
        f"The {side} limit was not found. {no_answer(status, f'values of {interest} near it')}"
        for side, status, missing in zip(_SIDES, found.limit_status[0], lost)
        if missing
    ]


def shape_of_set(found: ConfidenceSets) -> list[str]:
    """What is unusual about the first row's set."""
    count = len(found.pieces_of(0))
    trouble = [f"The confidence set is {count} separate pieces."] * (count > 1)
    for side, status, limit in zip(_SIDES, found.limit_status[0], found.limits[0]):
        if status == status_of.OPEN or (np.isinf(limit) and status != status_of.ONE_SIDED):
            trouble.append(OPEN_ENDED.format(side=side))
        elif status == status_of.JUMP:
            trouble.append(JUMPED.format(side=side))
    if found.multimodal and np.isfinite(found.pivots.correction).any():
        return [*trouble, PIECES_FROM_R]
    return trouble + doubts(found.pivots.at(found.limit_status == status_of.UNRELIABLE))


def why_bootstrap(statuses: Array, diagnosis: Diagnosis | None) -> str:
    """Why ``method="auto"`` left r*, given the status of each answer that it lacked."""
    if diagnosis is not None:
        cause = f"r* does not exist, since the maximum is not regular ({diagnosis.status})"
    elif (statuses == status_of.NULL_BOUNDARY).all():
        cause = "r* does not exist where the constrained maximum is on a boundary or at infinity"
    else:
        cause = "The search failed for a constrained maximum at which r* exists"
    return f"{cause}, so the bootstrap is used there."


def refitted(used: Estimate, given: Estimate) -> list[str]:
    """Say so if an answer is from a higher maximum than the one that it was ``given``."""
    return [
        "Profiling found a higher maximum than the fit's, and this answer is measured from there. "
        "To fit that maximum, give start= values near this answer's estimate."
    ] * (used.refits > given.refits)


def higher_elsewhere(estimate: Estimate) -> list[str]:
    """What is known of higher values than a single fit's maximum."""
    diverges = estimate.maximum.surpassed.get(0)
    if diverges is None and not estimate.beaten[0]:
        return []
    return [SPIKED if diverges else SURPASSED]


def phi_notes(found: ConfidenceSets | Tests) -> tuple[str, ...]:
    return (found.phi_note,) if found.phi_note else ()


def kinks(estimate: Estimate, method: str) -> list[str]:
    return [KINKED] * (method in HIGHER_ORDER and not estimate.likelihood.is_smooth)


def caveats(estimate: Estimate, method: str) -> list[str]:
    """Why a method may be less accurate than usual for a single fit."""
    return kinks(estimate, method) + [IRREGULAR_R] * (method == "r" and not estimate.regular[0])


def doubts(flagged: Pivots) -> list[str]:
    """Why r* is distrusted, given the pivots at the points where it is."""
    if not flagged.r.size:
        return []
    if not flagged.agrees.all():
        cause = "q and r disagree in sign"
    elif (largest := np.abs(flagged.correction).max()) > BOLD_CORRECTION:
        cause = f"The correction r* - r is {largest:.2f}, too large to trust for this likelihood"
    else:
        cause = "The likelihood has another maximum nearly as high, of which r* takes no account"
    return [f"{cause}, so r* may be inaccurate here. Compare it with method='bootstrap'."]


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
