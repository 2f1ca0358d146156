"""A spec as SymPy objects, with its definitions kept by name."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from typing import NamedTuple

import sympy as sp

from symhoa import limits
from symhoa.compiler.spec.consistency import check_consistency
from symhoa.compiler.spec.domain import REAL, Domain
from symhoa.compiler.spec.features import feature_calls
from symhoa.compiler.spec.functions import Callee
from symhoa.compiler.spec.guards import rebuilt
from symhoa.compiler.spec.parser import Scope, parse, parse_condition
from symhoa.compiler.spec.record import Spec, split_call
from symhoa.errors import SpecError, quote


class Interest(NamedTuple):
    """A function of the parameters, which may take arguments such as a probability."""

    arguments: tuple[sp.Symbol, ...]
    expression: sp.Expr


@dataclass(frozen=True)
class Symbolic:
    """The expressions of a model. They mention definitions by name until `expand` is applied."""

    spec: Spec
    responses: tuple[sp.Symbol, ...]
    parameters: tuple[sp.Symbol, ...]
    covariates: tuple[sp.Symbol, ...]
    constants: tuple[sp.Symbol, ...]
    #: The symbol that stands for ``lag(y, k)``, and its y and k.
    lags: dict[sp.Symbol, tuple[sp.Symbol, int]]
    definitions: dict[sp.Symbol, sp.Expr]
    density: sp.Expr | None
    log_density: sp.Expr | None
    pivots: tuple[sp.Expr, ...]
    cdf: sp.Expr | None
    means: tuple[sp.Expr, ...]
    support: sp.Basic
    interests: dict[str, Interest]
    #: The correlation of two rows, with its definitions written out.
    correlation: sp.Expr | None = None
    correlation_parameters: tuple[sp.Symbol, ...] = ()
    #: The symbol that stands for ``other(x)``, and its covariate x.
    others: dict[sp.Symbol, sp.Symbol] = field(default_factory=dict)

    @cached_property
    def domains(self) -> dict[sp.Symbol, Domain]:
        spec = self.spec
        declared = {**spec.response, **spec.parameters, **spec.covariates}
        declared |= spec.correlation_parameters
        found = {make_symbol(name, domain): domain for name, domain in declared.items()}
        found |= {other: found[covariate] for other, covariate in self.others.items()}
        return found | {lag: found[response] for lag, (response, _) in self.lags.items()}

    @cached_property
    def _written_out(self) -> dict[sp.Symbol, sp.Expr]:
        found: dict[sp.Symbol, sp.Expr] = {}
        for symbol, expression in self.definitions.items():
            found[symbol] = substitute(expression, found)
        return found

    def expand(self, expression: sp.Basic) -> sp.Basic:
        """Write out the definitions in an expression."""
        return substitute(expression, self._written_out)


def make_symbol(name: str, domain: Domain = REAL) -> sp.Symbol:
    """A symbol whose assumptions say what its domain does."""
    if domain.discrete and domain.bounded:
        # Not integer: SymPy would turn loggamma(y + 1) into log(gamma(y + 1)), which overflows.
        return sp.Symbol(name, nonnegative=True)
    return sp.Symbol(name, positive=True) if domain.low >= 0 else sp.Symbol(name, real=True)


def substitute(expression: sp.Basic, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Basic:
    """Replace symbols by expressions, unless the result would be past the limits on size."""
    sizes: dict[sp.Basic, tuple[int, int]] = {}

    def measure(node: sp.Basic, replace: bool) -> tuple[int, int]:
        if replace and node in values:
            return measure(values[node], False)
        if replace or node not in sizes:
            parts = [measure(argument, replace) for argument in node.args]
            size = 1 + sum(p[0] for p in parts), 1 + max((p[1] for p in parts), default=0)
            if replace:
                return size
            sizes[node] = size
        return sizes[node]

    size, depth = measure(expression, True)
    if size > limits.EXPRESSION_SIZE or depth > 2 * limits.NESTING:
        raise SpecError(
            "define: with its definitions written out, an expression is too large: the limits are "
            f"{limits.EXPRESSION_SIZE:,} terms and {limits.NESTING} levels. Simplify them."
        )

    @cache
    def replaced(node: sp.Basic) -> sp.Basic:
        if node in values:
            return values[node]
        arguments = tuple(map(replaced, node.args))
        return node if arguments == node.args else rebuilt(node, arguments)

    try:
        return replaced(expression)
    except SpecError as error:
        where = quote(str(expression))
        raise SpecError(f"define: with its names written out, in {where} {error}") from None


def interest_scope(names: Mapping[str, sp.Expr], interests: Mapping[str, Interest]) -> Scope:
    """Add named interests to a scope: as values, or as functions if they take arguments."""

    def apply(interest: Interest, *values: sp.Expr) -> sp.Expr:
        return substitute(interest.expression, dict(zip(interest.arguments, values)))

    values = {name: one.expression for name, one in interests.items() if not one.arguments}
    functions = {
        name: Callee(partial(apply, one), len(one.arguments), len(one.arguments))
        for name, one in interests.items()
        if one.arguments
    }
    return Scope({**values, **names}, functions)


def interpret(spec: Spec) -> Symbolic:
    """Parse a spec's expressions, and check that each mentions what it should."""
    with limits.bounded_work(f"Reading the model {spec.name}"):
        model = _parse(spec)
        check_consistency(model)
    return model


def _parse(spec: Spec) -> Symbolic:
    responses, parameters, covariates, correlation_parameters = (
        tuple(make_symbol(name, domain) for name, domain in table.items())
        for table in (spec.response, spec.parameters, spec.covariates, spec.correlation_parameters)
    )
    constants = tuple(map(make_symbol, spec.constants))
    declared = (*responses, *parameters, *covariates, *constants, *correlation_parameters)
    names: dict[str, sp.Expr] = {symbol.name: symbol for symbol in declared}
    others = {make_symbol(f"other({x})", spec.covariates[x.name]): x for x in covariates}
    definitions: dict[sp.Symbol, sp.Expr] = {}
    lags: dict[sp.Symbol, tuple[sp.Symbol, int]] = {}

    def lag(response: sp.Expr, rows: sp.Expr = sp.S.One) -> sp.Symbol:
        if response not in responses or not rows.is_Integer or not 1 <= rows <= limits.LAG:
            raise SpecError(f"lag takes a response and a whole number from 1 to {limits.LAG}.")
        symbol = make_symbol(f"lag({response}, {rows})", spec.response[response.name])
        lags[symbol] = response, int(rows)
        return symbol

    def other(expression: sp.Expr) -> sp.Expr:
        here = _written_out(expression, definitions)
        there = substitute(here, {covariate: symbol for symbol, covariate in others.items()})
        if there == here:
            raise SpecError("this involves no covariate, so it is the same in both rows.")
        return there

    def distance(*coordinates: sp.Expr) -> sp.Expr:
        gaps = [_written_out(x, definitions) - other(x) for x in coordinates]
        square = sp.Add(*(gap**2 for gap in gaps))
        if len(gaps) == 1:
            return sp.Abs(gaps[0])
        if not square.has(*correlation_parameters):
            return sp.sqrt(square)
        # Two rows at one place must not meet the infinite slope of the root at 0.
        return sp.Piecewise((sp.sqrt(square), square > 0), (0, True))

    pair = {"other": Callee(other), "distance": Callee(distance, 1, limits.COLUMNS)}
    functions = {"lag": Callee(lag, 1, 2), **(pair if spec.correlation else {})}
    data = spec.response | spec.covariates
    scope = Scope(
        names,
        functions,
        [x for x in (*responses, *covariates) if data[x.name].low == 0 and x.is_positive],
    )
    for name, text in spec.define.items():
        expression = parse(text, scope, f"define.{name}")
        if expression.has(*others, *correlation_parameters):  # no part of one row's formulas
            names[name] = substitute(expression, {})
        else:
            names[name] = make_symbol(name)
            definitions[names[name]] = expression

    def optional(key: str) -> sp.Expr | None:
        return parse(getattr(spec, key), scope, key) if getattr(spec, key) else None

    if (correlation := optional("correlation")) is not None:
        correlation = _written_out(correlation, definitions)
    return Symbolic(
        spec=spec,
        responses=responses,
        parameters=parameters,
        covariates=covariates,
        constants=constants,
        definitions=definitions,
        density=optional("density"),
        log_density=optional("log_density"),
        pivots=tuple(parse(text, scope, "pivot") for text in spec.pivot),
        cdf=optional("cdf"),
        means=tuple(parse(text, scope, "mean") for text in spec.mean),
        support=parse_condition(spec.support, scope, "support") if spec.support else sp.true,
        interests=_parse_interests(spec, names),
        lags=dict(sorted(lags.items(), key=lambda item: (item[1][1], item[0].name))),
        correlation=correlation,
        correlation_parameters=correlation_parameters,
        others={}
        if correlation is None
        else {s: x for s, x in others.items() if correlation.has(s)},
    )


def _written_out(expression: sp.Expr, definitions: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    while expression.has(*definitions):
        expression = substitute(expression, definitions)
    return expression


def _parse_interests(spec: Spec, names: Mapping[str, sp.Expr]) -> dict[str, Interest]:
    declared = {*names, *(split_call(written)[0] for written in spec.interest)}
    calls = feature_calls([names[name] for name in spec.parameters], declared)
    features = {name: Interest(*call) for name, call in calls.items()}
    interests: dict[str, Interest] = {}
    for written, text in spec.interest.items():
        name, words = split_call(written)
        if name in interests:
            raise SpecError(f"interest.{name}: it is declared twice. Rename one.")
        arguments = {word: sp.Dummy(word, real=True) for word in words}
        scope = interest_scope({**names, **arguments}, features | interests)
        expression = substitute(parse(text, scope, f"interest.{name}"), {})
        interests[name] = Interest(tuple(arguments.values()), expression)
    return interests
