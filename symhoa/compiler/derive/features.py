"""Write the features in an expression through five quantities, each closed or numerical.

They are log F(t), log(1 - F(t)), the quantile, the mean and the variance.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import sympy as sp

from symhoa.compiler.derive.bounds import Bounds
from symhoa.compiler.derive.closed_forms import closed_moment, closed_quantile
from symhoa.compiler.derive.interest import Function, Numerical, make_function
from symhoa.compiler.derive.stabilised import Stabilised, stabilise
from symhoa.compiler.derive.support import (
    domain_ends,
    inside,
    linked_ends,
    point_masses,
    support_conditions,
)
from symhoa.compiler.spec.domain import POSITIVE, REAL, UNIT, Domain
from symhoa.compiler.spec.features import is_feature, own_arguments
from symhoa.compiler.spec.symbolic import Symbolic
from symhoa.errors import SpecError

_MOMENT = (
    "A {} exists only if the density's total is 1, with no mass at infinity, and its tails are "
    "not too heavy: they must fall faster than 1/|y|^{}. A quantile or survival(t) needs "
    "neither."
)
_TAIL = "A probability needs a density whose total is at most 1, which `check` tests."
_ATOMS = (
    "Features are derived for a point mass only at the lower end of the domain. Write the "
    "interest in the parameters."
)
_EXISTS = {
    "mean": _MOMENT.format("mean", 2),
    "variance": _MOMENT.format("variance", 3),
    "quantile": "A quantile exists only for a probability between 0 and 1 that the cdf reaches, "
    "which with mass at infinity it may not.",
    "log_cdf": _TAIL,
    "log_survivor": _TAIL,
    "log_density": "A hazard exists only where the survivor function is positive.",
}


class Features:
    """The features of one model. Nothing is derived until an expression asks for it."""

    def __init__(self, model: Symbolic, stabilised: Stabilised | None = None) -> None:
        self.model, self._stabilised = model, stabilised
        self.domain = model.domains[model.responses[0]]
        #: The argument in a closed form of the quantile.
        self.probability = sp.Dummy("p", real=True)
        self._closed: dict[str, sp.Expr | None] = {}

    @property
    def stabilised(self) -> Stabilised:
        self._stabilised = self._stabilised or stabilise(self.model)
        return self._stabilised

    @cached_property
    def ends(self) -> tuple[sp.Expr, sp.Expr] | None:
        """See `linked_ends`. A sum over counts needs none."""
        if self.model.spec.discrete:
            return -sp.oo, sp.oo
        return linked_ends(self.model, support_conditions(self.model, self.stabilised.log_density))

    @cached_property
    def rest(self) -> int:
        """Where any mass lies that the density leaves out; see `numerics.features`."""
        masses = point_masses(self.model)
        return 1 if not masses else -int(masses == {domain_ends(self.domain)[0]})

    def refusal(self, name: str) -> str:
        """Why a feature is not available for this model, or nothing if it is."""
        if len(self.model.responses) > 1:
            return f"{name} needs a model with one response. Write the interest in the parameters."
        if self.model.lags:
            return (
                f"With lag, {name} depends on the earlier rows. Write the interest in the "
                "parameters, with the earlier responses as numbers."
            )
        if self.model.spec.discrete and name in ("quantile", "median"):
            return (
                f"The {name} of a count jumps from one whole number to the next as the parameters "
                "change, so it has no likelihood interval. Ask for cdf(t), survival(t) or mean."
            )
        return ""

    def closed(self, kind: str) -> sp.Expr | None:
        """The quantile, mean or variance as a textbook writes it, if the rules find it."""
        if kind not in self._closed:
            self._closed[kind] = (
                closed_quantile(self.model, self.probability)
                if kind == "quantile"
                else closed_moment(self.model, 1 if kind == "mean" else 2)
            )
        return self._closed[kind]

    def function(
        self,
        expression: sp.Expr,
        variables: Sequence[sp.Symbol],
        domains: Mapping[sp.Symbol, Domain],
        arguments: Sequence[sp.Symbol] = (),
    ) -> Function:
        """As `make_function`, for an expression that may mention features."""
        if not expression.find(is_feature):
            return make_function(expression, variables, domains, arguments)
        places = _Places(self, variables, domains, arguments)
        outer = places.stable(expression.replace(is_feature, places.written))
        used = outer.expression.free_symbols.union(
            *(x.free_symbols for one in places.numerical for x in one.arguments)
        )
        if places.numerical:
            stabilised, model = self.stabilised, self.model
            used |= stabilised.log_density.free_symbols | stabilised.outside.free_symbols
            used = {*used, *model.parameters} - {*model.responses}
        inputs = tuple(symbol for symbol in variables if symbol in used)
        given = used - {*inputs, *arguments, *places.symbols.values()}
        kinds = [one.kind for one in places.numerical]
        kinds += [kind for kind, _ in places.symbols if kind in ("quantile", "log_density")]
        exists = " ".join(dict.fromkeys(_EXISTS[kind] for kind in kinds))
        return replace(
            outer,
            inputs=inputs,
            given=tuple(sp.ordered(given)),
            numerical=tuple(places.numerical),
            exists=_ATOMS if places.numerical and not self.rest else exists,
        )

    def stable_form(self, kind: str, *arguments: sp.Expr) -> sp.Expr | None:
        """A closed form that is ready to compile, at an argument that is too."""
        model = self.model
        if kind == "log_density":
            return self._at(self.stabilised.log_density, arguments[0], -sp.oo, -sp.oo)
        if kind in ("log_cdf", "log_survivor"):
            if (tails := self.stabilised.log_tails) is None:
                return None
            if kind == "log_cdf":
                return self._at(tails[0], arguments[0], -sp.oo, sp.S.Zero)
            return self._at(tails[1], arguments[0], sp.S.Zero, -sp.oo)
        if (found := self.closed(kind)) is None:
            return None
        p, domains = self.probability, model.domains | {self.probability: UNIT}
        stable = make_function(found, (*model.parameters, p), domains).expression
        if kind != "quantile":
            return stable
        low, high = Bounds(domains)(found)
        astray = low < self.domain.low or high > self.domain.high
        valid = sp.And(*inside(p, UNIT), *(inside(stable, self.domain) if astray else ()))
        return sp.Piecewise((stable, valid)).xreplace({p: arguments[0]})

    def _at(self, function: sp.Expr, t: sp.Expr, below: sp.Expr, above: sp.Expr) -> sp.Expr:
        """A function of the response at t, with these values beyond the ends of the domain."""
        low, high = domain_ends(self.domain)
        is_density = function is self.stabilised.log_density
        # At an end itself the density has its own value, as a tail of counts does.
        ends = (below, t < low if is_density or self.domain.discrete else t <= low, low)
        limits = ends, (above, t > high if is_density else t >= high, high)
        branches = [(value, beyond) for value, beyond, end in limits if end.is_finite]
        for value, beyond in branches:
            if beyond == sp.true:
                return value
        if is_density:
            branches.append((-sp.oo, self.stabilised.outside))
            branches += [(-sp.oo, sp.Ne(t, sp.floor(t)))] * self.domain.discrete
        at_t = {self.model.responses[0]: t}
        return sp.Piecewise(
            *((v.xreplace(at_t), c.xreplace(at_t)) for v, c in [*branches, (function, sp.true)])
        )


class _Places:
    """Gives a symbol to each of the five quantities in one expression, from the inside out.

    The symbols' domains give the expression's range. Closed forms take their places afterwards.
    """

    def __init__(
        self,
        features: Features,
        variables: Sequence[sp.Symbol],
        domains: Mapping[sp.Symbol, Domain],
        arguments: Sequence[sp.Symbol],
    ) -> None:
        self.features, self.variables, self.arguments = features, variables, arguments
        self.domains = dict(domains)
        self.symbols: dict[tuple[str, tuple[sp.Expr, ...]], sp.Symbol] = {}
        self.closed: dict[sp.Symbol, sp.Expr] = {}
        self.numerical: list[Numerical] = []

    def stable(self, expression: sp.Expr) -> Function:
        variables = [*self.variables, *self.symbols.values()]
        function = make_function(expression, variables, self.domains, self.arguments)
        return replace(function, expression=function.expression.xreplace(self.closed))

    def written(self, call: sp.Expr) -> sp.Expr:
        """A feature in terms of those symbols."""
        name, arguments = call.func.__name__, own_arguments(call)
        self._check(name, *arguments)
        match name:
            case "sd":
                return sp.sqrt(self._symbol("variance"))
            case "median":
                return self._symbol("quantile", sp.S.Half)
            case "cdf":
                return sp.exp(self._symbol("log_cdf", *arguments))
            case "survival":
                return sp.exp(self._symbol("log_survivor", *arguments))
            case "hazard":  # a count is at risk at t if it is above t - 1
                at_risk = self._symbol("log_survivor", arguments[0] - int(self._counts))
                return sp.exp(self._symbol("log_density", *arguments) - at_risk)
        return self._symbol(name, *arguments)

    @property
    def _counts(self) -> bool:
        return self.features.domain.discrete

    def _check(self, name: str, argument: sp.Expr = sp.S.Half) -> None:
        if reason := self.features.refusal(name):
            raise SpecError(reason)
        if name == "quantile" and argument.is_Number and not 0 < argument < 1:
            raise SpecError(
                f"quantile takes a probability between 0 and 1, not {float(argument):g}. "
                "For the 90th percentile write quantile(0.9)."
            )
        if self._counts and argument.has(*self.variables, *self.symbols.values()):
            raise SpecError(
                f"For a count, {name}(t) jumps as t passes a whole number, so t cannot involve "
                "the parameters. Give it as a number."
            )

    def _symbol(self, kind: str, *arguments: sp.Expr) -> sp.Symbol:
        if (kind, arguments) in self.symbols:
            return self.symbols[kind, arguments]
        # No user's name has brackets.
        symbol = sp.Symbol(f"({kind}){'_' * len(self.symbols)}", real=True)
        stable = tuple(self.stable(argument).expression for argument in arguments)
        if (closed := self.features.stable_form(kind, *stable)) is not None:
            self.closed[symbol] = closed
        elif self.features.ends is not None:
            self.numerical.append(Numerical(symbol, kind, stable))
        else:
            raise SpecError(
                "support: it moves with the parameters, and cannot be solved for the response, so "
                "features of the density are not available. Write it as y > ... or y < ...."
            )
        response, log = Domain(*self.features.domain[:2]), Domain(-math.inf, 0.0)
        ranges = {"variance": POSITIVE, "log_density": REAL, "log_cdf": log, "log_survivor": log}
        self.symbols[kind, arguments], self.domains[symbol] = symbol, ranges.get(kind, response)
        return symbol
