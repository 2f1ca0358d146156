"""An odds ratio for pain graded none, mild or severe, from a made-up trial of 24 patients."""

from pathlib import Path

import symhoa

data = {"y": [0, 1, 2] * 2, "treated": [0, 0, 0, 1, 1, 1], "patients": [2, 4, 6, 6, 4, 2]}
spec = Path(__file__).parent / "ordinal.toml"
fit = symhoa.fit(spec, data, formulas="eta ~ treated", weights="patients")
print(fit.interval("exp(eta[treated])"))
print(fit.interval("survival(1)", at={"treated": 1}))  # the chance of severe pain
