"""Random log-densities against mpmath. Set SYMHOA_RANDOM_SPECS to try more of them."""

import os
import random

import numpy as np
import pytest
from compiler_oracle import evaluated, function, jet, module_of

from symhoa.numerics.links import link, unlink

DOMAINS = {"a": "real", "b": "positive", "c": "unit"}
# R is any real expression and P a positive one, so that every spec is defined everywhere.
RULES = {
    "R": "(R+R) (R-R) (R*R) (R/P) (-R) R^2 R^3 log(P) atan(R) tanh(R) erf(R) sin(R) asinh(R) "
    "loggamma(P) (P^a-1)/a log(1+P) log(P+P) (1-P) (exp(S)-1) log(1-exp(-P)) log(1-normcdf(S)) "
    "(loggamma(b+P)-loggamma(b)) (log(P+b)-log(b)) Piecewise((R,x>0),(R,True)) Abs(x) y*log(P) P",
    "P": "(P+P) (P*P) (P/P) exp(S) sqrt(P) P^S P^-2 P^1.5 (1+R^2) (1+exp(S)) expit(S) normcdf(S) "
    "cosh(S) erfc(S) (1-expit(S)) (1+erf(S)) (1-exp(-P)) beta(P,P) (1-c) Max(y,1) (1-tanh(S))",
    "S": "a x (a*x) (y-a) (-c) (b*c) atan(R) log(P) (y-a)/b",
}
LEAVES = {"R": "a b c x y k 2 0.3", "P": "b c y 3 0.5", "S": "a x c (-y)"}


def grow(rng, kind, depth):
    form = rng.choice((RULES if depth else LEAVES)[kind].split()).replace("Piecewise", "@")
    grown = "".join(f"({grow(rng, c, rng.randrange(depth))})" if c in RULES else c for c in form)
    return grown.replace("@", "Piecewise")


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(int(os.environ.get("SYMHOA_RANDOM_SPECS", 25))))
def test_a_random_spec_agrees_with_mpmath(seed):
    rng = random.Random(seed)
    text = f"{grow(rng, 'R', 4)} + log({grow(rng, 'P', 4)}) - (y - a)^2*b*c/7"
    module = module_of(text, DOMAINS, "positive", covariates={"x": "real"}, constants={"k": 1})
    for _ in range(2):
        point = {name: rng.uniform(-1.5, 1.5) for name in "axk"}
        point |= {"b": rng.uniform(0.5, 2), "c": rng.uniform(0.2, 0.8), "y": rng.uniform(0.3, 2)}
        exact = jet(function(text), point, "abc")
        tolerance = {"rtol": 1e-9, "atol": 1e-11 * np.abs(exact).max(), "err_msg": text}
        np.testing.assert_allclose(evaluated(module, point), exact, **tolerance)

        eta = [link(np.float64(point[name]), *module.DOMAINS[name]) for name in "abc"]
        slopes = [unlink(e, *module.DOMAINS[name])[1] for e, name in zip(eta, "abc")]
        with np.errstate(all="ignore"):
            row = module.log_density(eta, {name: np.array([point[name]]) for name in "xyk"}, 1)[
                :, 0
            ]
        np.testing.assert_allclose(row, exact[:4] * [1, *slopes], **tolerance)
