"""A model's variables as identifiers, and its expressions as polynomials in them."""

from collections.abc import Sequence
from functools import cached_property

import sympy as sp

from symhoa.compiler.codegen.algebra import Poly
from symhoa.compiler.codegen.calculus import Calculus
from symhoa.compiler.codegen.names import Names
from symhoa.compiler.codegen.routine import Routine, write_routine
from symhoa.compiler.derive.kernel import Kernel
from symhoa.compiler.spec.domain import Domain


class Lowered:
    """Binds each parameter in two ways: as itself, and as a function of its link η."""

    def __init__(self, kernel: Kernel) -> None:
        self.kernel, model = kernel, kernel.model
        self.names = Names()
        data = (*model.responses, *model.lags, *model.covariates)
        # The order of the atoms is the order of terms in the code, so y comes before mu.
        self.identifier = {
            s: self.names.new(s.name) for s in (*data, *model.parameters, *model.constants)
        }
        self.definitions = {self.names.new(name): e for name, e in kernel.definitions.items()}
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

    def lower(self, expression: sp.Basic) -> Poly:
        """An expression in terms of η."""
        return self.calculus.lower(expression, self.working)

    @cached_property
    def log_density(self) -> Poly:
        return self.lower(self.kernel.log_density)

    @cached_property
    def named(self) -> dict[str, Poly]:
        parameters = {self.identifier[s]: self.working[s] for s in self.kernel.model.parameters}
        return parameters | {name: self.lower(e) for name, e in self.definitions.items()}

    def routine(self, stages: Sequence[Sequence[Poly]]) -> Routine:
        """A function of η and one row."""
        return write_routine(self.calculus, self.rows, stages, self.named)

    def masked(self, jet: list[list[Poly]], outside: Poly) -> list[list[Poly]]:
        """Make a log-density -∞ outside the support."""
        if self.kernel.outside is sp.false:
            return jet
        impossible = Poly.of(self.calculus.number(float("-inf")))
        return [[self.calculus.select(outside, impossible, jet[0][0])], *jet[1:]]

    def linked_response(self) -> tuple[Poly, Poly]:
        """The log-density of the response's link, and the condition for leaving the support.

        Integrals run over the link, where the response keeps its distance from an end of its
        domain exactly, however small.
        """
        model, calculus = self.kernel.model, self.calculus
        bindings, log_jacobian = dict(self.working), Poly()
        for response in model.responses:
            domain: Domain = model.domains[response]
            if domain.bounded and not domain.discrete:
                bindings[response] = calculus.unlink(self.natural[response], domain)
                slope = calculus.diff(bindings[response], self.identifier[response])
                log_jacobian += calculus.call(sp.log, slope)
        log_density = calculus.lower(self.kernel.log_density, bindings) + log_jacobian
        return log_density, calculus.lower(self.kernel.outside, bindings)
