"""The speed of fits with random effects: beside statsmodels, and as the clusters grow in number.

python benchmarks/clusters.py [CLUSTERS]
"""

import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from timing import DATA, duration, machine, peak_megabytes, seconds, show

import symhoa

SERIAL = {"correlation": "rho^distance(x)", "parameters": {"rho": "unit"}, "cluster": "g"}
#: A title, the model, the arguments of `fit`, and the interest.
JOBS: list[tuple[str, str, dict[str, Any], str]] = [
    ("random intercepts", "normal", {"formulas": "y ~ x + (1 | g)"}, "mu[x]"),
    ("random slopes", "normal", {"formulas": "y ~ x + (1 + x | g)"}, "mu[x]"),
    ("a serial correlation", "normal", {"formulas": "y ~ x", **SERIAL}, "mu[x]"),
    ("binomial, random intercepts", "binomial", {"formulas": "hits ~ x + (1 | g)"}, "p[x]"),
]


def beside_statsmodels() -> None:
    from statsmodels.formula.api import mixedlm

    rows = pd.read_csv(DATA / "sleep.csv")

    def ours() -> Any:
        formula = "Reaction ~ Days + (1 + Days | Subject)"
        return symhoa.fit("normal", rows, formulas=formula).interval("mu[Days]")

    def theirs() -> Any:
        with warnings.catch_warnings(action="ignore"):
            model = mixedlm("Reaction ~ Days", rows, groups="Subject", re_formula="~Days")
            return model.fit(reml=False)

    times = seconds(ours, 15), seconds(theirs, 15)
    header = ["symhoa: fit and r* interval", "statsmodels' MixedLM: fit", "ratio"]
    show("sleep.csv", header, [[*map(duration, times), f"{times[0] / times[1]:.2f}"]])


def clustered(count: int) -> pd.DataFrame:
    """Clusters of 3 to 8 rows, each with an intercept and a slope of its own."""
    rng = np.random.default_rng(0)
    g = np.arange(count).repeat(rng.integers(3, 9, count))
    x = (np.arange(len(g)) - np.searchsorted(g, g)) / 4
    eta = 0.5 * x + rng.normal(0, 0.7, count)[g] + rng.normal(0, 0.4, count)[g] * x
    y, hits = eta + rng.normal(0, 0.5, len(g)), rng.binomial(10, special.expit(eta))
    return pd.DataFrame({"g": g, "x": x, "y": y, "hits": hits, "m": 10})


def growth(count: int = 1000) -> None:
    def job(model: str, options: dict[str, Any], interest: str, size: int) -> Callable[[], Any]:
        data = clustered(size)
        return lambda: symhoa.fit(model, data, **options).interval(interest)

    def rows() -> Iterator[list[str]]:
        for title, model, options, interest in JOBS:
            cells = []
            for work in (job(model, options, interest, size) for size in (count, 10 * count)):
                cells += [duration(seconds(work, 1)), f"{peak_megabytes(work):,.1f} MB"]
            yield [title, *cells]

    header = [
        f"{what}, {size:,} clusters" for size in (count, 10 * count) for what in ("time", "memory")
    ]
    show("A fit and an r* interval", ["model", *header], rows())


if __name__ == "__main__":
    print(machine("statsmodels"))
    beside_statsmodels()
    growth(*map(int, sys.argv[1:]))
