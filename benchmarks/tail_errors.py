"""How often nominal 95% intervals miss the truth on each side."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from models import SETTINGS, Setting, simulated, true_value
from timing import show

import symhoa

REPLICATES = 10_000
METHODS = {"wald": "Wald", "r": "r", "rstar": "r*"}
MIXTURE = str(Path(__file__).with_name("mixture.toml"))
#: Irregular likelihoods are slow to follow, so these models' hard cases get fewer samples.
SLOW = {
    "ar1": 2000,
    "cauchy": 2000,
    "gev": 500,
    "gpd": 1000,
    "negative_binomial": 2000,
    MIXTURE: 200,
}
#: Likewise for these models in the catalogue's table, which often run to a limiting model.
FEWER = {"beta_binomial": 4000, "generalised_gamma": 400, "skew_normal": 400, "weibull3": 400}

HARD = [
    ("ar1", Setting({"alpha": 0, "rho": 0.9, "sigma": 1}, 15, "rho")),
    ("ar1", Setting({"alpha": 0, "rho": 1, "sigma": 1}, 15, "rho")),
    ("ar1", Setting({"alpha": 0, "rho": 1, "sigma": 1}, 50, "rho")),
    ("cauchy", Setting({"mu": 1, "sigma": 2}, 3, "mu")),
    ("cauchy", Setting({"mu": 1, "sigma": 2}, 4, "sigma")),
    ("gev", Setting({"mu": 1, "sigma": 2, "xi": 0.1}, 10, "xi")),
    ("gev", Setting({"mu": 1, "sigma": 2, "xi": -0.4}, 20, "xi")),
    ("gev", Setting({"mu": 1, "sigma": 2, "xi": 0.1}, 15, "level100")),
    ("gpd", Setting({"sigma": 2, "xi": 0.2}, 8, "xi")),
    ("gpd", Setting({"sigma": 2, "xi": -0.4}, 20, "xi")),
    ("poisson", Setting({"mu": 0.3}, 5, "mu")),
    ("binomial", Setting({"p": 0.1}, 2, "p")),
    ("negative_binomial", Setting({"mu": 2, "size": 5}, 10, "size")),
    ("normal", Setting({"mu": 1, "sigma": 2}, 2, "mu")),
    (MIXTURE, Setting({"share": 0.3, "mu": 1.5}, 20, "mu")),
]


def tail_errors(fits: Any, interest: str, truth: float, methods: Sequence[str]) -> list[str]:
    """For each method, the per cent of its intervals wholly above / wholly below the truth.

    Then the samples for which each method gave none, the r* intervals flagged as unreliable,
    and those that are missing because a search failed.
    """
    errors, missing, flagged = [], [], ""
    for method in methods:
        found = fits.interval(interest, method=method)
        given = ~np.isnan(found.lower) & ~np.isnan(found.upper)
        above, below = (found.lower[given] > truth).mean(), (found.upper[given] < truth).mean()
        errors.append(f"{100 * above:.2f} / {100 * below:.2f}")
        missing.append(f"{(~given).sum():,}")
        if method == "rstar":
            failed = ~given & np.isin(found.status, ["failed", "converged"])
            flagged = f"{(given & (found.status == 'unreliable')).sum():,} / {failed.sum():,}"
    return [*errors, " / ".join(missing), flagged]


def columns(methods: Sequence[str]) -> list[str]:
    names = [METHODS[method] for method in methods]
    return [*names, f"no interval: {' / '.join(names)}", "r* flagged / failed"]


def _row(name: str, setting: Setting, replicates: int) -> list[str]:
    parameters, n, interest = setting
    fits = symhoa.fit_many(name, simulated(name, n, replicates, parameters=parameters))
    truth = ", ".join(f"{key} {value:g}" for key, value in parameters.items())
    errors = tail_errors(fits, interest, true_value(name, setting), list(METHODS))
    return [Path(name).stem, truth, str(n), interest, f"{replicates:,}", *errors]


def _table(title: str, rows: Iterable[list[str]]) -> None:
    header = ["model", "truth", "n", "interest", "samples", *columns(list(METHODS))]
    show(f"{title}: % of 95% intervals above / below the truth", header, rows)


def coverage() -> None:
    _table(
        "The catalogue", (_row(*case, FEWER.get(case[0], REPLICATES)) for case in SETTINGS.items())
    )


def hard() -> None:
    _table("Hard cases", (_row(*case, SLOW.get(case[0], REPLICATES)) for case in HARD))
