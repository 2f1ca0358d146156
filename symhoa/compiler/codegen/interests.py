"""The code of functions of the parameters, and of the numerical features that they call."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import sympy as sp

from symhoa.compiler.codegen.calculus import Calculus
from symhoa.compiler.codegen.lowered import Lowered
from symhoa.compiler.codegen.names import Names
from symhoa.compiler.codegen.routine import Routine, write_routine
from symhoa.compiler.derive.features import Features
from symhoa.compiler.derive.interest import Function, make_function


class Formula(NamedTuple):
    """A generated function that returns a value, a gradient and a Hessian in closed form."""

    identifier: str
    function: Function
    variables: dict[sp.Symbol, str]
    routine: Routine
    #: The place in the Hessian of each of the last stage's results.
    places: list[tuple[int, int]]


class Entry(NamedTuple):
    """A function as a module lists it.

    With numerical features its ``body`` joins them and the ``formulas`` by the chain rule.
    Without them it has no body, and is the one formula.
    """

    key: str
    identifier: str
    function: Function
    variables: dict[sp.Symbol, str]
    formulas: list[Formula]
    body: list[str]


class DistributionCode(NamedTuple):
    """What the numerical features need of a model; see `numerics.features`."""

    response: str
    domain: tuple[float, float]
    discrete: bool
    parameters: list[str]
    variables: dict[str, str]
    log_density: Routine
    ends: list[Formula | None]
    rest: int


class InterestWriter:
    """Writes the functions of one module, under distinct names."""

    def __init__(self, features: Features) -> None:
        self._features, self._names = features, Names()
        self._numerical = False

    def entries(self, functions: Mapping[str, Function], prefix: str) -> list[Entry]:
        """An entry for each function, whose identifier is its key after a prefix."""
        return [self._entry(key, self._names.new(prefix + key), f) for key, f in functions.items()]

    def distribution(self) -> DistributionCode | None:
        """The distribution, if an entry that has been written integrates or sums over it."""
        if not self._numerical:
            return None
        features, model = self._features, self._features.model
        lowered, (y,) = Lowered(features.stabilised), model.responses
        log_density, outside = lowered.linked_response(lowered.natural)
        parameters = lowered.identifiers(model.parameters)
        response = [] if model.spec.discrete else [lowered.identifier[y]]
        jet = lowered.masked(lowered.calculus.jet(log_density, parameters + response), outside)
        ends = [
            None if end.is_infinite else self._end(name, end)
            for name, end in zip(("lower_end", "upper_end"), features.ends or ())
        ]
        return DistributionCode(
            response=y.name,
            domain=features.domain[:2],
            discrete=model.spec.discrete,
            parameters=parameters,
            variables=lowered.variables,
            log_density=write_routine(lowered.calculus, lowered.rows, jet),
            ends=ends,
            rest=features.rest,
        )

    def _end(self, name: str, end: sp.Expr) -> Formula:
        model = self._features.model
        function = make_function(end, model.parameters, model.domains)
        return _formula(self._names.new(name), replace(function, inputs=model.parameters))

    def _entry(self, key: str, identifier: str, function: Function) -> Entry:
        if not function.numerical:
            return Entry(key, identifier, function, {}, [_formula(identifier, function)], [])
        self._numerical, model = True, self._features.model
        moving = [*function.inputs, *(one.symbol for one in function.numerical)]
        local = Names(self._names)
        variables = {s: local.new(s.name) for s in (*function.arguments, *moving)}
        formulas, body = [], []

        def code(expression: sp.Expr, role: str) -> str:
            if expression in variables:
                return variables[expression]
            if expression.is_Rational:
                return repr(float(expression))
            inputs = tuple(symbol for symbol in moving if expression.has(symbol))
            part = replace(function, inputs=inputs, expression=expression)
            formulas.append(_formula(self._names.new(f"{identifier}_{role}"), part))
            listed = ", ".join(variables[symbol] for symbol in inputs)
            return f"composed({formulas[-1].identifier}, [{listed}], arguments, row)"

        for symbol, kind, arguments in function.numerical:
            routine = f"{kind}_by_{'sum' if model.spec.discrete else 'integral'}"
            inputs = ", ".join(code(x, "argument") for x in (*model.parameters, *arguments))
            body.append(
                f"{variables[symbol]} = feature({routine}, distribution(), [{inputs}], row)"
            )
        if function.expression == function.numerical[-1].symbol:
            body[-1] = f"return {body[-1].partition(' = ')[2]}"
        else:
            body.append(f"return {code(function.expression, 'formula')}")
        return Entry(key, identifier, function, variables, formulas, body)


def _formula(identifier: str, function: Function) -> Formula:
    names = Names()
    symbols = (*function.inputs, *function.arguments, *function.given)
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
    return Formula(identifier, function, variables, routine, list(hessian))
