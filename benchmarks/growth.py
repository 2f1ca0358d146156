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


def band(points: int) -> Work:
    fit, ages = symhoa.fit("weibull", DATA / "bearings.csv"), np.linspace(5, 200, points)
    return lambda: fit.curve("survival(t)", at={"t": ages})


def binary(rows: int) -> Work:
    data = {f"x{j}": RNG.normal(size=rows) for j in range(9)}
    formula, y = "y ~ " + " + ".join(data), RNG.integers(2, size=rows)
    return lambda: symhoa.fit("binomial", data | {"y": y}, formulas=formula).table()


def one_way(rows: int) -> Work:
    data = {"g": np.arange(rows) % 5, "y": RNG.normal(size=rows)}
    fit = symhoa.fit("normal", data, formulas="y ~ C(g)")
    return lambda: (fit.drop1(), fit.contrasts("g"))


def two_way(rows: int) -> Work:
    data = {
        "y": RNG.normal(size=rows),
        "g": np.arange(rows) // 10,
        "h": RNG.integers(40, size=rows),
    }
    return lambda: symhoa.fit("normal", data, formulas="y ~ C(g) + C(h)")


def median_dose(rows: int) -> Work:
    dose = RNG.normal(size=rows)
    data = {"dose": dose, "y": dose + RNG.logistic(size=rows) > 0}
    return lambda: symhoa.fit("binomial", data, formulas="y ~ dose").solve("p = 0.5", "dose")


def non_detects(rows: int) -> Work:
    y = RNG.gamma(2, size=rows)
    data = {"y": np.maximum(y, 1), "below": y < 1}
    return lambda: symhoa.fit("gamma", data, left_censored="below").interval("quantile(0.9)")


def choosing(rows: int) -> Work:
    y = RNG.gamma(2, size=rows)
    return lambda: symhoa.compare(["weibull", "lognormal", "gamma"], y)


def predicting(rows: int) -> Work:
    return symhoa.fit("weibull", RNG.weibull(2, rows)).predict


def bootstrap(replicates: int) -> Work:
    fit = symhoa.fit("weibull", DATA / "bearings.csv")
    return lambda: fit.test("k", 2, method="bootstrap", replicates=replicates)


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
    ("bootstrap test on them, replicates", bootstrap, 20_000),
    ("survival band on them, points", band, 1000),
    ("logistic fit and table of 10 coefficients, rows", binary, 1000),
    ("`drop1` and `contrasts` for 5 groups, rows", one_way, 1000),
    ("two-way fit, with a level for each 10 rows by 40 levels, rows", two_way, 10_000),
    ("fit and ED50 by `solve`, rows", median_dose, 1000),
    ("gamma with non-detects, fit and quantile, rows", non_detects, 1000),
    ("`compare` of three models, rows", choosing, 1000),
    ("`predict`, rows", predicting, 100),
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
