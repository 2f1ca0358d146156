"""Run the generated modules named on the command line where only NumPy and SciPy are installed."""

import importlib.util
import runpy
import sys
from types import SimpleNamespace

import numpy as np

assert not importlib.util.find_spec("symhoa") and not importlib.util.find_spec("sympy")

for path in sys.argv[1:]:
    module = SimpleNamespace(**runpy.run_path(path))
    # These values lie inside the domains of every model that is checked here.
    theta = np.array([max(module.DOMAINS[name][0], 0) + 0.4 for name in module.PARAMETERS])
    rng = np.random.default_rng(1)
    counts = any(domain in ("count", "integer") for domain in module.SPEC["response"].values())
    data = {y: rng.poisson(2, 8) if counts else 0.45 + rng.random(8) / 2 for y in module.RESPONSES}
    data |= {x: np.arange(10, 18) for x in module.COVARIATES}

    loglik, score, information = module.evaluate(theta, data)
    V, steps = module.directions(theta, data), 1e-6 * np.eye(len(theta))
    for function, derivative, arguments in [
        (module.loglik, score, [data]),
        (module.score, -information, [data]),
        (module.phi, module.phi_theta(theta, data, V), [data, V]),
    ]:
        change = function(theta + steps, *arguments) - function(theta - steps, *arguments)
        assert np.allclose(change.T / 2e-6, derivative, rtol=1e-5, atol=1e-5), path
    assert np.isfinite(module.expected_information(theta, data)).all(), path
    if "survival" in module.INTERESTS:
        row = dict.fromkeys(module.COVARIATES, 10)
        assert 0 < module.interest("survival", theta, 0.7, data=row)[0] < 1, path

print(f"{len(sys.argv) - 1} modules run with only NumPy and SciPy")
