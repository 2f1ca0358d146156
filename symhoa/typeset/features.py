"""The formulas of a model's features, and of its default prior."""

import sympy as sp

from symhoa.compiler.derive.moments import NoRule, cancel, multiply_out
from symhoa.compiler.derive.observation import add_up
from symhoa.compiler.derived import Derived
from symhoa.compiler.spec.functions import norminv
from symhoa.typeset.notation import Notation


def feature_formulas(derived: Derived, notation: Notation) -> dict[str, sp.Expr]:
    """The features whose names the spec has not taken, by the names under which they are asked.

    A quantile with no closed form is left out, since it is defined by an equation.
    """
    model, features = derived.model, derived.features
    if features.refusal("mean"):
        return {}
    (y,), (u,), f = model.responses, notation.dummies, notation.law
    t, p, counts = notation.threshold, notation.probability, model.spec.discrete
    low, high = map(sp.nsimplify, features.domain[:2])
    total = sp.Sum if counts else sp.Integral
    named = {name: sp.Symbol(name) for name in ("mean", "variance")}
    survival = sp.Function("survival")(t - int(counts))
    if model.cdf is None or counts:
        cdf, beyond = total(f(u), (u, low, t)), 1 - sp.Function("cdf")(t)
    else:
        cdf = model.expand(model.cdf).xreplace({y: t})
        beyond = 1 - cdf
    mean, variance, quantile = map(features.closed, ("mean", "variance", "quantile"))
    formulas = {
        "mean": total(u * f(u), (u, low, high)) if mean is None else mean,
        "variance": (
            total((u - named["mean"]) ** 2 * f(u), (u, low, high)) if variance is None else variance
        ),
        "sd": sp.sqrt(named["variance"]),
        "cdf": cdf,
        "survival": beyond,
        "hazard": f(t) / survival,
    }
    if quantile is not None and not counts:
        formulas["quantile"] = quantile.xreplace({features.probability: p})
        median = quantile.xreplace({features.probability: sp.S.Half})
        formulas["median"] = median.xreplace({norminv(sp.S.Half): 0})
    declared = {s.name for s in (*model.domains, *model.constants, *model.definitions)}
    declared |= model.interests.keys()
    # A formula may refer to another feature by name only if that name is still the feature's.
    for name, reference in (*named.items(), ("cdf", sp.Function("cdf")(t))):
        if name in declared:
            formulas = {k: e.xreplace({reference: formulas[name]}) for k, e in formulas.items()}
    if "survival" in declared:
        formulas["hazard"] = f(t) / formulas["survival"].xreplace({t: survival.args[0]})
    return {name: _sign_inside(e) for name, e in formulas.items() if name not in declared}


def _sign_inside(formula: sp.Expr) -> sp.Expr:
    """Write −a (b − c) as a (c − b)."""
    bracket = next((f for f in sp.Mul.make_args(formula) if f.is_Add), None)
    if not formula.is_Mul or bracket is None or formula.as_coeff_Mul()[0] > 0:
        return formula
    return sp.Mul(-formula / bracket, -bracket)


def closed_prior(notation: Notation, directions: sp.ImmutableMatrix) -> sp.Expr | None:
    """The default prior, where V(θ) is a function of the data times a square matrix A(θ).

    It is then |det A|, as in any location-scale model. ``directions`` is V for one row, at θ.
    """
    model = notation.model
    data = (*model.responses, *model.covariates)
    coefficients: dict[tuple[int, sp.Expr], list[sp.Expr]] = {}
    try:
        for (j, r), entry in directions.todok().items():
            terms = sp.Add.make_args(multiply_out(entry, data))
            parts = add_up(term.as_independent(*data, as_Add=False)[::-1] for term in terms)
            for statistic, coefficient in parts.items():
                if statistic.has(*model.parameters):
                    return None
                coefficients.setdefault((j, statistic), [sp.S.Zero] * directions.cols)[r] = (
                    coefficient
                )
        if len(coefficients) != directions.cols:
            return None
        determinant = cancel(sp.Matrix(list(coefficients.values())).det(method="berkowitz"))
    except NoRule:
        return None
    prior = sp.Abs(determinant).as_independent(*model.parameters, as_Add=False)[1]
    return prior if determinant != 0 else None
