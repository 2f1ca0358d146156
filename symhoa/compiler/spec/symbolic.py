"""A spec as SymPy objects, with its definitions kept by name."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import NamedTuple

import sympy as sp

from symhoa import limits
from symhoa.compiler.spec.domain import REAL, Domain
from symhoa.compiler.spec.functions import Callee
from symhoa.compiler.spec.guards import rebuilt
from symhoa.compiler.spec.parser import Scope, parse, parse_condition
from symhoa.compiler.spec.record import Spec, split_call
from symhoa.errors import SpecError, listing, quote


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

    @cached_property
    def domains(self) -> dict[sp.Symbol, Domain]:
        spec = self.spec
        declared = {**spec.response, **spec.parameters, **spec.covariates}
        found = {s: declared[s.name] for s in (*self.responses, *self.parameters, *self.covariates)}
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
    if domain.discrete:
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
        _check(model)
    return model


def _parse(spec: Spec) -> Symbolic:
    responses, parameters, covariates = (
        tuple(make_symbol(name, domain) for name, domain in table.items())
        for table in (spec.response, spec.parameters, spec.covariates)
    )
    constants = tuple(map(make_symbol, spec.constants))
    names = {s.name: s for s in (*responses, *parameters, *covariates, *constants)}
    lags: dict[sp.Symbol, tuple[sp.Symbol, int]] = {}

    def lag(response: sp.Expr, rows: sp.Expr = sp.S.One) -> sp.Symbol:
        if response not in responses or not rows.is_Integer or not 1 <= rows <= limits.LAG:
            raise SpecError(f"lag takes a response and a whole number from 1 to {limits.LAG}.")
        symbol = make_symbol(f"lag({response}, {rows})", spec.response[response.name])
        lags[symbol] = response, int(rows)
        return symbol

    scope = Scope(names, {"lag": Callee(lag, 1, 2)})
    definitions = {}
    for name, text in spec.define.items():
        symbol = make_symbol(name)
        definitions[symbol] = parse(text, scope, f"define.{name}")
        names[name] = symbol

    def optional(key: str) -> sp.Expr | None:
        return parse(getattr(spec, key), scope, key) if getattr(spec, key) else None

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
    )


def _parse_interests(spec: Spec, names: Mapping[str, sp.Symbol]) -> dict[str, Interest]:
    interests: dict[str, Interest] = {}
    for written, text in spec.interest.items():
        name, words = split_call(written)
        if name in interests:
            raise SpecError(f"interest.{name}: it is declared twice. Rename one.")
        arguments = {word: make_symbol(word) for word in words}
        scope = interest_scope({**names, **arguments}, interests)
        expression = substitute(parse(text, scope, f"interest.{name}"), {})
        interests[name] = Interest(tuple(arguments.values()), expression)
    return interests


def _check(model: Symbolic) -> None:
    key = "density" if model.density is not None else "log_density"
    used = model.expand(getattr(model, key)).free_symbols | model.expand(model.support).free_symbols
    if unused := _names(s for s in (*model.responses, *model.parameters) if s not in used):
        raise SpecError(f"{key}: it does not involve {unused}. Use or remove each declared name.")
    given = {"pivot": model.pivots, "cdf": () if model.cdf is None else (model.cdf,)}
    for key, expressions in given.items():
        used = {s for expression in expressions for s in model.expand(expression).free_symbols}
        unused = _names(s for s in (*model.responses, *model.parameters) if s not in used)
        if expressions and unused:
            raise SpecError(
                f"{key}: it does not involve {unused}, so its distribution cannot be free of the "
                f"parameters. Correct it, or leave {key} out to work from the density alone."
            )
    for mean in model.means:
        if used_wrongly := _names(model.expand(mean).free_symbols & set(model.responses)):
            raise SpecError(f"mean: it involves the response {used_wrongly}. Write E(y) instead.")
    for name, interest in model.interests.items():
        used = model.expand(interest.expression).free_symbols
        if used_wrongly := _names(used & {*model.responses, *model.lags}):
            raise SpecError(f"interest.{name}: it involves the response {used_wrongly}. Remove it.")
        if not used & set(model.parameters):
            raise SpecError(f"interest.{name}: it involves no parameter. Write it in terms of one.")


def _names(symbols: Iterable[sp.Symbol]) -> str:
    return listing(sorted(symbol.name for symbol in symbols))
