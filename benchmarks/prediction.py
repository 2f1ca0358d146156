"""How often a new observation falls outside each limit of `predict`."""

from collections.abc import Iterator

import numpy as np
from scipy import stats
from timing import show

import symhoa

ROWS, SAMPLES, REPLICATES = 8, 1200, 400
LAWS = {
    "normal": ("normal", stats.norm(1, 2)),
    "Weibull, shape 1.5": ("weibull", stats.weibull_min(1.5, scale=2)),
    "gamma, shape 1.5": ("gamma", stats.gamma(1.5)),
    "gamma, shape 5": ("gamma", stats.gamma(5)),
}


def prediction() -> None:
    """The chance for each sample comes from the true cdf, so no new observation is drawn."""

    def rows() -> Iterator[list[str]]:
        for title, (model, law) in LAWS.items():
            samples = law.rvs((SAMPLES, ROWS), random_state=np.random.default_rng(1))
            found = [
                symhoa.fit(model, y).predict(replicates=REPLICATES, seed=k, workers=1)
                for k, y in enumerate(samples)
            ]
            lower, upper = np.array([(one.lower, one.upper) for one in found]).T
            tails = 100 * law.cdf(lower), 100 * law.sf(upper)
            yield [title, *(f"{tail.mean():.2f} ({stats.sem(tail):.2f})" for tail in tails)]

    show(f"A new observation, n = {ROWS}", ("model", "% below", "% above"), rows())
