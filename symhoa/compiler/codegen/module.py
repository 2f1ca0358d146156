"""Assemble the routines of a model, and of its interests, into the text of a module."""

import math
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple

import sympy as sp

from symhoa.compiler.codegen.algebra import Poly
from symhoa.compiler.codegen.calculus import Calculus
from symhoa.compiler.codegen.family import find_family
from symhoa.compiler.codegen.lowered import Lowered
from symhoa.compiler.codegen.names import Names
from symhoa.compiler.codegen.render import render
from symhoa.compiler.codegen.routine import Reduction, Routine, write_reduction, write_routine
from symhoa.compiler.codegen.smoothness import has_smooth_curvature
from symhoa.compiler.derive.kernel import Function, Kernel, stabiliser_for
from symhoa.errors import SpecError


class FunctionCode(NamedTuple):
    """A generated function that returns a value, a gradient and a Hessian."""

    key: str
    identifier: str
    function: Function
    variables: dict[sp.Symbol, str]
    routine: Routine
    #: The place in the Hessian of each of the last stage's results.
    places: list[tuple[int, int]]


def write_model(kernel: Kernel, expected: sp.Matrix | None = None) -> str:
    """The source of a model's module; ``expected`` is one row's expected information."""
    lowered, model = Lowered(kernel), kernel.model
    smooth = has_smooth_curvature(lowered)
    calculus, eta, log_density = lowered.calculus, lowered.eta, lowered.log_density
    moving = lowered.identifiers([*model.responses, *model.lags])
    masked = lowered.masked(calculus.jet(log_density, eta), lowered.lower(kernel.outside))
    slopes = [calculus.jet(calculus.diff(log_density, y), eta) for y in moving]
    tails = [calculus.jet(lowered.lower(tail), eta) for tail in kernel.log_tails or ()]
    return render(
        "model.py.jinja",
        spec=model.spec,
        parameters=lowered.identifiers(model.parameters),
        eta=eta,
        domains={s.name: model.domains[s][:2] for s in (*model.parameters, *model.responses)},
        variables={
            name: s.name for s, name in lowered.identifier.items() if s not in model.parameters
        },
        lags={lag.name: (y.name, k) for lag, (y, k) in model.lags.items()},
        source=kernel.source.kind,
        smooth=smooth,
        edged=kernel.outside is not sp.false or kernel.log_density.has(-sp.oo, sp.oo),
        linear=_is_linear_in_response(lowered),
        **_reductions(lowered),
        expected=None if expected is None else _expected(lowered, expected),
        terms=lowered.routine(masked),
        slopes=lowered.routine([list(chain(*zip(*stage))) for stage in zip(*slopes)]),
        shifts=_shifts(lowered),
        linked=_linked_terms(lowered),
        tails=[lowered.routine(tail) for tail in tails],
        cdf=None if kernel.cdf is None else lowered.routine([[lowered.lower(kernel.cdf)]]),
        family=_family(lowered),
        functions=_functions(kernel.interests),
    )


def write_functions(functions: Mapping[str, Function]) -> str:
    """The source of a module of ad hoc interests, constraints or priors."""
    return render("functions.py.jinja", functions=_functions(functions))


def _reductions(lowered: Lowered) -> dict[str, Reduction]:
    kernel, calculus, model = lowered.kernel, lowered.calculus, lowered.kernel.model
    log_density = calculus.lower(kernel.log_density, lowered.natural)
    _, score, hessian = calculus.jet(log_density, lowered.identifiers(model.parameters))
    outside = calculus.lower(kernel.outside, lowered.natural)
    conditions = [] if kernel.outside is sp.false else [outside]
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


def _expected(lowered: Lowered, expected: sp.Matrix) -> Reduction:
    stable = stabiliser_for(lowered.kernel.model)
    upper = [expected[a, b] for a in range(expected.rows) for b in range(a, expected.rows)]
    values = [lowered.calculus.lower(stable(entry), lowered.natural) for entry in upper]
    return write_reduction(lowered.calculus, lowered.rows, values, {}, [])


def _shifts(lowered: Lowered) -> Routine | None:
    """V in closed form, or for a vector response the Jacobian from which it is solved."""
    source, calculus, model = lowered.kernel.source, lowered.calculus, lowered.kernel.model
    expressions = [lowered.lower(expression) for expression in source.expressions]
    responses = lowered.identifiers(model.responses)
    names = [*lowered.eta, *lowered.identifiers(list(model.lags))]
    if source.kind == "mean":
        entries = [calculus.diff(mean, name) for mean in expressions for name in lowered.eta]
    elif source.kind != "pivot":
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


def _linked_terms(lowered: Lowered) -> Routine | None:
    log_density, outside = lowered.linked_response()
    lags = lowered.identifiers(list(lowered.kernel.model.lags))
    if log_density == lowered.log_density and not lags:
        return None
    jet = lowered.calculus.jet(log_density, [*lowered.eta, *lags])
    return write_routine(lowered.calculus, lowered.rows, lowered.masked(jet, outside))


def _is_linear_in_response(lowered: Lowered) -> bool:
    """Whether the response is its own canonical statistic, as Poisson and binomial counts are."""
    calculus = lowered.calculus
    responses = lowered.identifiers(lowered.kernel.model.responses)
    scores = [calculus.diff(lowered.log_density, name) for name in lowered.eta]
    switches = (
        atom.arguments[0]
        for score in scores
        for atom in score.walk()
        if atom.operation in (sp.Piecewise, sp.floor, sp.ceiling)
    )
    return not any(switch.symbols & set(responses) for switch in switches) and not any(
        calculus.diff(calculus.diff(score, y), other)
        for score in scores
        for y in responses
        for other in responses
    )


def _family(lowered: Lowered) -> dict[str, Any] | None:
    calculus, rows = lowered.calculus, lowered.rows
    responses = frozenset(lowered.identifiers(lowered.kernel.model.responses))
    family = find_family(calculus, lowered.log_density, frozenset(lowered.eta), responses, rows)
    if family is None or lowered.kernel.outside is not sp.false:
        return None
    jets = [calculus.jet(coefficient, lowered.eta) for coefficient in family.coefficients]
    return {
        "rank": family.rank,
        "centres": [f"_centre{j}" for j in range(len(family.centred))],
        "statistics": write_routine(calculus, rows, [family.centred, family.statistics]),
        "coefficients": lowered.routine([[entry for jet in jets for entry in chain(*jet)]]),
    }


def _functions(functions: Mapping[str, Function]) -> list[FunctionCode]:
    names = Names()
    return [_function(key, names.new(f"psi_{key}"), one) for key, one in functions.items()]


def _function(key: str, identifier: str, function: Function) -> FunctionCode:
    names = Names()
    symbols: Sequence[sp.Symbol] = (*function.inputs, *function.arguments, *function.given)
    variables = {symbol: names.new(symbol.name) for symbol in symbols}
    calculus = Calculus(frozenset(variables[s] for s in symbols if s not in function.inputs))
    bindings = {symbol: calculus.symbol(name) for symbol, name in variables.items()}
    inputs = [variables[symbol] for symbol in function.inputs]
    value = calculus.lower(function.expression, bindings)
    gradient = [calculus.diff(value, name) for name in inputs]
    hessian = {
        (a, b): entry
        for a, slope in enumerate(gradient)
        for b in range(a, len(inputs))
        if inputs[b] in slope.symbols and (entry := calculus.diff(slope, inputs[b]))
    }
    routine = write_routine(calculus, frozenset(), [[value], gradient, list(hessian.values())])
    return FunctionCode(key, identifier, function, variables, routine, list(hessian))
