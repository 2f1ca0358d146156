"""The published simulations of r and r*."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import published
from rates import counted, figures, largest_gap, standard_error, statuses
from scipy import special
from timing import show

import symhoa

SPECS = Path(__file__).parents[1] / "tests" / "specs"
REPLICATES = 100_000
TRAILING = ["largest gap, s.e.", "no answer"]


def curved() -> None:
    model = SPECS / "curved_exponential.toml"
    fits = symhoa.fit_many(model, symhoa.simulate(model, {"psi": 1}, 1, REPLICATES, seed=1))
    points, rows = np.array(published.CURVED_POINTS), []
    for method, theirs in (("r", published.CURVED_R), ("rstar", published.CURVED_RSTAR)):
        test = fits.test("psi", 1, method=method)
        lost = np.isnan(test.statistic)
        below = 100 * (test.statistic[~lost, None] <= points).mean(axis=0)
        ours = np.where(points > 0, 100 - below, below)
        gap = largest_gap(ours, theirs, REPLICATES, 20_000)
        rows.append([method, *figures(ours, 2), gap, counted(statuses(test.status[lost]))])
        rows.append(["  published", *figures(theirs, 2), "", ""])
    nominal = 100 * special.ndtr(-np.abs(points))
    rows.append(["nominal", *figures(nominal, 2), "", ""])
    rows.append(["standard error", *figures(standard_error(nominal, REPLICATES), 2), "", ""])
    show(
        f"Fraser, Reid & Wu, table 5.2: one observation; {REPLICATES:,} replicates",
        ["% of statistics", *(f"{'>' if x > 0 else '≤'} {x:g}" for x in points), *TRAILING],
        rows,
    )


def student() -> None:
    data = symhoa.simulate("student", {"mu": 0, "sigma": 1}, 2, REPLICATES, seed=1)
    fits, edges, rows = symhoa.fit_many("student", data), published.STUDENT_EDGES, []
    for method in ("r", "lugannani-rice", "rstar"):
        theirs = published.STUDENT_R if method == "r" else published.STUDENT_THIRD_ORDER
        test = fits.test("mu", 0, "less", method)
        lost = np.isnan(test.pvalue)
        ours = 100 * np.histogram(100 * test.pvalue[~lost], edges)[0] / (~lost).sum()
        gap = largest_gap(ours, theirs, REPLICATES, 100_000)
        rows.append([method, *figures(ours, 2), gap, counted(statuses(test.status[lost]))])
        if method != "lugannani-rice":
            rows.append(["  published", *figures(theirs, 2), "", ""])
    nominal = np.diff(edges)
    rows.append(["nominal", *figures(nominal, 2), "", ""])
    rows.append(["standard error", *figures(standard_error(nominal, REPLICATES), 2), "", ""])
    show(
        f"Fraser, Reid & Wong, table 2: Student's t, n = 2; {REPLICATES:,} replicates",
        ["% of p-values", *(f"{a:g}–{b:g}" for a, b in pairwise(edges)), *TRAILING],
        rows,
    )
