"""The share of patients who never relapse, from made-up times in months."""

from pathlib import Path

import symhoa

relapses = [2.1, 3.4, 4.0, 5.2, 6.6, 7.1, 8.8, 10.3, 13.5, 17.0]
still_well = [9.0, 15.0, 24.0, 31.0, 36.0, 40.0, 42.0, 48.0]
data = {"y": relapses + still_well, "relapsed": [1] * len(relapses) + [0] * len(still_well)}

fit = symhoa.fit(Path(__file__).parent / "cure_fraction.toml", data, event="relapsed")
print(fit.interval("cured"))
print(fit.interval("survival(12)"))
