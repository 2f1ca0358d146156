"""How each function is written in a generated module. Anything else is refused."""

from typing import Any

import sympy as sp

from symhoa.compiler.derive import primitives
from symhoa.compiler.spec import functions

#: The steps of a sum or an integral. The first two take a rule apart; `SHARES` is each node's part
#: of the total, given the logs of the terms and of the total.
NODES = "nodes"
LOG_WEIGHTS = "log_weights"
LOG_TOTAL = "log_total"
SHARES = "shares"
NODE_MEAN = "node_mean"

_NUMPY = {
    **{name: name for name in ["exp", "log", "floor", "sin", "cos", "tan", "sinh", "cosh", "tanh"]},
    **{f"a{name}": f"arc{name}" for name in ["sin", "cos", "tan", "sinh", "cosh", "tanh"]},
    "ceiling": "ceil",
}
_SPECIAL = {"gamma": "gamma", "erf": "erf", "erfc": "erfc", "erfinv": "erfinv", "Ei": "expi"}

#: Each is a call as a whole, so it needs no brackets around it or around its arguments.
CALLS: dict[Any, str] = {
    **{getattr(sp, name): f"np.{to}({{0}})" for name, to in _NUMPY.items()},
    **{getattr(sp, name): f"special.{to}({{0}})" for name, to in _SPECIAL.items()},
    sp.Pow: "np.power({0}, {1})",
    sp.atan2: "np.arctan2({0}, {1})",
    sp.Piecewise: "np.where({0}, {1}, {2})",
    sp.loggamma: "log_gamma({0})",
    sp.polygamma: "polygamma({0}, {1})",
    sp.besseli: "special.iv({0}, {1})",
    sp.besselj: "special.jv({0}, {1})",
    sp.LambertW: "lambert_w({0})",
    functions.normcdf: "special.ndtr({0})",
    functions.norminv: "special.ndtri({0})",
    functions.tinv: "special.stdtrit({0}, {1})",
    primitives.Infinite: "infinite({0})",
    primitives.LogBeta: "log_beta({0}, {1})",
    primitives.GammaSign: "gamma_sign({0})",
    primitives.UndefinedOutside: "undefined_outside({0}, {1}, {2})",
    primitives.Expit: "expit({0})",
    primitives.Expm1: "np.expm1({0})",
    primitives.Log1mExp: "log1m_exp({0})",
    primitives.LogAddExp: "log_add_exp({0}, {1})",
    primitives.ScaledBesselI: "special.ive({0}, {1})",
    primitives.ScaledBesselK: "special.kve({0}, {1})",
    NODES: "{0}[0]",
    LOG_WEIGHTS: "{0}[1]",
    LOG_TOTAL: "log_node_total({0})",
    SHARES: "np.exp(np.subtract({0}, {1}))",
    NODE_MEAN: "node_mean({0}, {1})",
}

CONDITIONS: dict[Any, str] = {
    sp.Lt: "np.less({0}, {1})",
    sp.Le: "np.less_equal({0}, {1})",
    sp.Gt: "np.greater({0}, {1})",
    sp.Ge: "np.greater_equal({0}, {1})",
    sp.Eq: "np.equal({0}, {1})",
    sp.Ne: "np.not_equal({0}, {1})",
    sp.And: "np.logical_and({0}, {1})",
    sp.Or: "np.logical_or({0}, {1})",
    sp.Not: "np.logical_not({0})",
    type(sp.true): "np.True_",
    type(sp.false): "np.False_",
}

#: These return the derivatives of orders 0 to their last argument together.
FAMILY_CALLS: dict[Any, str] = {
    primitives.Log1pOver: "log1p_over",
    primitives.Expm1Over: "expm1_over",
    primitives.LogRising: "log_rising",
    primitives.LogNormCdf: "log_normcdf",
    primitives.Power: "power_slopes",
    primitives.Stirling: "stirling_remainder",
    primitives.LogGammaTail: "log_gamma_tail",
    primitives.LogBetaTail: "log_beta_tail",
    primitives.LogBesselI: "log_bessel_i",
    primitives.LogBesselK: "log_bessel_k",
    primitives.ScaledZeta: "scaled_zeta",
}
