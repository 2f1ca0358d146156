"""The cost of an interval for a derived feature, and of deriving a spec."""

import argparse
import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import stats
from sympy.core.cache import clear_cache
from timing import duration, in_turns, machine, show

import symhoa
from symhoa.api.loading import load_expressions, load_model

POSITIVE, REAL = "positive", "real"
#: Bare densities: the spec's keys, and a distribution to draw from.
MODELS: dict[str, tuple[dict[str, Any], Any]] = {
    "gamma": (
        {
            "response": {"y": POSITIVE},
            "parameters": {"a": POSITIVE, "s": POSITIVE},
            "density": "y^(a - 1) * exp(-y/s) / (gamma(a) * s^a)",
        },
        stats.gamma(2.5, scale=3),
    ),
    "hyperbolic_secant": (
        {
            "response": {"y": REAL},
            "parameters": {"m": REAL, "s": POSITIVE},
            "density": "sech((y - m)/s) / (pi*s)",
        },
        stats.hypsecant(10, 2),
    ),
    "johnson_su": (
        {
            "response": {"y": REAL},
            "parameters": {"a": REAL, "b": POSITIVE, "m": REAL, "s": POSITIVE},
            "define": {"x": "(y - m)/s"},
            "density": "b/(s*sqrt(2*pi*(1 + x^2))) * exp(-(a + b*asinh(x))^2/2)",
        },
        stats.johnsonsu(0.5, 0.8, 10, 2),
    ),
    "moving_support": (
        {
            "response": {"y": POSITIVE},
            "parameters": {"s": POSITIVE, "xi": [-1, np.inf]},
            "density": "(1 + xi*y/s)^(-1/xi - 1) / s",
            "support": "1 + xi*y/s > 0",
        },
        stats.genpareto(-0.1, scale=2),
    ),
}
ROWS = 100


def intervals(rounds: int) -> Iterator[list[str]]:
    for name, (keys, law) in MODELS.items():
        fit = symhoa.fit(symhoa.Model(name, **keys), law.rvs(ROWS, random_state=1))
        interests = "s", "quantile(0.9)", f"survival({law.ppf(0.9):.1f})", "mean"
        works = (partial(fit.interval, interest) for interest in interests)
        parameter, *others = in_turns(*works, rounds=rounds, repeats=min(rounds, 5))
        cells = (f"{duration(other)} ({other / parameter:.1f}×)" for other in others)
        yield [name, duration(parameter), *cells]


def derivations() -> Iterator[list[str]]:
    """The names are new in each run, so that no cache helps."""
    for name, (keys, _) in MODELS.items():
        model = symhoa.Model(f"{name}_{time.time_ns()}", **keys)
        spec, cells = model.spec, []
        for work in (
            partial(load_model, model),
            partial(load_expressions, spec, spec.parameters, "interest", ["quantile(0.9)"]),
            model.source,
            lambda model=model: model.derive().text(),
        ):
            clear_cache()
            start = time.process_time()
            work()
            cells.append(duration(time.process_time() - start))
        yield [name, *cells]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    rounds = parser.parse_args().rounds
    print(machine("sympy"))
    header = ["model", "a parameter", "quantile", "survival", "mean"]
    show(f"An r* interval from a bare density, {ROWS} rows", header, intervals(rounds))
    header = ["model", "for a fit", "a quantile", "the module to ship", "the formulas to read"]
    show("Deriving, once SymPy is imported", header, derivations())


if __name__ == "__main__":
    main()
