"""A model's variables as identifiers, and its expressions as polynomials in them."""

from collections.abc import Sequence
from functools import cached_property

import sympy as sp

from symhoa.compiler.codegen.algebra import Poly
from symhoa.compiler.codegen.calculus import Bindings, Calculus
from symhoa.compiler.codegen.names import Names
from symhoa.compiler.codegen.routine import Routine, write_routine
from symhoa.compiler.derive.stabilised import Stabilised
from symhoa.compiler.spec.domain import Domain


class Lowered:
    """Binds each parameter in two ways: as itself, and as a function of its link η."""

    def __init__(self, stable: Stabilised) -> None:
        self.stable, self.model = stable, stable.model
        model = stable.model
        self.names = Names()
        data = (*model.responses, *model.lags, *model.covariates)
        # The order of the atoms is the order of terms in the code, so y comes before mu.
        self.identifier = {
            s: self.names.new(s.name) for s in (*data, *model.parameters, *model.constants)
        }
        self.definitions = {self.names.new(name): e for name, e in stable.definitions.items()}
        self.rows = frozenset(self.identifiers(data))
        zeros = data if model.spec.discrete else model.covariates
        self.calculus = Calculus(frozenset(self.identifiers(zeros)))
        self.natural = {s: self.calculus.symbol(name) for s, name in self.identifier.items()}
        self.eta = [
            self.names.new(f"eta_{s.name}") if model.domains[s].bounded else self.identifier[s]
            for s in model.parameters
        ]
        self.working = self.natural | {
            s: self.calculus.unlink(self.calculus.symbol(eta), model.domains[s])
            for s, eta in zip(model.parameters, self.eta)
        }

    def identifiers(self, symbols: Sequence[sp.Symbol]) -> list[str]:
        return [self.identifier[symbol] for symbol in symbols]

    @property
    def variables(self) -> dict[str, str]:
        """The name in a row of each identifier that is read from one."""
        parameters = self.model.parameters
        return {name: s.name for s, name in self.identifier.items() if s not in parameters}

    def lower(self, expression: sp.Basic) -> Poly:
        """An expression in terms of η."""
        return self.calculus.lower(expression, self.working)

    @cached_property
    def log_density(self) -> Poly:
        return self.lower(self.stable.log_density)

    @cached_property
    def named(self) -> dict[str, Poly]:
        parameters = {self.identifier[s]: self.working[s] for s in self.model.parameters}
        return parameters | {name: self.lower(e) for name, e in self.definitions.items()}

    def routine(self, stages: Sequence[Sequence[Poly]]) -> Routine:
        """A function of η and one row."""
        return write_routine(self.calculus, self.rows, stages, self.named)

    def masked(self, jet: list[list[Poly]], outside: Poly) -> list[list[Poly]]:
        """Make a log-density -∞ outside the support."""
        if self.stable.outside is sp.false:
            return jet
        impossible = Poly.of(self.calculus.number(float("-inf")))
        return [[self.calculus.select(outside, impossible, jet[0][0])], *jet[1:]]

    def linked_response(self, parameters: Bindings) -> tuple[Poly, Poly]:
        """The log-density of the response's link, and the condition for leaving the support.

        Integrals run over the link, where the response keeps its distance from an end of its
        domain exactly, however small.
        """
        model, calculus = self.model, self.calculus
        bindings, log_jacobian = dict(parameters), Poly()
        for response in model.responses:
            domain: Domain = model.domains[response]
            if domain.bounded and not domain.discrete:
                bindings[response] = calculus.unlink(self.natural[response], domain)
                slope = calculus.diff(bindings[response], self.identifier[response])
                log_jacobian += calculus.call(sp.log, slope)
        log_density = calculus.lower(self.stable.log_density, bindings) + log_jacobian
        return log_density, calculus.lower(self.stable.outside, bindings)
