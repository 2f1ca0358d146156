"""A trial that gave a treatment to three clinics of six. The data are simulated."""

from pathlib import Path

import symhoa

patients = Path(__file__).parent / "data" / "clinics.csv"
fit = symhoa.fit("normal", patients, formulas="score ~ treated + (1 | clinic)")
for method in ("wald", "r", "rstar"):
    print(fit.test("mu[treated]", 0, method=method))
print(fit.interval("mu[treated]"))
print(fit.interval("mu[sd(1|clinic)]^2 / (mu[sd(1|clinic)]^2 + sigma^2)"))
print(fit.random_effects())
