"""Turn the text of an interest, constraint or prior into a function of the coordinates."""

import math
import re
from collections.abc import Mapping, Sequence
from fractions import Fraction
from types import ModuleType
from typing import Any

import numpy as np

from symhoa.api.loading import load_expressions
from symhoa.api.options import as_mapping
from symhoa.api.problem import Problem, Regression
from symhoa.compiler.spec.domain import Domain
from symhoa.compiler.spec.record import Spec, normal_text, split_call
from symhoa.data.select import finite_number
from symhoa.errors import SpecError, listing, quote, suggest
from symhoa.likelihood.expressions import Generated
from symhoa.parameters.functions import Function, Quantity
from symhoa.parameters.predictor import LINE, Ends

_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")


def as_expression(value: Any, spec: Spec) -> str:
    """The text of a string or of a SymPy object."""
    if not isinstance(value, str | int | float):
        from symhoa.compiler.spec.objects import as_text

        value = as_text(value, [*spec.parameters, *spec.covariates, *spec.constants, *spec.define])
    if not isinstance(value, str | int | float):
        raise SpecError(f"{quote(value)} is not an expression. Give a string or a SymPy one.")
    return normal_text(str(value))


class Vocabulary:
    """What the names in an expression mean, in one regression and ``at`` some covariates."""

    def __init__(
        self, problem: Problem, at: Any = None, regression: Regression | None = None
    ) -> None:
        self.model, self.sample = problem.model, problem.sample
        self.regression = regression or problem.regression
        self.coordinates, self.at = self.regression.coordinates, as_mapping(at, "at")
        designs = [*self.regression.designs.values(), *problem.regression.designs.values()]
        known = [
            *self.model.spec.covariates,
            *(name for design in designs for name in design.variables),
        ]
        for name in self.at.keys() - set(known):
            raise SpecError(
                f"at: {quote(name)} is not a covariate of this fit. {suggest(name, known)}"
            )

    def interest(self, text: str) -> Function:
        """A bare name, or a named interest with numbers for arguments, needs no derivation."""
        if text in self.model.spec.parameters or text in self.coordinates.names:
            quantity, ends = self.quantity(text)
            return Function([quantity], None, ends)
        name, words = split_call(text)
        entry = self.model.module.INTERESTS.get(name)
        if entry and len(words) == len(entry["arguments"]) and all(map(_NUMBER.fullmatch, words)):
            return self._function(self.model.module, name, [np.float64(word) for word in words])
        (function,) = self.derived("interest", [text])
        if not function.quantities:
            raise SpecError(
                f"The interest {quote(text)} involves no parameter. Write it in terms of one."
            )
        return function

    def prior(self, text: str) -> Function:
        """The log of a density for the coefficients."""
        (function,) = self.derived("prior", [text], allow_varying=False)
        return function

    def derived(
        self, kind: str, texts: Sequence[str], allow_varying: bool = True
    ) -> list[Function]:
        domains = dict(self.model.spec.parameters)
        everything = " ".join(texts)
        for one in self.coordinates.predictors:
            # Of thousands of coefficients, a few serve to suggest a spelling.
            for j, name in enumerate(one.names if one.basis is not None else ()):
                if j < 50 or name in everything:
                    domains[name] = (
                        Domain(*self.quantity(name)[1]) if one.inner != LINE else Domain()
                    )
        module = load_expressions(self.model.spec, domains, kind, tuple(texts))
        used = {name for entry in module.INTERESTS.values() for name in entry["inputs"]}
        for name in () if allow_varying else sorted(used & self.regression.designs.keys()):
            raise SpecError(
                f"The {kind} is a density for the quantities in fit.estimates, and {name} has a "
                "formula. Write it in terms of the coefficients."
            )
        return [
            self._function(module, key, (), linked=kind == "interest") for key in module.INTERESTS
        ]

    def _function(
        self, module: ModuleType, key: str, arguments: Sequence[float], linked: bool = True
    ) -> Function:
        entry = module.INTERESTS[key]
        given = {name: self._given(name) for name in entry["given"]}
        low, high = entry["range"]
        quantities = [self.quantity(name)[0] for name in entry["inputs"]]
        return Function(
            quantities,
            Generated(module, key, arguments, given),
            (low, high) if linked and low < high else LINE,
        )

    def _given(self, name: str) -> Any:
        if name in self.model.spec.constants:
            return self.sample.row[name]
        if name not in self.at:
            raise SpecError(
                f"The expression involves the covariate {name}. Give its value with "
                f'at={{"{name}": ...}} (--at).'
            )
        return np.float64(finite_number(self.at[name], f"at: {name}"))

    def quantity(self, name: str) -> tuple[Quantity, Ends]:
        """A parameter or a coefficient, and the ends of its domain."""
        one, span = next(
            (one, span)
            for one, span in zip(self.coordinates.predictors, self.coordinates.spans)
            if name == one.name or name in one.names
        )
        if one.basis is None:
            return Quantity(np.array([span.start]), np.ones(1), one.inner), one.inner
        row, offset, outer = np.zeros(len(one.names)), 0.0, LINE
        if name == one.name:
            design = self.regression.designs[name]
            if design.variables and not self.at:
                raise SpecError(
                    f"{name} varies with {listing(design.variables)}. Say where with at={{...}} "
                    f"(--at), or name a coefficient: {listing(one.names, 6)}."
                )
            (row, offset), outer = design.row(self.at), one.link if one.inner == LINE else LINE
        else:
            row[one.names.index(name)] = 1
        weights = row @ one.to_coefficients
        columns = np.flatnonzero(weights)
        if len(columns) == 1 and abs(weights[columns[0]] - 1) < 1e-12 and one.inner != LINE:
            return Quantity(span.start + columns, np.ones(1), one.inner), one.inner
        return Quantity(span.start + columns, weights[columns], one.inner, outer, offset), outer

    def lattice(self, interest: Function, text: str, span: bool | float) -> Function:
        """The canonical coefficient behind an interest, times the step of its statistic."""
        one, model = self.coordinates.predictors[0], self.model
        names = [text] if interest.generated is None else interest.generated.inputs
        eta = [np.array([[-0.3], [0.4]])] * len(self.coordinates.predictors)
        canonical = (
            model.discrete
            and model.module.LINEAR
            and len(eta) == len(model.responses) == 1
            and np.allclose(
                model.module.slopes(eta, self.sample.take(np.zeros(1, int)).row, 1)[1], 1
            )
            and (one.basis is None or (one.inner == LINE and one.link == one.domain[:2]))
        )
        if not (canonical and len(names) == 1 and names[0] in one.names and self.sample.complete):
            raise SpecError(
                "A continuity correction needs a lattice problem: counts with their canonical link "
                "(log for Poisson, logit for binomial), and an interest in a single coefficient."
            )
        step = (
            self._step(one.name, one.names.index(names[0]))
            if span is True
            else finite_number(span, "continuity")
        )
        quantity = self.quantity(names[0])[0]
        return Function([Quantity(quantity.columns, step * quantity.weights, LINE)], None, LINE)

    def _step(self, parameter: str, j: int) -> float:
        if parameter not in self.regression.designs:
            return 1.0
        design = self.regression.designs[parameter]
        values = np.unique(design.matrix @ (np.arange(len(design.labels)) == j))
        # With an intercept the total count is fixed, so only differences of the covariate matter.
        steps = np.diff(values) if "Intercept" in design.labels and len(values) > 1 else values
        fractions = [Fraction(step).limit_denominator(1000) for step in steps]
        if not np.allclose(np.array(fractions, dtype=float), steps, rtol=1e-9, atol=0):
            raise SpecError(
                "The covariate's values lie on no lattice, so no continuity correction is needed."
            )
        return math.gcd(*(f.numerator for f in fractions)) / math.lcm(
            *(f.denominator for f in fractions)
        )


def shown_at(at: Mapping[str, Any]) -> str:
    return f" at {', '.join(f'{name} = {value}' for name, value in at.items())}" if at else ""
