"""The formulas of a model's features, and of its default prior."""

import sympy as sp

from symhoa.compiler.derive.moments import NoRule, cancel, multiply_out
from symhoa.compiler.derive.observation import add_up
from symhoa.compiler.derive.support import domain_ends
from symhoa.compiler.derived import Derived
from symhoa.compiler.spec.functions import norminv
from symhoa.typeset.notation import Notation
from symhoa.typeset.ordering import size


def feature_formulas(derived: Derived, notation: Notation) -> dict[str, sp.Expr]:
    """The features whose names the spec has not taken, by the names under which they are asked.

    A quantile with no closed form is left out, since it is defined by an equation.
    """
    model, features = derived.model, derived.features
    if features.refusal("mean"):
        return {}
    declared = {s.name for s in (*model.domains, *model.constants, *model.definitions)}
    declared |= model.interests.keys()
    (y,), (u,), f = model.responses, notation.dummies, notation.law
    t, p, counts = notation.threshold, notation.probability, model.spec.discrete
    total, (low, high) = sp.Sum if counts else sp.Integral, domain_ends(features.domain)
    # The integrals leave out a point mass at the lower end, so they are measured from there.
    origin = low if features.rest < 0 else None
    if origin is not None:
        cdf = 1 - total(f(u), (u, t, high))
    elif model.cdf is None or counts:
        cdf = total(f(u), (u, low, t))
    else:
        opened = {s: e for s in model.definitions if (e := model.expand(s)).has(y)}
        cdf = model.cdf.xreplace(opened).xreplace({y: t})
    # A formula refers to another feature by name only if that name is still the feature's.
    beyond = 1 - cdf
    if "cdf" not in declared and size(beyond) > size(cdf):
        beyond = 1 - sp.Function("cdf")(t)
    survival = beyond if "survival" in declared else sp.Function("survival")(t)
    mean = sp.Symbol(f"E({y})" if "mean" in declared else "mean")
    variance = sp.Symbol(f"var({y})" if "variance" in declared else "variance")
    formulas = {
        "mean": features.closed("mean"),
        "variance": features.closed("variance"),
        "sd": sp.sqrt(variance),
        "cdf": cdf,
        "survival": beyond,
        "hazard": f(t) / survival.xreplace({t: t - int(counts)}),
    }
    for name, power, centre in (("mean", 1, origin or 0), ("variance", 2, origin)):
        if formulas[name] is None:
            centre = mean if centre is None else centre
            shift = centre if power == 1 else -((mean - centre) ** 2)
            formulas[name] = shift + total((u - centre) ** power * f(u), (u, low, high))
    if not counts and (quantile := features.closed("quantile")) is not None:
        formulas["quantile"] = quantile.xreplace({features.probability: p})
        median = quantile.xreplace({features.probability: sp.S.Half})
        formulas["median"] = median.xreplace({norminv(sp.S.Half): 0})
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
