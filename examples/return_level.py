"""The sea level that Port Pirie can expect to see passed once in 100 years."""

from pathlib import Path

import symhoa

data = Path(__file__).parent / "data" / "portpirie.csv"
fit = symhoa.fit("gev", data, columns={"y": "level"})
print(fit)

# The likelihood is skewed, so Wald's symmetric interval understates the risk.
for method in ("wald", "r", "rstar"):
    print(fit.interval("return_level(100)", method=method))

# Would a Gumbel distribution do?
print(fit.test("xi", 0))
