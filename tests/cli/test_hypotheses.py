import json
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
import pytest

import symhoa

GRAVITY = "normal gravity.csv -c y=g -f 'mu ~ C(series)' -f 'log(sigma) ~ C(series)'"
CALIBRATE = "calibrate weibull bearings.csv -c y=revolutions -i k --replicates 100 --seed 3"
NAMES = ["cost", "date", "t1", "t2"]
NUCLEAR = f"covariance nuclear.csv --columns {','.join(NAMES)}"


def test_the_published_directional_pvalue(run: Any) -> None:
    result = run(f"test {GRAVITY} --null 'mu ~ 1' --plot t.png")
    # Fraser, Reid & Sartori give 0.0336 for the gravity data.
    assert result.stdout.split()[-2:] == ["directional", "0.03356"]
    assert Path("t.png").read_bytes().startswith(b"\x89PNG")


def test_constraints_as_json(run: Any) -> None:
    line = "test gamma aircondit.csv --constraint 'mu = 100' --constraint 'beta = 1' --json"
    found = json.loads(run(line).stdout)
    exponential = -12 * np.log(100) - 1297 / 100
    assert (found["df"], found["fit"]["observations"]) == (2, 12)
    assert found["w"] == pytest.approx(2 * (found["fit"]["loglik"] - exponential))


@pytest.mark.parametrize("corner", [None, "", "variable"])
def test_a_matrix_gives_the_answer_of_its_data(run: Any, corner: str | None) -> None:
    data = pd.read_csv("nuclear.csv")[NAMES]
    data.cov().to_csv("matrix.csv", index=corner is not None, index_label=corner)
    expected = symhoa.covariance_test(data, zeros=[(0, 2), (0, 3)], scale="precision")
    for source in (NUCLEAR, "covariance matrix.csv --n 32"):
        found = json.loads(
            run(f"{source} --zero COST,t1 --zero 0,3 --scale precision --json").stdout
        )
        assert found["p_directional"] == pytest.approx(expected.p_directional)


def test_blocks_can_be_calibrated(run: Any) -> None:
    line = f"{NUCLEAR} --block cost,date --block t1,t2 --calibrate --replicates 50 --seed 1"
    found = json.loads(run(f"{line} --json").stdout)
    assert (found["df"], found["calibration"]["replicates"]) == (4, 50)
    assert "likelihood ratio" in run(f"{line} --plot c.svg").stdout
    assert "Monte Carlo band" in Path("c.svg").read_text()


def test_calibration_is_that_of_the_library(run: Any) -> None:
    result = run(f"{CALIBRATE} --value 2 -m score --workers 1 --progress --json")
    fit = symhoa.fit("weibull", "bearings.csv")
    expected = fit.calibrate("k", 2, methods=["score"], replicates=100, seed=3)
    assert json.loads(result.stdout)["rates"] == expected.to_dict()["rates"]
    assert "/100" in result.stderr


def test_a_null_formula_can_be_calibrated(run: Any) -> None:
    line = "calibrate normal calcium.csv -c y=cal -f 'mu ~ time' --null 'mu ~ 1' --replicates 20"
    assert "Calibration under mu ~ 1 (20 replicates, seed " in run(line).stdout


def test_a_scheduler_runs_the_replicates(run: Any, monkeypatch: pytest.MonkeyPatch) -> None:
    used = []

    class Client(ThreadPoolExecutor):
        def __init__(self, address: str, timeout: float) -> None:
            if address != "cluster":
                raise OSError("Timed out")
            super().__init__(1)

        def submit(self, *arguments: Any) -> Any:  # type: ignore[override]
            used.append(arguments)
            return super().submit(*arguments)

    monkeypatch.setitem(sys.modules, "distributed", SimpleNamespace(Client=Client))
    assert run(f"{CALIBRATE} --scheduler cluster").stdout == run(CALIBRATE).stdout
    assert used
    assert "Cannot reach a Dask scheduler" in run(f"{CALIBRATE} --scheduler other", 1).stderr
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "symhoa[dask]" in run(f"{CALIBRATE} --scheduler cluster", 1).stderr


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        (f"test {GRAVITY}", 2, "--null FORMULA"),
        (f"calibrate {GRAVITY}", 2, "Give either"),
        (f"{CALIBRATE} --null 'k ~ 1'", 2, "Give either"),
        (f"calibrate {GRAVITY} --null 'mu ~ 1' --value 0", 2, "without -i"),
        (f"{NUCLEAR} --block cost,t1", 2, "two or more --block"),
        (f"{NUCLEAR} --zero cost,t1 --seed 0", 2, "without --calibrate"),
        (f"{NUCLEAR} --zero cost,dat", 1, "Did you mean 'date'?"),
        (f"{NUCLEAR} --zero cost", 1, "pair"),
    ],
)
def test_mistakes(run: Any, line: str, status: int, message: str) -> None:
    assert message in run(line, status).stderr
