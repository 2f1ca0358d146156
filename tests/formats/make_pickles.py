"""Write a sample of everything that can be pickled, with its answers, in the installed format.

    python tests/formats/make_pickles.py NAME

A sample that a release has written is frozen: add a new one, and never write an old one again.
"""

import io
import json
import lzma
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import symhoa

LIFE = [31.0, 58, 77, 96, 120, 133, 171, 240]
FILE = "life;batch;count\n31,5;a;1\n58;b;2\n;a;1\n96;b;0\n120;a;1\n133;b;3\n171;a;1\n"
LONG = ("curves", "grid", "t", "integrand")


def objects():
    model = symhoa.Model(
        "scaled",
        response={"y": "positive"},
        parameters={"rate": "positive"},
        covariates={"x": "positive"},
        constants={"c": 1.0},
        density="c*rate*x * exp(-c*rate*x*y)",
        interest={"life": "1/rate"},
    )
    fit = symhoa.fit("weibull", LIFE)
    frame = pd.DataFrame({"t": LIFE, "g": pd.Categorical(list("vuvuvuvu"), ["v", "u"])})
    frame["top"] = [40, np.nan, 90, np.nan, np.nan, np.nan, np.nan, np.nan]
    frame["open"] = [1, 0, 1, 0, 0, 0, 0, 1]
    frame.loc[0, "t"] = np.nan
    many = np.array([LIFE, LIFE[::-1], [np.nan, *LIFE[1:]]]) * [[1], [2], [3]]
    return later_objects() | {
        "model": model,
        "derivation": model.derive(),
        "table": symhoa.read_table(io.StringIO(FILE)),
        "fit": fit,
        "own": symhoa.fit(model, LIFE, {"x": 2}, constants={"c": 0.5}, start={"rate": 0.01}),
        "file": symhoa.fit(
            "weibull", io.StringIO(FILE), {"y": "life"}, "log(scale) ~ batch", weights="count"
        ),
        "frame": symhoa.fit(
            "weibull",
            frame,
            {"y": "t"},
            "log(scale) ~ g",
            None,
            "open",
            "top",
            truncation=(5, None),
        ),
        "arrays": symhoa.fit("normal", {"y": LIFE, "g": list("aabbaabb")}, formulas="mu ~ g"),
        "series": symhoa.fit("ar1", [0.3, 0.9, 0.4, np.nan, 1.2, 0.8, 1.5, 0.7, 0.2, 0.6, 1.1]),
        "many": symhoa.fit_many("weibull", {"y": many}),
        "summary": fit.summary(),
        "interval": fit.interval("b10"),
        "test": fit.test("k", 1),
        "significance": fit.significance("k", [1, 2, 3]),
        "profile": fit.profile("k", [1, 2]),
        "joint": fit.joint_test(constraints=["k = 2", "scale = 100"]),
        "residuals": fit.residuals(),
        "calibration": fit.calibrate("k", replicates=20, seed=1, methods=["r"]),
        "check": model.check(),
        "covariance": symhoa.covariance_test(covariance=[[2, 1], [1, 3]], n=9, zeros=[(0, 1)]),
    }


def later_objects():
    """Those that the unversioned sample could not have."""
    if not hasattr(symhoa, "compare"):
        return {}
    rows = {"t": LIFE, "x": np.arange(8.0), "g": list("aabbccdd")}
    fit = symhoa.fit("lognormal", rows, formulas="t ~ g", event=np.arange(8) != 6)
    mixed = symhoa.fit("lognormal", rows, formulas="t ~ 1 + (1 | g)")
    growth = {"formulas": "t = a*exp(b*x)", "parameters": {"a": "positive", "b": "real"}}
    return {
        "flagged": fit,
        "mixed": mixed,
        "equation": symhoa.fit("normal", rows, **growth, fixed={"sigma": 8}),
        "coefficients": fit.table(),
        "contrasts": fit.contrasts("g"),
        "terms": fit.drop1(),
        "curve": fit.curve("survival(u)", at={"u": [50, 100], "g": "b"}),
        "prediction": fit.predict({"g": "a"}, replicates=200),
        "bootstrap": fit.test("sigma", 0.5, method="bootstrap", replicates=99),
        "comparison": symhoa.compare(["weibull", "gamma"], LIFE),
        "effects": mixed.random_effects(),
    }


def answers(name, one):
    """What a user would read from each object, as plain data."""
    if name == "model":
        return symhoa.fit(one, {"y": LIFE, "x": np.ones(8)}).interval("life").pieces
    if name == "derivation":
        return [str(symbol) for symbol in sorted(one.loglik.free_symbols, key=str)]
    if name == "table":
        return [one.names, one.numbers("life"), one.place(2)]
    if not hasattr(one, "interval"):
        return {key: value for key, value in one.to_dict().items() if key not in LONG}
    found = one.interval(list(one.estimates)[-1])
    return [one.estimates, one.loglik, one.dropped, found.lower, found.upper]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    path, found = Path(__file__).with_name(sys.argv[1]), objects()
    # Each is pickled alone, since those that hold pandas or SymPy objects need their versions.
    each = {name: pickle.dumps(one) for name, one in found.items()}
    path.with_suffix(".xz").write_bytes(lzma.compress(pickle.dumps(each)))
    plain = {name: answers(name, one) for name, one in found.items()}
    path.with_suffix(".json").write_text(json.dumps(plain, default=lambda a: a.tolist()) + "\n")
