"""Fitting one column of a large CSV file, beside pandas reading that file; and small inputs.

python benchmarks/reading.py [--rows 200000]
"""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from timing import duration, machine, peak_megabytes, seconds, show

import symhoa
from symhoa.api.loading import load_model
from symhoa.data.design.formula import formula_columns, parse_formula
from symhoa.data.design.matrix import build_design
from symhoa.data.select import Roles, select

COLUMNS = 20


def frames(rows: int) -> Iterator[tuple[str, pd.DataFrame]]:
    values = np.random.default_rng(0).normal(size=(rows, COLUMNS))
    frame = pd.DataFrame(values, columns=["y", *(f"x{j}" for j in range(1, COLUMNS))])
    yield "17 digits", frame
    yield "4 decimals", frame.round(4)
    yield (
        "4 decimals, quoted text",
        frame.round(4).assign(x1=np.where(values[:, 1] > 0, "a, b", "c")),
    )


def compare(name: str, path: Path, repeats: int) -> list[str]:
    jobs = (lambda: symhoa.fit("normal", path), lambda: pd.read_csv(path))
    ours, theirs = (seconds(job, repeats) for job in jobs)
    our_peak, their_peak = map(peak_megabytes, jobs)
    return [
        f"{name}, {path.stat().st_size / 1e6:.0f} MB",
        *(duration(ours), duration(theirs), f"{ours / theirs:.2f}"),
        *(f"{our_peak:.0f} MB", f"{their_peak:.0f} MB", f"{our_peak / their_peak:.2f}"),
    ]


def large_files(rows: int, repeats: int) -> Iterator[list[str]]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "wide.csv"
        for name, frame in frames(rows):
            frame.to_csv(path, index=False)
            yield compare(name, path, repeats)


def small_inputs() -> Iterator[list[str]]:
    rng, spec = np.random.default_rng(0), load_model("weibull").spec
    lives = rng.weibull(2, 23).tolist()
    table = symhoa.read_table({f"x{j}": rng.normal(size=1000) for j in range(9)})
    formula = parse_formula(f"y ~ {' + '.join(table.names)}")
    jobs = {
        "read and check a list of 23": lambda: select(
            spec, {}, symhoa.read_table(lives), Roles(), [], False
        ),
        "build a 1,000 × 10 design": lambda: build_design(
            formula, formula_columns(formula, table), table.place, rows=1000
        ),
    }
    for name, job in jobs.items():
        yield [name, duration(seconds(job, 101))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=200_000)
    parser.add_argument("--repeats", type=int, default=5)
    options = parser.parse_args()
    print(machine("pandas"))
    show(
        f"Fitting one column of a {options.rows:,} × {COLUMNS} CSV file",
        ["file", "symhoa", "read_csv", "ratio", "symhoa's peak", "read_csv's peak", "ratio"],
        large_files(options.rows, options.repeats),
    )
    show("Small inputs", ["job", "time"], small_inputs())


if __name__ == "__main__":
    main()
