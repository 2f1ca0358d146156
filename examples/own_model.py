"""A nonlinear regression for calcium uptake, from its spec to a module that can be shipped.

Writes uptake.tex and shipped/uptake.py in the current directory.
"""

from pathlib import Path

import symhoa

here = Path(__file__).parent
model = symhoa.load_spec(here / "uptake.toml")
print(model.check())
Path("uptake.tex").write_text(model.derive().latex(standalone=True), encoding="utf-8")
module = model.generate("shipped")

# From here on neither the spec nor SymPy is needed.
fit = symhoa.fit(module, here / "data" / "calcium.csv")
print(fit)
print(fit.interval("half_time"))
