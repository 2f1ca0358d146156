"""Thirteen trials of the BCG vaccine: its mean effect, how much that varies, and a new trial's."""

from pathlib import Path

import symhoa

trials = Path(__file__).parent / "data" / "bcg.csv"
fit = symhoa.fit("meta", trials)
print(fit.interval("exp(mu)"))  # y is the log of a risk ratio
print(fit.interval("tau"))
print(fit.predict())
print(symhoa.fit("meta", trials, formulas="y ~ latitude").test("mu[latitude]", 0))
