from pathlib import Path
from typing import Any

import numpy as np
import pytest

import symhoa

DATA = Path(__file__).parents[2] / "examples" / "data"


@pytest.fixture(scope="session")
def bearings() -> Any:
    return symhoa.fit("weibull", DATA / "bearings.csv", columns={"y": "revolutions"})


@pytest.fixture(scope="session")
def made(bearings: Any) -> dict[str, Any]:
    """One result of every kind, single and batched."""
    rng = np.random.default_rng(1)
    formulas = ["mu ~ C(series)", "log(sigma) ~ C(series)"]
    gravity = symhoa.fit("normal", DATA / "gravity.csv", columns={"y": "g"}, formulas=formulas)
    many = symhoa.fit_many("normal", {"y": rng.normal(size=(100, 6))})
    wide = rng.normal(size=(60, 50))
    return {
        "summary": bearings.summary(),
        "interval": bearings.interval("b10"),
        "test": bearings.test("k", 1),
        "significance": bearings.significance("b10"),
        "profile": bearings.profile("k"),
        "contour": bearings.profile(["scale", "k"]),
        "joint": gravity.joint_test(null=["mu ~ 1"]),
        "calibration": bearings.calibrate("b10", replicates=200, seed=1),
        "residuals": bearings.residuals(),
        "check": symhoa.load_spec("weibull").check(),
        "narrow": symhoa.covariance_test(wide, blocks=np.arange(50).reshape(5, 10).tolist()),
        "singular": symhoa.covariance_test(wide[:4, :3], zeros=[(0, 1), (0, 2)]),
        "summaries": many.summary(),
        "intervals": many.interval("mu"),
        "tests": many.test("mu", np.linspace(0, 1, 100)),
        "joints": many.joint_test(constraints=["mu = 0", "sigma = 1"]),
    }
