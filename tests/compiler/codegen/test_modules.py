import os
import subprocess
import sys

import numpy as np
import pytest

from symhoa import catalogue, generated
from symhoa.generated import ar1, bivariate_normal, normal, student

ALONE = """
import importlib, pathlib, sys, warnings

class OnlyNumerics:
    def find_spec(self, name, path=None, target=None):
        top = name.partition(".")[0]
        if top not in {*sys.stdlib_module_names, "numpy", "scipy"} and "sysconfig" not in top:
            raise ModuleNotFoundError(name)

sys.meta_path.insert(0, OnlyNumerics())
warnings.simplefilter("error")
for path in pathlib.Path(sys.argv[1]).glob("[a-z]*.py"):
    m = {}
    exec(path.read_text("utf-8"), m)
    theta = [max(m["DOMAINS"][name][0], 0) + 0.4 for name in m["PARAMETERS"]]
    y = [0, 1] if "count" in m["SPEC"]["response"].values() else [0.5, 0.6]
    data = dict.fromkeys(m["RESPONSES"], y) | dict.fromkeys(m["COVARIATES"], 2)
    found = [*m["evaluate"](theta, data), m["expected_information"](theta, data)]
    found.append(m["phi_theta"](theta, data, m["directions"](theta, data)))
    print(all(m["np"].isfinite(x).all() for x in found))
"""
GENERATE = """
import pathlib, sys, symhoa
for name in sys.argv[2:]:
    shipped = pathlib.Path(sys.argv[1], name + ".py").read_text("utf-8")
    print(symhoa.load_spec(name).source() == shipped)
"""


def run(script, *arguments, **environment):
    command = [sys.executable, "-c", script, *arguments]
    done = subprocess.run(
        command, capture_output=True, text=True, timeout=120, env=os.environ | environment
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_modules_need_only_numpy_and_scipy():
    assert run(ALONE, generated.__path__[0]).split() == ["True"] * len(catalogue.specs())


def test_features_of_a_catalogue_model_need_no_sympy():
    script = """
import sys, symhoa
fit = symhoa.fit("gamma", [3, 5, 8, 9, 14])
fit.interval("quantile(0.2)"), fit.interval("sd"), fit.curve("hazard(t)", at={"t": [4, 9]})
print("sympy" in sys.modules)
"""
    assert run(script).split() == ["False"]


@pytest.mark.slow
def test_the_bytes_depend_on_neither_the_hash_seed_nor_earlier_work():
    # The catalogue's own test generates these under another seed, and in another order.
    names = ["negative_binomial", "inverse_gaussian", "gev"]
    assert run(GENERATE, generated.__path__[0], *names, PYTHONHASHSEED="7").split() == ["True"] * 3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: normal.loglik([1, 2, 3], {"y": [1]}), "last axis must have length 2"),
        (lambda: normal.loglik(1, {"y": [1]}), "last axis must have length 2"),
        (lambda: normal.loglik([1, 2], {"x": [1]}), "must map 'y'"),
        (lambda: normal.loglik([1, 2], [1, 2]), "must map 'y'"),
        (lambda: normal.loglik([1, 2], {"y": ["a"]}), "must map 'y'"),
        (lambda: normal.loglik(np.ones((3, 2)), {"y": np.ones((4, 5))}), "do not broadcast"),
        (lambda: bivariate_normal.loglik([0.5] * 5, {"y1": [1], "y2": [1, 2]}), "one length"),
        (lambda: normal.phi([1, 2], {"y": [1, 2, 3]}, np.ones((2, 3))), r"must end in \(3, 2\)"),
        (lambda: student.loglik([1, 2], {"y": [1, 2], "nu": [3, 4]}), "one number"),
        (lambda: ar1.loglik([0, 0, 1], {"y": [1]}), "needs more than 1 rows"),
        (lambda: normal.interest("quantile", [0, 1]), "needs arguments"),
        (lambda: normal.interest("other", [0, 1]), "not among"),
    ],
)
def test_wrong_shapes_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_threads_do_not_change_a_sum(monkeypatch):
    data = {"y": np.random.default_rng(0).normal(size=1_500_001)}
    found = []
    for threads in "12":
        monkeypatch.setenv("SYMHOA_THREADS", threads)
        found.append([x.tolist() for x in student.evaluate([0.1, 2], data)])
    assert found[0] == found[1]


def test_one_bad_row_of_a_long_sum_is_noticed():
    from symhoa.generated import gpd

    y = np.ones((2, 100_000))
    y[1, 77_777] = 11
    value, score, _ = gpd.evaluate([1, -0.1], {"y": y})
    assert value[0] == pytest.approx(9e5 * np.log(0.9)) and value[1] == -np.inf
    assert np.isfinite(score[0]).all() and np.isnan(score[1]).all()
