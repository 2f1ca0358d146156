"""The default method's tail errors in the hard cases, over all samples.

    python benchmarks/default_method.py [--share S] [ROW ...]

An interval misses on one side when the test of the true value rejects on that side, so only that
test is run. r* answers in one batch, and each sample that it leaves goes to a single fit.
"""

import argparse
import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from models import Setting, simulated, true_value
from rates import standard_error
from tail_errors import HARD, REPLICATES, SLOW
from timing import machine, show

import symhoa

LEVEL = 0.05
#: A first look takes a tenth of the default replicates, which are the first of them. A sample
#: with a larger p-value there ends below `LEVEL` with a chance of less than 1e-5.
FIRST_LOOK, CLEARLY_ABOVE = 199, 0.18


def by_single_fit(name: str, data: dict[str, Any], interest: str, truth: float) -> tuple[str, int]:
    """The method that answers, and 1 or -1 if the interval is above or below the truth, else 0."""
    try:
        fit = symhoa.fit(name, data)
        test = fit.test(interest, truth, replicates=FIRST_LOOK)
        if test.method == "bootstrap" and test.pvalue < CLEARLY_ABOVE:
            test = fit.test(interest, truth)
    except symhoa.FitError:
        return "refused", 0
    return test.method, int(np.sign(test.statistic)) * (test.pvalue <= LEVEL)


def outcomes(name: str, setting: Setting, samples: int) -> Counter[tuple[str, int]]:
    data = simulated(name, setting.n, samples, parameters=setting.parameters)
    truth = true_value(name, setting)
    test = symhoa.fit_many(name, data).test(setting.interest, truth)
    answered = (test.status == "converged") & np.isfinite(test.pvalue)
    misses = np.sign(test.statistic[answered]) * (test.pvalue[answered] <= LEVEL)
    found = Counter(("rstar", int(miss)) for miss in misses)
    # Small counts repeat, and their order does not matter.
    left = data["y"][~answered]
    distinct = np.unique(left if name == "ar1" else np.sort(left), axis=0, return_counts=True)
    for y, times in zip(*distinct):
        found[by_single_fit(name, data | {"y": y}, setting.interest, truth)] += int(times)
    return found


def rows(chosen: list[int], share: float) -> Iterator[list[str]]:
    for name, setting in (HARD[k] for k in chosen):
        samples = max(round(share * SLOW.get(name, REPLICATES)), 2)
        found, methods, sides = outcomes(name, setting, samples), Counter[str](), Counter[int]()
        for (method, side), times in found.items():
            methods[method] += times
            sides[side] += times
        yield [
            Path(name).stem,
            ", ".join(f"{key} {value:g}" for key, value in setting.parameters.items()),
            str(setting.n),
            setting.interest,
            f"{samples:,}",
            " / ".join(f"{100 * sides[side] / samples:.2f}" for side in (1, -1)),
            f"{standard_error(100 * LEVEL / 2, samples):.2f}",
            f"{methods['bootstrap']:,}",
            f"{methods['refused']:,}",
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure the default method in the hard cases.")
    parser.add_argument("rows", nargs="*", type=int, metavar="ROW", help="counting from 0")
    parser.add_argument("--share", type=float, default=1.0, help="of the hard table's samples")
    options = parser.parse_args()
    warnings.simplefilter("ignore", symhoa.SymhoaWarning)
    print(machine())
    show(
        "Hard cases by the default method: % of all samples whose 95% interval misses",
        [
            *("model", "truth", "n", "interest", "samples"),
            *("above / below", "standard error", "by the bootstrap", "refused"),
        ],
        rows(options.rows or list(range(len(HARD))), options.share),
    )


if __name__ == "__main__":
    main()
