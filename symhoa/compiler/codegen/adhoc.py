"""Compile the interests, constraints and priors that a user writes after fitting."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import sympy as sp

from symhoa import limits
from symhoa.compiler.codegen.interests import InterestWriter
from symhoa.compiler.codegen.render import render
from symhoa.compiler.derive.bounds import Bounds
from symhoa.compiler.derive.features import Features
from symhoa.compiler.derive.interest import Function
from symhoa.compiler.derive.logarithm import expand_logarithm
from symhoa.compiler.spec.domain import Domain
from symhoa.compiler.spec.features import feature_calls
from symhoa.compiler.spec.parser import parse, parse_equation
from symhoa.compiler.spec.record import Spec
from symhoa.compiler.spec.symbolic import Interest, interest_scope, interpret, make_symbol
from symhoa.errors import SpecError, quote


def write_expressions(
    spec: Spec,
    quantities: Mapping[str, Domain],
    kind: str,
    texts: Sequence[str],
    arguments: Sequence[str] = (),
) -> str:
    """The source of a module whose interests, named "0", "1", ..., are these expressions.

    ``quantities`` are the parameters and coefficients that they may mention. ``kind`` is
    "interest", "constraint" (the sides of each equation are subtracted) or "prior" (its log).
    ``arguments`` are free names, such as the t of "survival(t)". Every function takes them all.
    """
    model = interpret(spec)
    symbols = {name: make_symbol(name, domain) for name, domain in quantities.items()}
    domains = model.domains | {symbols[name]: domain for name, domain in quantities.items()}
    others = {s.name: s for s in (*model.covariates, *model.constants, *model.definitions)}
    # An argument may have the name of the response or of a definition, and is neither.
    free = {name: sp.Dummy(name, real=True) for name in arguments}
    names, features = others | symbols | free, Features(model)
    calls = feature_calls(model.parameters, {*names, *model.interests})
    scope = interest_scope(
        names, {k: Interest(*call) for k, call in calls.items()} | model.interests
    )
    with limits.bounded_work(f"Deriving the {kind}"):
        functions: dict[str, Function] = {}
        for text in texts:
            if kind == "constraint":
                sides = parse_equation(text, scope, kind)
                expressions = [left - right for left, right in pairwise(sides)]
            else:
                expressions = [parse(text, scope, kind)]
            for expression in map(model.expand, expressions):
                if expression.has(*model.responses, *model.lags):
                    raise SpecError(f"The {kind} {quote(text)} involves the response. Remove it.")
                if kind == "prior":
                    expression = _log_prior(expression, Bounds(domains), text)
                function = features.function(
                    expression, [*symbols.values()], domains, [*free.values()]
                )
                functions[str(len(functions))] = function
        writer = InterestWriter(features)
        entries = writer.entries(functions, "psi_")
        return render("functions.py.jinja", interests=entries, distribution=writer.distribution())


def _log_prior(prior: sp.Expr, bounds: Bounds, text: str) -> sp.Expr:
    if bounds(prior)[1] <= 0:
        raise SpecError(f"The prior {quote(text)} is not positive. Give a density, not its log.")
    return expand_logarithm(prior, bounds)
