"""How often r* is flagged as unreliable, beside how often it is wrong.

    python benchmarks/warning_rates.py [--share 0.1]

The flag should be rare in the first table, and common in the second.
"""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from models import Setting, simulated
from timing import show

import symhoa

MIXTURE = str(Path(__file__).with_name("mixture.toml"))
#: A model, its setting, and the number of samples.
ACCURATE = [
    ("ar1", Setting({"alpha": 0, "rho": 0.5, "sigma": 1}, 15, "rho"), 4000),
    ("ar1", Setting({"alpha": 0, "rho": 0.9, "sigma": 1}, 15, "rho"), 4000),
    ("box_cox", Setting({"mu": 4, "sigma": 1, "lambda": 0.5}, 15, "lambda"), 4000),
    ("cauchy", Setting({"mu": 1, "sigma": 2}, 3, "mu"), 4000),
    ("cauchy", Setting({"mu": 1, "sigma": 2}, 8, "sigma"), 4000),
    ("gev", Setting({"mu": 1, "sigma": 2, "xi": 0.1}, 20, "xi"), 1000),
    ("normal", Setting({"mu": 1, "sigma": 2}, 3, "sigma"), 4000),
    ("weibull", Setting({"scale": 2, "k": 1.5}, 3, "k"), 4000),
]
INACCURATE = [
    ("cauchy", Setting({"mu": 1, "sigma": 2}, 4, "sigma"), 4000),
    ("gpd", Setting({"sigma": 2, "xi": -0.4}, 20, "xi"), 1000),
    (MIXTURE, Setting({"share": 0.3, "mu": 1.5}, 20, "mu"), 1000),
    (MIXTURE, Setting({"share": 0.3, "mu": 1.5}, 20, "share"), 1000),
]
HEADER = [
    *("model", "truth", "n", "interest", "r* intervals", "above / below the truth", "flagged"),
    *("missed: flagged / not", "tests of the truth flagged"),
]


def per_cent(events: np.ndarray) -> str:
    return f"{100 * events.mean():.1f}" if len(events) else "-"


def rows(cases: list[Any], share: float) -> Iterator[list[str]]:
    for name, (parameters, n, interest), samples in cases:
        samples, truth = max(round(share * samples), 1), parameters[interest]
        fits = symhoa.fit_many(name, simulated(name, n, samples, parameters=parameters))
        found, tests = fits.interval(interest), fits.test(interest, truth)
        given = ~np.isnan(found.lower) & ~np.isnan(found.upper)
        above, below = found.lower[given] > truth, found.upper[given] < truth
        missed, flagged = above | below, found.status[given] == "unreliable"
        yield [
            Path(name).stem,
            ", ".join(f"{key} {value:g}" for key, value in parameters.items()),
            str(n),
            interest,
            f"{given.sum():,} of {samples:,}",
            f"{per_cent(above)} / {per_cent(below)}",
            per_cent(flagged),
            f"{per_cent(missed[flagged])} / {per_cent(missed[~flagged])}",
            per_cent(tests.status[np.isfinite(tests.pvalue)] == "unreliable"),
        ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--share", type=float, default=1.0, help="the share of the samples to draw")
    share = parser.parse_args().share
    warnings.simplefilter("ignore", symhoa.SymhoaWarning)
    show("Where r* is accurate: % of 95% intervals", HEADER, rows(ACCURATE, share))
    show("Where it is not", HEADER, rows(INACCURATE, share))
