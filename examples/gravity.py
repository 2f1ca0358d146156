"""Eight series of measurements of gravity, each with its own variance: are the means equal?"""

from pathlib import Path

import symhoa

fit = symhoa.fit(
    "normal",
    Path(__file__).parent / "data" / "gravity.csv",
    columns={"y": "g"},
    formulas=["mu ~ C(series)", "log(sigma) ~ C(series)"],
)
print(fit.joint_test(null=["mu ~ 1"]))
print(fit.joint_test(null=["sigma ~ 1"]))
