"""Time and peak memory at the usual size of a job, and at ten times that size."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from timing import DATA, duration, peak_megabytes, seconds, show

import symhoa
from symhoa.generated import gev

Work = Callable[[], Any]
RNG = np.random.default_rng(1)


def evaluate(n: int) -> Work:
    data = {"y": RNG.gumbel(size=n)}
    return lambda: gev.evaluate([0.0, 1.0, 0.05], data)


def interval(n: int) -> Work:
    y = RNG.weibull(2, n)
    return lambda: symhoa.fit("weibull", y).interval("b10")


def family_profile(n: int) -> Work:
    fit = symhoa.fit("gamma", RNG.gamma(2, size=n))
    return lambda: fit.significance("beta")


def series(n: int) -> Work:
    y = RNG.normal(size=n)
    return lambda: symhoa.fit("ar1", y).interval("rho")


def grouped(groups: int) -> Callable[[], Any]:
    data = {"g": np.arange(groups).repeat(5), "y": RNG.normal(size=5 * groups)}
    return lambda: symhoa.fit("normal", data, formulas=["mu ~ C(g)", "log(sigma) ~ C(g)"])


def equal_means(groups: int) -> Work:
    fit = grouped(groups)
    return lambda: fit().joint_test("mu ~ 1")


def equal_variances(groups: int) -> Work:
    fit = grouped(groups)
    return lambda: fit().joint_test("sigma ~ 1")


def poisons(rows: int) -> Work:
    table = symhoa.read_table(DATA / "poisons.csv")
    data = {name: np.resize(np.asarray(table.values(name)), rows) for name in ("poison", "treat")}
    data["y"] = np.resize(table.numbers("time"), rows)
    formula = "mu ~ C(poison)*treat"
    return lambda: symhoa.fit("box_cox", data, formulas=formula).joint_test(
        "mu ~ C(poison) + treat"
    )


def blocks(d: int) -> Work:
    size = round((d / 10) ** 0.5)
    data, members = RNG.normal(size=(6 * size, 5 * size)), np.arange(5 * size).reshape(5, size)
    return lambda: symhoa.covariance_test(data, blocks=members.tolist())


def calibrate(replicates: int) -> Work:
    fit = symhoa.fit("weibull", DATA / "bearings.csv")
    return lambda: fit.calibrate("b10", replicates=replicates, seed=1)


JOBS: list[tuple[str, Callable[[int], Work], int]] = [
    ("GEV `evaluate`, rows", evaluate, 1_000_000),
    ("Weibull fit and interval, rows", interval, 100_000),
    ("gamma significance function, rows", family_profile, 100),
    ("gamma significance function, rows", family_profile, 100_000),
    ("AR(1) fit and interval, rows", series, 10_000),
    ("fit of a mean and a variance for each group of 5, groups", grouped, 1000),
    ("fit and test of equal means, groups", equal_means, 200),
    ("fit and test of equal variances, groups", equal_variances, 1000),
    ("Box-Cox fit and interaction test, rows of the poisons data", poisons, 48),
    ("five independent blocks, about d zeros", blocks, 1000),
    ("`calibrate` on the bearings data, replicates", calibrate, 20_000),
]


def growth() -> None:
    def rows() -> Iterator[list[str]]:
        for title, prepare, size in JOBS:
            cells = []
            for work in (prepare(size), prepare(10 * size)):
                cells += [duration(seconds(work, 3)), f"{peak_megabytes(work):,.1f} MB"]
            yield [title, f"{size:,}", *cells]

    show("Growth", ("work", "size", "time", "memory", "time at 10×", "memory at 10×"), rows())


if __name__ == "__main__":
    growth()
