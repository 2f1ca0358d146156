"""Timing and tables, shared by the benchmarks."""

import os
import platform
import time
import tracemalloc
from collections.abc import Callable, Iterable, Sequence
from importlib import metadata
from pathlib import Path
from statistics import median
from typing import Any

DATA = Path(__file__).parents[1] / "examples" / "data"


def seconds(work: Callable[[], Any], repeats: int = 7) -> float:
    """The median time of several runs, after one to warm up."""
    work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return sorted(times)[repeats // 2]


def in_turns(*works: Callable[[], Any], rounds: int = 7, repeats: int = 11) -> list[float]:
    """The median time of each. A machine's speed drifts, so they take turns."""
    times = [[seconds(work, repeats) for work in works] for _ in range(rounds)]
    return [median(own) for own in zip(*times)]


def peak_megabytes(work: Callable[[], Any]) -> float:
    """The most memory that a run allocates at once, arrays included."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def duration(value: float) -> str:
    for unit, size in (("s", 1), ("ms", 1e-3)):
        if value >= size:
            return (
                f"{value / size:.3g} {unit}"
                if value < 999 * size
                else f"{value / size:,.0f} {unit}"
            )
    return f"{value / 1e-6:.3g} µs"


def show(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print a Markdown table, each row as soon as it is ready."""
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{' --- |' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)


def machine(*packages: str) -> str:
    versions = [f"Python {platform.python_version()}"]
    for name in ("numpy", "scipy", *packages):
        try:
            versions.append(f"{name} {metadata.version(name)}")
        except metadata.PackageNotFoundError:
            versions.append(f"no {name}")
    return f"{os.cpu_count()} cores, {platform.machine()}; {', '.join(versions)}"
