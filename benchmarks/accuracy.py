"""Measure symhoa's accuracy by seeded simulation, and print Markdown tables.

    python benchmarks/accuracy.py [PART ...]

The papers' simulations are the parts means, covariance, box_cox, contingency, variances, markov,
curved and student. The others are coverage, hard, censoring and prediction. By default all run.
"""

import argparse
import warnings

from censored import censoring
from joint_studies import box_cox, contingency, covariance, markov, means, variances
from prediction import prediction
from scalar_studies import curved, student
from tail_errors import coverage, hard
from timing import machine

import symhoa

PAPERS = (means, covariance, box_cox, contingency, variances, markov, curved, student)
PARTS = {part.__name__: part for part in (*PAPERS, coverage, hard, censoring, prediction)}


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure accuracy by simulation.")
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    chosen = parser.parse_args().parts or list(PARTS)
    if unknown := [name for name in chosen if name not in PARTS]:
        parser.error(f"there is no part {unknown[0]!r}; choose from {', '.join(PARTS)}")
    # The tables count the statuses that these warnings report.
    warnings.simplefilter("ignore", symhoa.SymhoaWarning)
    print(machine())
    for name in chosen:
        PARTS[name]()


if __name__ == "__main__":
    main()
