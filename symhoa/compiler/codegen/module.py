"""Assemble the routines of a derived model into the text of its module."""

import math
from itertools import chain
from typing import Any

import sympy as sp

from symhoa.compiler.codegen.algebra import Poly
from symhoa.compiler.codegen.family import family_of
from symhoa.compiler.codegen.interests import InterestWriter
from symhoa.compiler.codegen.lowered import Lowered
from symhoa.compiler.codegen.render import render
from symhoa.compiler.codegen.routine import Reduction, Routine, write_reduction, write_routine
from symhoa.compiler.derive.bounds import Bounds
from symhoa.compiler.derive.expected import expected_information
from symhoa.compiler.derive.interest import Function, make_function
from symhoa.compiler.derive.inversion import solutions
from symhoa.compiler.derive.primitives import LogBetaTail, LogGammaTail
from symhoa.compiler.derived import Derived
from symhoa.compiler.spec.features import feature_calls
from symhoa.compiler.spec.functions import normcdf
from symhoa.errors import SpecError

#: A long sum with at least this many operations in each row is faster in threads.
_OPERATIONS_FOR_THREADS = 20


def write_model(derived: Derived, complete: bool) -> str:
    """The source of a model's module; see `compile_spec`."""
    model, stable = derived.model, derived.stable
    derived.smoothness.require(model)
    lowered = Lowered(stable)
    calculus, eta, log_density = lowered.calculus, lowered.eta, lowered.log_density
    moving = lowered.identifiers([*model.responses, *model.lags])
    masked = lowered.masked(calculus.jet(log_density, eta), lowered.lower(stable.outside))
    by_y = [calculus.jet(calculus.diff(log_density, y), eta) for y in moving]
    tails = [calculus.jet(lowered.lower(tail), eta) for tail in stable.log_tails or ()]
    writer = InterestWriter(derived.features)
    variables = (*model.parameters, *model.correlation_parameters)
    return render(
        "model.py.jinja",
        derived=derived,
        spec=model.spec,
        parameters=lowered.identifiers(model.parameters),
        eta=eta,
        domains={s.name: model.domains[s][:2] for s in (*variables, *model.responses)},
        variables=lowered.variables,
        lags={lag.name: (y.name, k) for lag, (y, k) in model.lags.items()},
        threaded=_OPERATIONS_FOR_THREADS,
        **_reductions(lowered),
        expected=_expected(lowered) if complete else None,
        log_density=lowered.routine(masked),
        by_y=lowered.routine([list(chain(*zip(*stage))) for stage in zip(*by_y)]),
        row_directions=_row_directions(derived, lowered),
        linked=_linked_log_density(lowered),
        tails=[lowered.routine(tail) for tail in tails],
        cdf=None if model.cdf is None else lowered.routine([[lowered.lower(stable(model.cdf))]]),
        pivots=_pivots(lowered),
        family=_family(lowered) if derived.rank else None,
        interests=writer.entries(_interests(derived, complete), "psi_"),
        normal=writer.entries(_normal(derived), "normal_"),
        correlation=writer.entries(_correlation(derived), ""),
        distribution=writer.distribution(),
    )


def _interests(derived: Derived, complete: bool) -> dict[str, Function]:
    """The spec's interests, and then the features whose names it has not taken."""
    model, features = derived.model, derived.features
    variables = (*model.parameters, *model.correlation_parameters)
    functions = {
        name: features.function(model.expand(body), variables, model.domains, arguments)
        for name, (arguments, body) in model.interests.items()
    }
    declared = {s.name for s in (*model.domains, *model.constants, *model.definitions)}
    calls = feature_calls(model.parameters, {*declared, *functions})
    for name, (arguments, call) in calls.items():
        if complete and not features.refusal(name) and features.ends is not None:
            functions[name] = features.function(call, variables, model.domains, arguments)
    return functions


def _normal(derived: Derived) -> dict[str, Function]:
    model, parts = derived.model, derived.normal._asdict() if derived.normal else {}
    return {name: make_function(e, model.parameters, model.domains) for name, e in parts.items()}


def _correlation(derived: Derived) -> dict[str, Function]:
    model = derived.model
    if model.correlation is None:
        return {}
    variables = model.correlation_parameters
    return {"correlation": make_function(model.correlation, variables, model.domains)}


def _reductions(lowered: Lowered) -> dict[str, Reduction]:
    stable, calculus, model = lowered.stable, lowered.calculus, lowered.model
    log_density = calculus.lower(stable.log_density, lowered.natural)
    _, score, hessian = calculus.jet(log_density, lowered.identifiers(model.parameters))
    outside = calculus.lower(stable.outside, lowered.natural)
    conditions = [] if stable.outside is sp.false else [outside]
    for y in model.responses:
        for end, beyond in zip(model.domains[y][:2], (sp.Lt, sp.Gt)):
            if math.isfinite(end):
                conditions.append(calculus.call(beyond, lowered.natural[y], Poly.of(end)))
    named = {n: calculus.lower(e, lowered.natural) for n, e in lowered.definitions.items()}
    return {
        name: write_reduction(calculus, lowered.rows, values, named, conditions)
        for name, values in (
            ("loglik", [log_density]),
            ("evaluate", [log_density, *score, *(-entry for entry in hessian)]),
        )
    }


def _expected(lowered: Lowered) -> Reduction | None:
    if (expected := expected_information(lowered.model)) is None:
        return None
    upper = [expected[a, b] for a in range(expected.rows) for b in range(a, expected.rows)]
    values = [lowered.calculus.lower(lowered.stable(entry), lowered.natural) for entry in upper]
    return write_reduction(lowered.calculus, lowered.rows, values, {}, [])


def _row_directions(derived: Derived, lowered: Lowered) -> Routine | None:
    """V in closed form, or for a vector response the Jacobian from which it is solved."""
    kind, calculus, model = derived.source.kind, lowered.calculus, derived.model
    expressions = [lowered.lower(expression) for expression in _stable_sources(derived)]
    responses = lowered.identifiers(model.responses)
    names = [*lowered.eta, *lowered.identifiers(list(model.lags))]
    if kind == "mean":
        entries = [calculus.diff(mean, name) for mean in expressions for name in lowered.eta]
    elif kind != "pivot":
        return None
    elif not all(any(calculus.diff(z, y) for z in expressions) for y in responses):
        key = "pivot" if model.pivots else "cdf"
        raise SpecError(
            f"{key}: it does not move smoothly with the response. Correct or remove it."
        )
    elif len(responses) == 1:
        inverse = -calculus.power(calculus.diff(expressions[0], responses[0]), -1)
        entries = [calculus.diff(expressions[0], name) * inverse for name in names]
    else:
        entries = [calculus.diff(z, name) for z in expressions for name in (*responses, *names)]
    return lowered.routine([entries])


def _stable_sources(derived: Derived) -> list[sp.Expr]:
    """A cdf may overflow, underflow or round to 1, but the log of its smaller tail does not."""
    sources, tails = list(map(derived.stable, derived.source.expressions)), derived.stable.log_tails
    from_cdf = derived.source.kind == "pivot" and not derived.model.pivots
    if not (tails and from_cdf):
        return sources
    is_sum = sources[0].is_Add and sources[0].has(sp.exp, normcdf)
    if is_sum or sources[0].has(LogGammaTail, LogBetaTail):
        return [sp.Piecewise((tails[0], tails[0] < -sp.log(2)), (tails[1], True))]
    return sources


def _linked_log_density(lowered: Lowered) -> Routine | None:
    log_density, outside = lowered.linked_response(lowered.working)
    lags = lowered.identifiers(list(lowered.model.lags))
    if log_density == lowered.log_density and not lags:
        return None
    jet = lowered.calculus.jet(log_density, [*lowered.eta, *lags])
    parameters = {
        name: lowered.named[name] for name in lowered.identifiers(lowered.model.parameters)
    }
    return write_routine(lowered.calculus, lowered.rows, lowered.masked(jet, outside), parameters)


def _pivots(lowered: Lowered) -> dict[str, Any] | None:
    """The spec's pivots, and their inverse if each gives one more response in turn."""
    model, calculus = lowered.model, lowered.calculus
    if not model.pivots:
        return None
    names = [lowered.names.new("pivot") for _ in model.pivots]
    values = {sp.Symbol(f"({name})", real=True): calculus.symbol(name) for name in names}
    solved: dict[sp.Symbol, sp.Expr] = {}
    for pivot, value in zip(map(model.expand, model.pivots), values):
        new = [y for y in model.responses if pivot.has(y) and y not in solved]
        roots = solutions(pivot, value, new[0], Bounds(model.domains)) if len(new) == 1 else []
        if len(roots) == 1 and roots[0].free_symbols.isdisjoint({*model.responses} - {*solved}):
            solved[new[0]] = roots[0].xreplace(solved)
    inverse = None
    if len(solved) == len(model.responses):
        bindings = lowered.working | values
        responses = [calculus.lower(lowered.stable(solved[y]), bindings) for y in model.responses]
        inverse = lowered.routine([responses])
    forward = lowered.routine([[lowered.lower(lowered.stable(z)) for z in model.pivots]])
    return {"names": names, "forward": forward, "inverse": inverse}


def _family(lowered: Lowered) -> dict[str, Any]:
    family, calculus = family_of(lowered), lowered.calculus
    assert family is not None
    jets = [calculus.jet(coefficient, lowered.eta) for coefficient in family.coefficients]
    return {
        "centres": list(family.centres),
        "statistics": write_routine(
            calculus, lowered.rows, [list(family.centres.values()), family.statistics]
        ),
        "coefficients": lowered.routine([[entry for jet in jets for entry in chain(*jet)]]),
    }
