"""The published simulations of the likelihood ratio, Skovgaard's w* and the directional test."""

from collections import Counter
from collections.abc import Iterator
from itertools import combinations
from math import inf
from typing import Any, NamedTuple

import numpy as np
import published
from published import LEVELS, Published
from rates import counted, figures, largest_gap, standard_error, statuses
from scipy import special
from timing import DATA, show

import symhoa

METHODS = {"likelihood ratio": "p_lr", "skovgaard": "p_skovgaard", "directional": "p_directional"}


class Study(NamedTuple):
    """By method: the per cent of p-values at or below each level, and those left unanswered."""

    rates: dict[str, np.ndarray]
    unanswered: dict[str, Any]
    replicates: int


def report(title: str, study: Study, paper: Published | None = None) -> None:
    """The gap is from the published row, or failing that from the nominal levels."""

    def rows() -> Iterator[list[str]]:
        for index, method in enumerate(METHODS):
            if method not in study.rates:
                continue
            ours, lost = study.rates[method], counted(study.unanswered[method])
            theirs: Any = paper[index] if paper else LEVELS
            gap = largest_gap(ours, theirs, study.replicates, paper.replicates if paper else inf)
            yield [method, *figures(ours), gap, lost]
            if paper:
                yield ["  published", *figures(theirs), "", ""]
        yield ["standard error", *figures(standard_error(LEVELS, study.replicates), 2), "", ""]

    header = ["nominal %", *map(str, LEVELS), "largest gap, s.e.", "no answer"]
    show(f"{title}; {study.replicates:,} replicates", header, rows())


def calibrated(source: Any, replicates: int = 10_000, seed: int = 1, **null: Any) -> Study:
    result = source.calibrate(**null, replicates=replicates, seed=seed, progress=False)
    rates = {method: 100 * rate for method, rate in result.rates.items()}
    return Study(rates, result.failures, replicates)


def normal_groups(variances: np.ndarray, size: int, null: str, replicates: int) -> Study:
    """Groups with mean 2, fitted with a mean and a variance each."""
    groups = np.repeat(np.arange(len(variances)), size)
    truth = {"mu": 2, "sigma": np.sqrt(variances)[groups]}
    batch, formulas = max(100_000 // len(groups), 1), ["mu ~ 0 + C(g)", "log(sigma) ~ 0 + C(g)"]
    tests = []
    for start in range(0, replicates, batch):
        count = min(batch, replicates - start)
        data = symhoa.simulate("normal", truth, len(groups), count, seed=start + 1)
        fits = symhoa.fit_many("normal", data | {"g": groups}, formulas=formulas)
        tests.append(fits.joint_test(null=[null]))
    status = np.concatenate([test.status for test in tests])
    rates: dict[str, np.ndarray] = {}
    unanswered: dict[str, Counter[str]] = {}
    for method, field in METHODS.items():
        p = np.concatenate([getattr(test, field) for test in tests])
        rates[method] = 100 * (100 * p[~np.isnan(p), None] <= LEVELS).mean(axis=0)
        unanswered[method] = statuses(np.where(status == "converged", "NaN", status)[np.isnan(p)])
    return Study(rates, unanswered, replicates)


def means() -> None:
    for groups, paper in published.MEANS.items():
        study = normal_groups(np.repeat([1.0, 5.0], groups // 2), 5, "mu ~ 1", 10_000)
        report(f"Fraser, Reid & Sartori, table 2: equal means, {groups} groups of 5", study, paper)


def variances() -> None:
    for groups, size, replicates in ((3, 10, 10_000), (3, 5, 10_000), (1000, 5, 1000)):
        study = normal_groups(np.ones(groups), size, "log(sigma) ~ 1", replicates)
        report(f"Reid's slides: equal variances, {groups:,} groups of {size}", study)


def covariance() -> None:
    glucose = symhoa.covariance_test(
        covariance=DATA / "glucose.csv", n=14, zeros=list(combinations(range(6), 2))
    )
    title = "Fraser, Reid & Sartori, table"
    report(f"{title} 4: glucose, n = 14", calibrated(glucose), published.GLUCOSE)
    zeros = [(0, 2), (2, 5), (2, 6), *((i, j) for i in (0, 1) for j in range(3, 8))]
    yeast = symhoa.covariance_test(covariance=DATA / "yeast.csv", n=15, zeros=zeros)
    report(f"{title} 4: yeast, n = 15", calibrated(yeast), published.YEAST)
    # The tests are invariant to the variables' scales, so correlations serve.
    matrix, blocks = np.kron(np.eye(5), (1 + np.eye(10)) / 2), np.arange(50).reshape(5, 10).tolist()
    for n, paper in published.BLOCKS.items():
        test = symhoa.covariance_test(covariance=matrix, n=n, blocks=blocks)
        report(f"{title} 5: five blocks of ten, n = {n}", calibrated(test, seed=n), paper)


def markov_full_likelihood(n: int, replicates: int) -> np.ndarray:
    """The likelihood ratio's rates with n, as on the slides, where symhoa's Wishart has n - 1.

    Each variable's regression on k earlier ones, against the last alone, gives a beta factor.
    """
    k = np.arange(2, 11)
    factors = np.random.default_rng(1).beta((n - 1 - k) / 2, (k - 1) / 2, (replicates, len(k)))
    p = special.chdtrc(45, -n * np.log(factors).sum(axis=1))
    return 100 * (100 * p[:, None] <= LEVELS).mean(axis=0)


def markov() -> None:
    """The slides omit n. The first table shows that 50 gives their likelihood ratio row."""
    title, n = "Reid's slides: covariance selection", 50
    sizes = (40, 48, 50, 52, 60)
    show(
        f"{title}, the full likelihood ratio; 100,000 replicates",
        ["nominal %", *map(str, LEVELS)],
        [
            *([f"n = {size}", *figures(markov_full_likelihood(size, 100_000))] for size in sizes),
            ["published", *figures(published.MARKOV.likelihood_ratio)],
        ],
    )
    matrix = 0.5 ** np.abs(np.subtract.outer(np.arange(11), np.arange(11)))
    zeros = [(i, j) for i, j in combinations(range(11), 2) if j > i + 1]
    test = symhoa.covariance_test(covariance=matrix, n=n, zeros=zeros, scale="precision")
    report(f"{title}, n = {n}", calibrated(test), published.MARKOV)


def contingency() -> None:
    table = {"y": [12, 13, 5, 18, 17, 25], "row": list("aaabbb"), "column": list("uvwuvw")}
    fit = symhoa.fit("poisson", table, formulas="log(mu) ~ row*column")
    study = calibrated(fit, null="log(mu) ~ row + column")
    report("Reid's slides: independence in a 2 × 3 table", study, published.CONTINGENCY)


def box_cox() -> None:
    fit = symhoa.fit("box_cox", DATA / "poisons.csv", {"y": "time"}, "mu ~ C(poison)*treat")
    study = calibrated(fit, null="mu ~ C(poison) + treat")
    report("Fraser, Reid & Sartori, figure 2: no interaction in the Box–Cox model", study)
