"""Time symhoa and its peers on the same work, check that they agree, and print the ratios.

    python benchmarks/speed.py [jobs] [evaluate] [interval] [batch] [cold] [command] [growth]

JAX, and R with hoa and likelihoodAsy, are timed if they are installed.
"""

import importlib
import importlib.util
import os
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import sympy as sp
from growth import growth
from models import SETTINGS, simulated
from timing import DATA, duration, in_turns, machine, seconds, show
from whole_jobs import jobs

import symhoa
from symhoa.compiler.derive.observation import log_density
from symhoa.compiler.spec.symbolic import interpret

HERE = Path(__file__).parent
HAS_JAX = importlib.util.find_spec("jax") is not None
#: A machine's speed drifts, so close contests take turns this many times.
ROUNDS = 7
#: Left out of the kernels' table. For several, the peers would need branches or series by hand.
UNTIMED = (
    "beta_binomial",
    "generalised_gamma",
    "gompertz",
    "huber",
    "meta",
    "skew_normal",
    "von_mises",
    "weibull3",
    "zero_inflated_poisson",
)
COMPARISON = ("peer", "peer's time", "symhoa's time", "ratio", "largest difference")

FOUR_PARAMETERS = """
import symhoa
model = symhoa.Model(
    "decay", response={"y": "real"}, covariates={"x": "real"},
    parameters={"a": "real", "b": "positive", "c": "real", "sigma": "positive"},
    define={"z": "(y - a*exp(-b*x) - c)/sigma"}, pivot="z",
    log_density="loggamma(7/2) - loggamma(3) - log(6*pi)/2 - log(sigma) - 7/2*log(1 + z^2/6)",
)
data = {"x": range(10), "y": [6.1, 4.0, 2.9, 2.0, 1.8, 1.3, 1.4, 1.1, 0.9, 1.1]}
print(symhoa.fit(model, data).interval("log(2)/b"))
"""


def difference(ours: Any, theirs: Any, tolerance: float) -> float:
    """The largest difference, relative to the largest answer. The run stops if they disagree."""
    gap = float(np.max(np.abs(np.subtract(ours, theirs))) / np.max(np.abs(ours)))
    if not gap < tolerance:
        sys.exit(f"The answers differ by {gap:.1e}: {ours} against {theirs}")
    return gap


def compared(peer: str, theirs: float, ours: float, gap: float | None = None) -> list[str]:
    return [
        peer,
        duration(theirs),
        duration(ours),
        f"{theirs / ours:.1f}×",
        "" if gap is None else f"{gap:.0e}",
    ]


def in_r(job: str, table: Any) -> dict[str, tuple[float, Any]]:
    """The time and the answers of each R peer that is installed."""
    if not shutil.which("Rscript"):
        return {}
    with tempfile.TemporaryDirectory() as folder:
        header = ",".join(f"c{j}" for j in range(table.shape[1]))
        np.savetxt(
            path := Path(folder, "data.csv"), table, delimiter=",", header=header, comments=""
        )
        command: list[Any] = ["Rscript", HERE / "peers.R", job, path]
        lines = subprocess.run(
            command, capture_output=True, text=True, check=True
        ).stdout.splitlines()
    return {
        peer: (float(rest[0]), np.array(rest[1:], float)) for peer, *rest in map(str.split, lines)
    }


def evaluate_one(name: str) -> tuple[float, float, float, float]:
    """Our time, lambdify's, JAX's, and JAX's time to compile."""
    module, model = (
        importlib.import_module(f"symhoa.generated.{name}"),
        interpret(symhoa.load_spec(name).spec),
    )
    data = {
        key: np.resize(column, 1_000_000)
        for key, column in simulated(name, 1000, 1 if model.lags else 1000).items()
    }
    theta = np.array(list(SETTINGS[name].parameters.values())) + 0.01
    columns = [data[s.name] for s in (*model.responses, *model.covariates)]
    if model.lags:
        columns = [data["y"][1:], data["y"][:-1]]
    symbols = [*model.parameters, *model.responses, *model.covariates, *model.lags]
    row = model.expand(log_density(model)).subs(
        {s: model.spec.constants[s.name] for s in model.constants}
    )
    ours = module.evaluate(theta, data)
    score = [row.diff(p) for p in model.parameters]
    entries = [
        row,
        *score,
        *(-s.diff(p) for a, s in enumerate(score) for p in model.parameters[a:]),
    ]
    plain = sp.lambdify(symbols, entries, ["scipy", "numpy"], cse=True, dummify=True)

    def by_lambdify() -> list[float]:
        return [np.broadcast_to(entry, len(columns[0])).sum() for entry in plain(*theta, *columns)]

    difference(np.r_[ours[0], ours[1], ours[2][np.triu_indices(len(theta))]], by_lambdify(), 1e-8)
    times = [seconds(lambda: module.evaluate(theta, data), 21), seconds(by_lambdify, 3)]
    if not HAS_JAX:
        return times[0], times[1], np.nan, np.nan
    from jax_peer import BY_HAND, evaluators, jax

    traced = sp.lambdify(
        symbols, row, [{"loggamma": jax.scipy.special.gammaln}, "jax"], cse=True, dummify=True
    )
    arguments, runs = jax.device_put((theta, columns)), []
    for function in evaluators(traced) + (evaluators(BY_HAND[name]) if name in BY_HAND else []):
        start = time.perf_counter()
        difference(ours[2], jax.block_until_ready(function(*arguments))[2], 1e-8)
        first = time.perf_counter() - start
        each = seconds(partial(lambda f: jax.block_until_ready(f(*arguments)), function))
        runs.append((each, first - each))
    return times[0], times[1], *min(runs)


def evaluate() -> None:
    ratios = []

    def rows() -> Iterator[list[str]]:
        for name in (name for name in SETTINGS if name not in UNTIMED):
            ours, plain, jax, compiling = evaluate_one(name)
            ratios.append((jax / ours, plain / ours))
            times = [duration(t) for t in (ours, jax, plain, compiling)]
            yield [name, *times[:3], *(f"{ratio:.1f}×" for ratio in ratios[-1]), times[3]]
        means = np.exp(np.log(ratios).mean(axis=0))
        yield ["geometric mean", "", "", "", *(f"{mean:.1f}×" for mean in means), ""]

    header = ("model", "symhoa", "JAX", "lambdify", "over JAX", "over lambdify", "JAX compiles in")
    show("evaluate, n = 1,000,000", header, rows())


def interval() -> None:
    y = symhoa.read_table(DATA / "bearings.csv").numbers("revolutions")

    def work() -> Any:
        return symhoa.fit("weibull", {"y": y}).interval("b10").pieces[0]

    rounds = [(seconds(work, 101), in_r("weibull", y[:, None])) for _ in range(ROUNDS)]
    ours = median(t for t, _ in rounds)
    rows = [
        compared(
            peer, median(r[peer][0] for _, r in rounds), ours, difference(work(), limits, 0.02)
        )
        for peer, (_, limits) in rounds[0][1].items()
    ]
    show(
        "Fit and r* interval for the Weibull 10% life",
        COMPARISON,
        rows or [["none", "", duration(ours), "", ""]],
    )


def batch() -> None:
    rng, count = np.random.default_rng(1), 20_000
    design = np.column_stack([np.ones(20), rng.normal(size=(20, 2))])
    y = design @ [1, 2, 0] + rng.standard_t(6, (count, 20))

    def work(y: Any, fit: Callable[..., Any] = symhoa.fit_many) -> Any:
        data = {"y": y, "a": design[:, 1], "b": design[:, 2]}
        return fit("student", data, formulas="mu ~ a + b").test("mu[b]", 0, "less").pvalue

    ours, pvalues = seconds(lambda: work(y)) / count, work(y)
    # The peers have no bridge across r = 0, and JAX's bare Newton steps sometimes diverge.
    clear = np.abs(pvalues - 0.5) > 0.1
    start = time.perf_counter()
    singles = [work(row, symhoa.fit) for row in y[:500]]
    rows = [
        compared(
            "a loop of single fits",
            (time.perf_counter() - start) / 500,
            ours,
            difference(pvalues[:500], singles, 1e-6),
        )
    ]
    for peer, (each, theirs) in in_r("student", np.c_[design, y[:500].T]).items():
        rows.append(
            compared(
                peer, each, ours, difference(pvalues[:500][clear[:500]], theirs[clear[:500]], 0.01)
            )
        )
    if HAS_JAX:
        from jax_peer import jax, student_rstar

        function, on_device = student_rstar(design, 0.0), jax.device_put(y)
        gaps = np.abs(function(on_device) - pvalues)[clear]
        wrong = int((~(gaps < 1e-6)).sum())
        runs = (lambda: work(y), lambda: function(on_device).block_until_ready())
        ours, each = (whole / count for whole in in_turns(*runs, rounds=ROUNDS, repeats=3))
        rows.append(
            compared(f"JAX (wrong in {wrong})", each, ours, float(np.median(gaps[gaps < 1e-6])))
        )
    show("r* p-values for 20,000 Student(6) regressions, each", COMPARISON, rows)


def process(*arguments: Any, repeats: int = 5) -> float:
    """The time of a whole Python process that starts with an empty cache."""

    def work() -> None:
        with tempfile.TemporaryDirectory() as cache:
            environment = os.environ | {"SYMHOA_CACHE": cache}
            subprocess.run(
                [sys.executable, *arguments], env=environment, check=True, capture_output=True
            )

    return seconds(work, repeats)


def cold() -> None:
    ours = process("-c", FOUR_PARAMETERS)
    theirs = process(HERE / "jax_peer.py", repeats=3) if HAS_JAX else np.nan
    show(
        "A new four-parameter spec to its first answer",
        COMPARISON[:4],
        [compared("JAX", theirs, ours)[:4]],
    )


def command() -> None:
    ours = process(
        "-m", "symhoa", "infer", "weibull", DATA / "bearings.csv", "-i", "b10", repeats=11
    )
    theirs = process("-c", "import numpy, scipy, pandas", repeats=11)
    row = [
        "import numpy, scipy, pandas",
        duration(theirs),
        duration(ours),
        f"{ours / theirs:.2f} times as long",
    ]
    show("symhoa infer, whole process", COMPARISON[:4], [row])


def run(job: Callable[[], None]) -> None:
    warnings.simplefilter("ignore", symhoa.SymhoaWarning)
    job()


if __name__ == "__main__":
    print(machine("sympy", "jax"), flush=True)
    parts = {job.__name__: job for job in (jobs, evaluate, interval, batch, cold, command, growth)}
    for chosen in sys.argv[1:] or parts:
        # Each job has a fresh process, as each R peer has, free of the last one's heap and threads.
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            fresh.submit(run, parts[chosen]).result()
