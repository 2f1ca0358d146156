"""How often a two-sided 5% test rejects a true effect, with few studies or few clusters.

    python benchmarks/cluster_accuracy.py [SHARE]

Every sample gets r, and r* if it exists. Where it does not, the default method is the bootstrap,
which is run on a systematic subsample. SHARE scales all the numbers of samples.
The peers need R with metafor, lme4 and pbkrtest.
"""

import shutil
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from rates import standard_error
from scipy import special
from timing import machine, show

import symhoa

LEVEL = 0.05
REPLICATES = 399
#: A sample with no r* and a smaller |r| counts as accepted: its p-value is 0.2 at first order. The
#: table gives the least |r| that the bootstrap did reject.
LEAST_TESTED_R = 1.28
#: So many of the other samples with no r* are bootstrapped, evenly spread over their order by |r|.
BOOTSTRAPPED = 200
TRIAL = "y ~ treated + (1 | cluster)"


class Design(NamedTuple):
    title: str
    model: str
    rows: dict[str, np.ndarray]
    draw: Callable[[np.random.Generator, int], np.ndarray]
    samples: int
    #: The peers are slow, so they get only the first samples.
    peer_samples: int


def studies(variances: list[float], tau_squared: float) -> Design:
    sd = np.sqrt(np.add(variances, tau_squared))
    return Design(
        f"mean of {len(sd)} studies, τ² = {tau_squared:g}",
        "meta",
        {"se": np.sqrt(variances)},
        lambda rng, count: rng.normal(0, sd, (count, len(sd))),
        20_000,
        2000,
    )


def trial(correlation: float) -> Design:
    cluster = np.repeat(np.arange(6), [3, 5, 12, 4, 8, 10])

    def draw(rng: np.random.Generator, count: int) -> np.ndarray:
        shared = rng.normal(0, np.sqrt(correlation), (count, 6))[:, cluster]
        return shared + rng.normal(0, np.sqrt(1 - correlation), shared.shape)

    title = f"treatment in 6 clusters, intraclass correlation {correlation:g}"
    return Design(
        title, "normal", {"cluster": cluster, "treated": cluster // 3}, draw, 10_000, 1000
    )


def binomial_trial(sd: float) -> Design:
    m = np.array([10, 15, 25, 40, 12, 20, 30, 35])
    return Design(
        f"binomial, treatment in 8 clusters, sd {sd:g} in the logit",
        "binomial",
        {"cluster": np.arange(8), "treated": np.arange(8) // 4, "m": m},
        lambda rng, count: rng.binomial(m, special.expit(rng.normal(-0.5, sd, (count, 8)))),
        3000,
        1000,
    )


DESIGNS = [
    *(studies([0.02, 0.05, 0.1, 0.2, 0.4], tau_squared) for tau_squared in (0.05, 0.3)),
    *(studies([0.02, 0.1, 0.3], tau_squared) for tau_squared in (0.3, 2)),
    trial(0.2),
    binomial_trial(0.7),
]
REMEDIES = {"meta": "Hartung–Knapp", "normal": "Kenward–Roger", "binomial": "t on 6 df"}
FORMULAS = {"meta": None, "normal": TRIAL, "binomial": TRIAL}
EFFECTS = {"meta": "mu", "normal": "mu[treated]", "binomial": "p[treated]"}


def in_r(design: Design, y: np.ndarray) -> np.ndarray | None:
    """The p-values of Wald's test and of the usual remedy, with shape (samples, 2)."""
    if not shutil.which("Rscript"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        paths = Path(folder, "design.csv"), Path(folder, "responses.csv")
        pd.DataFrame(design.rows).to_csv(paths[0], index=False)
        np.savetxt(paths[1], y, delimiter=",")
        command: list[Any] = ["Rscript", Path(__file__).with_name("cluster_peers.R"), design.model]
        printed = subprocess.run([*command, *paths], capture_output=True, text=True, check=True)
    return np.genfromtxt(printed.stdout.splitlines(), ndmin=2)


def by_default(design: Design, y: np.ndarray, seed: int) -> float:
    """One sample's p-value by the default method. Each has its own seed, so that errors average."""
    try:
        fit = symhoa.fit(design.model, {**design.rows, "y": y}, formulas=FORMULAS[design.model])
        return fit.test(EFFECTS[design.model], 0, replicates=REPLICATES, seed=seed).pvalue
    except symhoa.FitError:
        return np.nan


def shown(per_cent: float, error: Any, missing: int) -> str:
    text = f"{per_cent:.1f} ± {error:.1f}"
    return f"{text} ({missing} unanswered)" if missing else text


def rate(p: np.ndarray) -> str:
    per_cent = 100 * np.mean(p[np.isfinite(p)] <= LEVEL)
    return shown(per_cent, standard_error(per_cent, len(p)), np.isnan(p).sum())


def default_rate(design: Design, y: np.ndarray, test: Any, most: int) -> list[str]:
    """The per cent with no r*, the per cent that the default rejects, and the least such |r|."""
    higher, r = test.pvalue, np.abs(test.r)
    doubtful = np.flatnonzero(np.isnan(higher) & ~(r < LEAST_TESTED_R))
    doubtful = doubtful[np.argsort(r[doubtful])]
    count = max(min(most, len(doubtful)), 1)
    chosen = doubtful[
        ((np.arange(count) + 0.5) * len(doubtful) / count).astype(int)[: len(doubtful)]
    ]
    p = np.array([by_default(design, y[k], int(k)) for k in chosen])
    rejected, stands_for = p <= LEVEL, len(doubtful) / count
    per_cent = 100 * ((higher <= LEVEL).sum() + stands_for * rejected.sum()) / len(y)
    # The error of a systematic sample is estimated from the differences between its neighbours.
    subsampling = (
        100 / len(y) * np.sqrt(stands_for * (stands_for - 1) * np.diff(rejected).sum() / 2)
    )
    error = np.hypot(standard_error(per_cent, len(y)), subsampling)
    return [
        f"{100 * np.isnan(higher).mean():.0f}",
        f"{r[chosen][rejected].min(initial=np.inf):.2f}",
        shown(per_cent, error, np.isnan(p).sum()),
    ]


def row(design: Design, share: float) -> list[str]:
    y = design.draw(np.random.default_rng(0), round(share * design.samples))
    fits = symhoa.fit_many(design.model, {**design.rows, "y": y}, formulas=FORMULAS[design.model])
    test = fits.test(EFFECTS[design.model], 0, method="rstar")
    cells = default_rate(design, y, test, round(share * BOOTSTRAPPED))
    peers = in_r(design, y[: round(share * design.peer_samples)])
    return [
        design.title,
        f"{len(y):,}",
        *cells,
        rate(2 * special.ndtr(-np.abs(test.r))),
        "no R" if peers is None else rate(peers[:, 0]),
        "no R" if peers is None else f"{REMEDIES[design.model]} {rate(peers[:, 1])}",
    ]


def accuracy(share: float = 1.0) -> None:
    header = ["design", "samples", "% with no r*", "least r rejected there", "default", "r", "Wald"]
    with warnings.catch_warnings(action="ignore", category=symhoa.SymhoaWarning):
        rows = (row(design, share) for design in DESIGNS)
        show("Two-sided error, in per cent, for 5%", [*header, "the usual remedy"], rows)


if __name__ == "__main__":
    print(machine())
    accuracy(*map(float, sys.argv[1:]))
