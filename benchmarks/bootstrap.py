"""Time the bootstrap's tests and intervals, with the default number of replicates.

    python benchmarks/bootstrap.py [--rows N] [--repeats K] [MODEL ...]

The aims at 20 rows are 0.1 s for a test and 1 s for an interval.
"""

import argparse
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from models import SETTINGS, Setting, simulated, true_value
from timing import duration, machine, peak_megabytes, seconds, show

import symhoa

REGULAR = ("normal", "weibull", "gamma", "cauchy", "poisson", "ar1", "bivariate_normal")
#: In these, many replicates have their maximum on a boundary or at infinity.
IRREGULAR = {
    "negative_binomial": Setting({"mu": 2, "size": 5}, 20, "size"),
    "gpd": Setting({"sigma": 2, "xi": -0.4}, 20, "xi"),
    "gev": Setting({"mu": 1, "sigma": 2, "xi": -0.4}, 20, "xi"),
}
CASES = {name: SETTINGS[name] for name in REGULAR} | IRREGULAR
CENSORED = "censored_weibull"


def fit_of(case: str, rows: int) -> tuple[Any, str, float]:
    """A fit to simulated data, an interest and its true value."""
    name = case.removeprefix("censored_")
    setting = CASES[name]
    drawn = simulated(name, rows, 1, parameters=setting.parameters)
    data, roles = {key: column[0] for key, column in drawn.items()}, {}
    if case == CENSORED:
        end = np.quantile(data["y"], 0.7)
        data, roles = {"y": np.minimum(data["y"], end)}, {"censored": data["y"] > end}
    return symhoa.fit(name, data, **roles), setting.interest, true_value(name, setting)


def timed(cases: list[str], rows: int, repeats: int) -> Iterator[list[str]]:
    for case in cases:
        fit, interest, truth = fit_of(case, rows)
        test = partial(fit.test, interest, truth, method="bootstrap")
        interval = partial(fit.interval, interest, method="bootstrap")
        times = (duration(seconds(work, repeats)) for work in (test, interval))
        yield [case.replace("_", " "), interest, *times, f"{peak_megabytes(test):.0f} MB"]


def main() -> None:
    parser = argparse.ArgumentParser(description="Time the bootstrap.")
    parser.add_argument("models", nargs="*", metavar="MODEL", help=", ".join([*CASES, CENSORED]))
    parser.add_argument("--rows", type=int, default=20)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    warnings.simplefilter("ignore", symhoa.SymhoaWarning)
    print(machine())
    show(
        f"The bootstrap with its default replicates; {options.rows:,} rows",
        ["model", "interest", "test", "interval", "memory of the test"],
        timed(options.models or [*CASES, CENSORED], options.rows, options.repeats),
    )


if __name__ == "__main__":
    main()
