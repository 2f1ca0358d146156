"""r* the slow way, sharing nothing with symhoa: explicit nuisance parameters, and differences."""

from pathlib import Path

import numpy as np
from scipy import optimize

SPECS = Path(__file__).parent / "specs"
MIXTURE = Path(__file__).parents[1] / "benchmarks/mixture.toml"
BEARINGS = np.loadtxt(Path(__file__).parents[1] / "examples/data/bearings.csv", skiprows=1)


def jacobian(function, x, h=1e-3):
    """Fourth-order central differences, with the derivative on the last axis."""
    x = np.asarray(x, dtype=float)

    def along(e):
        f = [np.asarray(function(x + k * h * e)) for k in (-2, -1, 1, 2)]
        return (f[0] - 8 * f[1] + 8 * f[2] - f[3]) / (12 * h)

    return np.stack([along(e) for e in np.eye(len(x))], axis=-1)


def hessian(function, x):
    return jacobian(lambda point: jacobian(function, point), x)


def argmax(function, start):
    x = optimize.minimize(lambda point: -function(point), start, method="BFGS").x
    for _ in range(2):
        x = x - np.linalg.solve(hessian(function, x), jacobian(function, x))
    return x


def rstar(loglik, make_phi, start, value):
    """For the first parameter. ``make_phi`` takes the estimate, and returns the function φ."""
    hat = argmax(loglik, start)
    tilde = np.r_[value, argmax(lambda rest: loglik(np.r_[value, rest]), hat[1:])]
    phi = make_phi(hat)
    r = np.sign(hat[0] - value) * np.sqrt(2 * (loglik(hat) - loglik(tilde)))
    top = np.c_[phi(hat) - phi(tilde), jacobian(phi, tilde)[:, 1:]]
    ratio = np.linalg.det(-hessian(loglik, hat)) / np.linalg.det(-hessian(loglik, tilde)[1:, 1:])
    q = np.linalg.det(top) / np.linalg.det(jacobian(phi, hat)) * np.sqrt(ratio)
    return r + np.log(abs(q / r)) / r


def pivotal_rstar(loglik, pivot, y, start, value):
    """``loglik(theta, y)`` is for the sample, and ``pivot(theta, y)`` has an entry for each y."""

    def make_phi(hat):
        by_y, by_theta = jacobian(lambda v: pivot(hat, v), y), jacobian(lambda t: pivot(t, y), hat)
        directions = -np.linalg.solve(by_y, by_theta)
        return lambda theta: jacobian(lambda s: loglik(theta, y + directions @ s), 0 * hat)

    return rstar(lambda theta: loglik(theta, y), make_phi, start, value)
