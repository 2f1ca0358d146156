"""Derivatives by central differences. Their error, of about step², sets the tests' tolerances."""

import numpy as np


def jacobian(function, u, step=1e-5):
    moves = step * np.eye(len(u))
    return np.stack([function(u + d) - function(u - d) for d in moves], -1) / (2 * step)
