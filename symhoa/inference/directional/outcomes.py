"""The p-values and the status of each test of a vector hypothesis."""

import numpy as np
from scipy import special

from symhoa.data.samples import Array
from symhoa.inference.directional.joint import Joint
from symhoa.inference.statuses import BROKEN_LINE, UNRELIABLE, failure
from symhoa.solve.diagnosis import CONVERGED
from symhoa.solve.estimate import Estimate

#: A directional integral with a larger relative error than this is flagged.
_ROUGH_INTEGRAL = 1e-3


def joint_pvalues(joint: Joint) -> dict[str, Array]:
    """The p-values of a vector hypothesis, by the name of each test."""
    return {
        "likelihood ratio": special.chdtrc(joint.df, joint.w),
        "skovgaard": special.chdtrc(joint.df, joint.w_star),
        "directional": np.exp(joint.directional.log_p),
    }


def joint_statuses(estimate: Estimate, outcome: Array, joint: Joint) -> Array:
    """The status of each data set's test; ``outcome`` is that of its fit under the hypothesis."""
    status, can_tilt = estimate.statuses(), estimate.likelihood.can_tilt
    lost = (status == CONVERGED) & np.isnan(joint.directional.log_p if can_tilt else joint.w)
    status[lost] = failure(outcome[lost])
    status[joint.broken] = BROKEN_LINE
    status[(status == CONVERGED) & (joint.directional.error > _ROUGH_INTEGRAL)] = UNRELIABLE
    return status
