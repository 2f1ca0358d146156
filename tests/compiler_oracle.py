"""Evaluate the tests' own expressions in mpmath, sharing no code with the compiler."""

import re
from itertools import combinations_with_replacement

import mpmath as mp
import numpy as np

import symhoa
from symhoa.api.loading import load_expressions, load_model
from symhoa.compiler.spec.domain import read_domain

FUNCTIONS = {
    "Abs": abs,
    "abs": abs,
    **dict.fromkeys(("Max", "max"), max),
    **dict.fromkeys(("Min", "min"), min),
    "ceiling": mp.ceil,
    "trigamma": lambda x: mp.psi(1, x),
    "lgamma": mp.loggamma,
    "log2": lambda x: mp.log(x, 2),
    "LambertW": mp.lambertw,
    "Ei": mp.ei,
    "lowergamma": lambda a, x: mp.gammainc(a, 0, x),
    "uppergamma": mp.gammainc,
    "expit": lambda x: 1 / (1 + mp.exp(-x)),
    "logit": lambda p: mp.log(p / (1 - p)),
    "Heaviside": lambda x: (1 + mp.sign(x)) / 2,
    "normcdf": mp.ncdf,
    "norminv": lambda p: mp.sqrt(2) * mp.erfinv(2 * p - 1),
    "betainc_regularized": lambda a, b, x: mp.betainc(a, b, 0, x, regularized=True),
    "Piecewise": lambda *branches: next(value for value, holds in branches if holds),
    "Eq": lambda a, b: a == b,
    "Ne": lambda a, b: a != b,
}
_WORD = re.compile(r"lag\(y, 1\)|([^\W\d]\w*)(\()?|(\d+\.?\d*(?:e-?\d+)?)")


def function(text, define=()):
    """A function of a dict of mpmath numbers."""

    def python(match):
        name, call, number = match.groups()
        if number:
            return f"mp.mpf('{number}')"
        if call:
            return f"FUNCTIONS['{name}'](" if name in FUNCTIONS else f"mp.{name}("
        return {"pi": "mp.pi", "EulerGamma": "mp.euler", "True": "True"}.get(
            name, f"values['{match[0]}']"
        )

    steps = [
        (name, compile(_WORD.sub(python, one).replace("^", "**"), "<oracle>", "eval"))
        for name, one in [*dict(define).items(), ("", text)]
    ]

    def evaluate(values):
        scope = {"mp": mp, "FUNCTIONS": FUNCTIONS, "values": dict(values)}
        for name, code in steps:
            scope["values"][name] = eval(code, scope)
        return scope["values"][""]

    return evaluate


def partial(f, name):
    """A central difference, whose error is far below a float's at the working precision."""

    def slope(values):
        step = mp.ldexp(1, -min(mp.mp.prec // 5, 60))
        ahead, behind = (f(values | {name: values[name] + s}) for s in (step, -step))
        return (ahead - behind) / (2 * step)

    return slope


def jet(f, point, names, digits=80, nudge=0):
    """The value, gradient and upper Hessian. ``nudge`` steps off a removable singularity."""
    given, known = f, {}

    def f(values):
        key = tuple(values[name] for name in names)
        return known[key] if key in known else known.setdefault(key, given(values))

    first = [partial(f, name) for name in names]
    second = [partial(partial(f, a), b) for a, b in combinations_with_replacement(names, 2)]
    with mp.workdps(digits):
        values = {name: mp.mpf(float(value)) for name, value in point.items()}
        values |= {name: values[name] + mp.mpf(nudge) * (k + 1) for k, name in enumerate(names)}
        found = [complex(g(values)) for g in (f, *first, *second)]
    return np.array([z.real if z.imag == 0 else np.nan for z in found])


def packed(value, gradient, hessian):
    return np.r_[value, gradient, hessian[np.triu_indices(len(gradient))]]


def module_of(log_density, parameters, response="real", **keys):
    model = symhoa.Model(
        "trial", response={"y": response}, parameters=parameters, log_density=log_density, **keys
    )
    return load_model(model).module


def evaluated(module, point):
    """The module's log-likelihood of one row, in the layout of `jet`."""
    data = {k: v if k in module.CONSTANTS else np.array([v]) for k, v in point.items()}
    value, score, information = module.evaluate([point[name] for name in module.PARAMETERS], data)
    return packed(value, score, -information)


def interest_jet(text, point, domains=()):
    """The jet of an expression in the names of ``point``, compiled as an ad hoc interest."""
    quantities = {name: read_domain(dict(domains).get(name, "real"), name) for name in point}
    spec = symhoa.load_spec("poisson").spec
    entry = load_expressions(spec, quantities, "interest", [text])[0].entry
    with np.errstate(all="ignore"):
        found = entry.function([np.float64(point[name]) for name in entry.inputs], [], {})
    return packed(*found), entry


def assert_close(found, exact, rtol=1e-10):
    """Entries that cancel to nearly nothing are judged beside the largest."""
    assert np.isfinite(exact).all()
    np.testing.assert_allclose(found, exact, rtol=rtol, atol=rtol * 1e-2 * np.abs(exact).max())
