"""The age by which 10% of ball bearings fail, and how often each interval misses it."""

from pathlib import Path

import symhoa

fit = symhoa.fit("weibull", Path(__file__).parent / "data" / "bearings.csv")
print(fit)
for method in ("wald", "r", "rstar"):
    print(fit.interval("b10", method=method))
print(fit.calibrate("b10", replicates=10_000, seed=1))
