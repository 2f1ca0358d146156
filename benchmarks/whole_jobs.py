"""A whole job with its r* answer, over the time that a peer takes for a point estimate."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import special, stats
from timing import DATA, duration, in_turns, seconds, show

import symhoa

#: The log-likelihood by which a peer's optimiser may fall short of the maximum.
SHORTFALL = 1e-2


class Contest(NamedTuple):
    ours: str
    theirs: str
    work: Callable[[], Any]
    peer: Callable[[], Any]


def same_maximum(fit: symhoa.Fit, theirs: float) -> None:
    if not -1e-6 < fit.loglik - theirs < SHORTFALL:
        raise SystemExit(f"The log-likelihoods differ: {fit.loglik} against {theirs}")


def bearings() -> Iterator[Contest]:
    y, ages = (
        symhoa.read_table(DATA / "bearings.csv").numbers("revolutions"),
        np.linspace(5, 200, 100),
    )

    def peer() -> Any:
        return stats.weibull_min.fit(y, floc=0)

    same_maximum(symhoa.fit("weibull", y), stats.weibull_min.logpdf(y, *peer()).sum())
    yield Contest(
        "Weibull fit and r\\* interval, bearings",
        "`weibull_min.fit`, location fixed",
        lambda: symhoa.fit("weibull", y).interval("b10"),
        peer,
    )
    yield Contest(
        "that fit and a 100-point survival band",
        "the same",
        lambda: symhoa.fit("weibull", y).curve("survival(t)", at={"t": ages}),
        peer,
    )


def sea_levels() -> Iterator[Contest]:
    y = symhoa.read_table(DATA / "portpirie.csv").numbers("level")
    same_maximum(symhoa.fit("gev", y), stats.genextreme.logpdf(y, *stats.genextreme.fit(y)).sum())
    yield Contest(
        "GEV fit and 100-year level, Port Pirie",
        "`genextreme.fit`",
        lambda: symhoa.fit("gev", y).interval("quantile(0.99)"),
        lambda: stats.genextreme.fit(y),
    )


def censored_sample(law: Any, n: int) -> dict[str, Any]:
    """About 30% are censored, each at a time of its own."""
    rng = np.random.default_rng(1)
    y, limit = law.rvs(n, random_state=rng), law.ppf(rng.uniform(0.4, 1, n))
    return {"y": np.minimum(y, limit), "running": y > limit}


def censored_gamma() -> Iterator[Contest]:
    rows = censored_sample(stats.gamma(2.5, scale=3), 1000)
    y, running = rows["y"], rows["running"]

    def peer() -> Any:
        return stats.gamma.fit(stats.CensoredData.right_censored(y, running), floc=0)

    law = stats.gamma(*peer())
    theirs = np.where(running, law.logsf(y), law.logpdf(y)).sum()
    same_maximum(symhoa.fit("gamma", rows, censored="running"), theirs)
    yield Contest(
        "gamma, 1,000 rows, 30% censored: fit and interval",
        "`gamma.fit` on `CensoredData`",
        lambda: symhoa.fit("gamma", rows, censored="running").interval("mu"),
        peer,
    )


def logistic() -> Iterator[Contest]:
    rng = np.random.default_rng(1)
    x = np.column_stack([np.ones(1000), rng.normal(size=(1000, 9))])
    y = (rng.random(1000) < special.expit(x @ np.linspace(-0.5, 0.5, 10))) * 1.0
    rows = {"y": y} | {f"x{j}": x[:, j].copy() for j in range(1, 10)}
    formula = "y ~ " + " + ".join(list(rows)[1:])

    def peer() -> Any:
        found = sm.GLM(y, x, sm.families.Binomial()).fit()
        return found.conf_int(), found.pvalues

    frame = pd.DataFrame(rows)

    def by_formula() -> Any:
        return sm.formula.logit(formula, frame).fit(disp=False).summary()

    def quickest() -> Any:
        found = sm.Logit(y, x).fit(disp=False)
        return found.conf_int(), found.pvalues

    same_maximum(symhoa.fit("binomial", rows, formulas=formula), sm.Logit(y, x).fit(disp=False).llf)
    job = "logistic regression, 1,000 × 10: fit and r\\* table"

    def work() -> Any:
        return symhoa.fit("binomial", rows, formulas=formula).table()

    yield Contest(job, "statsmodels' `logit` from the formula, with `summary()`", work, by_formula)
    yield Contest("the same", "its `GLM` on arrays: fit, Wald limits and p-values", work, peer)
    yield Contest("the same", "its `Logit` on arrays, likewise", work, quickest)


def johnson() -> float:
    """The time of a censored fit and its interval, from a density alone, once that is compiled."""
    model = symhoa.Model(
        "johnson_su",
        response={"y": "real"},
        parameters={"xi": "real", "w": "positive", "a": "real", "b": "positive"},
        define={"z": "(y - xi)/w"},
        density="b / (w*sqrt(2*pi*(1 + z^2))) * exp(-(a + b*asinh(z))^2/2)",
    )
    rows = censored_sample(stats.johnsonsu(0.5, 1.0), 60)
    return seconds(
        lambda: symhoa.fit(model, rows, censored="running").interval("xi", method="rstar"), 3
    )


def jobs() -> None:
    def rows() -> Iterator[list[str]]:
        for source in (bearings, sea_levels, censored_gamma, logistic):
            for one in source():
                ours, theirs = in_turns(one.work, one.peer)
                yield [
                    one.ours,
                    one.theirs,
                    duration(ours),
                    duration(theirs),
                    f"{ours / theirs:.2f}",
                ]

    show("Whole jobs", ("our job", "the peer's", "our time", "its time", "ours over its"), rows())
    print(f"\nJohnson SU from its density, 60 rows, 30% censored: {duration(johnson())}")
