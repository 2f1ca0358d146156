"""What a module's long sums gain from threads, and from keeping the memory that they free."""

import argparse
import importlib
import os
import subprocess
import sys
from collections.abc import Iterator
from functools import partial

import numpy as np
from timing import duration, machine, seconds, show

MODELS = {"gev": [0.2, 1, 0.1], "student": [0.0, 1.0], "normal": [0.0, 1.0]}
SETTINGS = ("memory returned", "memory kept", "kept, in threads")


def one_time(name: str, setting: str, rows: int) -> float:
    """The allocator remembers, so each setting needs a process of its own."""
    module = importlib.import_module(f"symhoa.generated.{name}")
    names, summed = vars(module), module.summed
    names["summed"] = lambda *given, **_: summed(*given, threads=setting == SETTINGS[2])
    if setting == SETTINGS[0]:
        names["keep_freed_memory"] = lambda: None
    data = {"y": np.random.default_rng(0).random(rows)}
    return seconds(partial(module.evaluate, MODELS[name], data), 5)


def times(rows: int) -> Iterator[list[str]]:
    for name in MODELS:
        command = [sys.executable, os.path.abspath(__file__), "--rows", str(rows), "--one", name]
        found = (subprocess.check_output([*command, setting]) for setting in SETTINGS)
        yield [name, *(duration(float(text)) for text in found)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=2_000_000)
    parser.add_argument("--one", nargs=2, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.one:
        print(one_time(given.one[0], given.one[1], given.rows))
    else:
        print(machine())
        show(
            f"ℓ, score and information, {given.rows:,} rows",
            ["model", *SETTINGS],
            times(given.rows),
        )


if __name__ == "__main__":
    main()
