"""Turn the text of an interest, constraint or prior into a function of the coordinates."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from symhoa.api.expressions.quantities import named
from symhoa.api.expressions.settings import split_settings
from symhoa.api.fitting.problem import Problem
from symhoa.api.fitting.regression import Regression
from symhoa.api.loading import load_expressions
from symhoa.api.options import as_mapping
from symhoa.api.wording import TYPICAL_CLUSTER
from symhoa.compiler.spec.domain import Domain
from symhoa.compiler.spec.labels import find_label, labels_in
from symhoa.compiler.spec.record import NAME, Spec, normal_text, split_call
from symhoa.data.select import finite_number
from symhoa.errors import SpecError, quote, suggest
from symhoa.likelihood.expressions import Generated
from symhoa.parameters.interests import Function
from symhoa.parameters.links import LINE

_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
#: Of thousands of coefficients, so many serve to suggest a spelling.
_SUGGESTED = 50


def as_expression(value: Any, spec: Spec) -> str:
    """The text of a string or of a SymPy object."""
    if not isinstance(value, str | int | float):
        from symhoa.compiler.spec.objects import as_text

        value = as_text(value, [*spec.parameters, *spec.covariates, *spec.constants, *spec.define])
    if not isinstance(value, str | int | float):
        raise SpecError(f"{quote(value)} is not an expression. Give a string or a SymPy one.")
    return normal_text(str(value))


def shown_at(at: Mapping[str, Any]) -> str:
    return f" at {', '.join(f'{name} = {value}' for name, value in at.items())}" if at else ""


def covariates_of(problem: Problem) -> list[str]:
    """The names on which the distribution of a row depends."""
    variables = (name for one in problem.regression.designs.values() for name in one.variables)
    slopes = dependence.variables if (dependence := problem.regression.dependence) else ()
    names = (*problem.model.spec.covariates, *variables, *slopes)
    return list(dict.fromkeys(map(normal_text, names)))


def cluster_notes(problem: Problem, interest: Function, text: str) -> tuple[str, ...]:
    """Say so if an interest is of a parameter that differs from cluster to cluster."""
    if problem.regression.dependence is None:
        return ()
    varying = {name for name, formula in problem.regression.formulas.items() if formula.random}
    names = {text} if interest.generated is None else set(interest.generated.inputs)
    return (TYPICAL_CLUSTER,) * bool(names & varying or split_settings(text)[1])


class Vocabulary:
    """What the names in an expression mean, in one regression and ``at`` some values.

    ``at`` has covariates, and free names such as t in ``survival(t)``. Where its values are
    arrays, all of one length, the functions vary along that batch. Unless ``strict``, they are NaN
    where a formula is undefined.
    """

    def __init__(
        self,
        problem: Problem,
        at: Any = None,
        regression: Regression | None = None,
        strict: bool = True,
    ) -> None:
        self.problem, self.model, self.strict = problem, problem.model, strict
        self.regression, self.at = regression or problem.regression, as_mapping(at, "at")
        self.coordinates = self.regression.coordinates
        self.free: list[str] = []
        if self.at:
            own = [name for one in self.regression.designs.values() for name in one.variables]
            self.covariates = [*covariates_of(problem), *own]
            self.free = [name for name in self.at if name not in self.covariates]

    def interest(self, text: str) -> Function:
        """A bare name, or a named interest with plain arguments, needs no derivation."""
        self._check_free([text])
        function = self._function_of(text)
        if not len(function.columns):
            raise SpecError(
                f"The interest {quote(text)} involves no parameter that is estimated. Write it in "
                "terms of one."
            )
        return function

    def constraints(self, texts: Sequence[str]) -> list[Function]:
        """For some equations, the functions that are 0 where they hold."""
        self._check_free(texts)
        return self._derived("constraint", texts) if texts else []

    def prior(self, text: str) -> Function:
        """The log of a density for the coefficients."""
        return self._derived("prior", [text])[0]

    def quantity(self, name: str) -> Function:
        """A parameter or a coefficient, by the fit's own spelling."""
        return named(self.regression, name, self.at, self.strict)

    def _names(self) -> list[str]:
        return [name for one in self.coordinates.predictors for name in (one.name, *one.order)]

    def _check_free(self, texts: Sequence[str]) -> None:
        for name in self.free:
            if name in self._names():
                raise SpecError(
                    f"at: {name} is a parameter, not a covariate. To hold it at a value, fit with "
                    f"fixed={{'{name}': ...}}."
                )
            if name in NAME.findall(" ".join(texts)):
                continue
            if (bare := self.model.interests.get(texts[0])) and bare.entry.arguments:
                raise SpecError(f"{texts[0]} takes an argument. Write {texts[0]}({name}).")
            raise SpecError(
                f"at: {quote(name)} is not a covariate of this fit, nor a name in the expression. "
                f"{suggest(name, self.covariates)}"
            )

    def _function_of(self, text: str) -> Function:
        name, words = split_call(text)
        known = self.model.interests.get(name)
        plain = all(word in self.free or _NUMBER.fullmatch(word) for word in words)
        if known and plain and len(words) == len(known.entry.arguments) and name not in self.free:
            values = [self._value(w) if w in self.free else np.float64(w) for w in words]
            return self._generated(known, values, {})
        if label := find_label(text, self._names()):
            return self.quantity(label)
        return self._derived("interest", [text])[0]

    def _derived(self, kind: str, texts: Sequence[str]) -> list[Function]:
        """Compile the texts, with each call of ``at()`` in them as one more quantity."""
        inner: dict[str, Function] = {}
        joined, settings = split_settings("\0".join(texts))
        if self.regression.dependence is not None:
            joined = self.regression.dependence.written_out(joined)
        for name, (text, at) in settings.items():
            there = Vocabulary(self.problem, self.at | at, self.regression, self.strict)
            Vocabulary(self.problem, at, self.regression)._check_free([text])
            inner[name] = there._function_of(text)
        domains = self._domains(joined) | {name: Domain(*f.ends) for name, f in inner.items()}
        free = [name for name in self.free if name in NAME.findall(joined)]
        derived = load_expressions(self.model.spec, domains, kind, joined.split("\0"), free)
        used = {name for one in derived for name in one.inputs}
        for name in sorted(used & self.regression.designs.keys()) if kind == "prior" else ():
            raise SpecError(
                f"The prior is a density for the quantities in fit.estimates, and {name} has a "
                "formula. Write it in terms of the coefficients."
            )
        values = [self._value(name) for name in free]
        return [self._generated(one, values, inner, linked=kind == "interest") for one in derived]

    def _domains(self, text: str) -> dict[str, Domain]:
        """The parameters, and the coefficients that the text mentions or may have meant."""
        domains = {one.name: one.domain for one in self.coordinates.predictors}
        for one in self.coordinates.predictors:
            for name in (*one.order[:_SUGGESTED], *labels_in(text, one.order[_SUGGESTED:])):
                domains[name] = Domain() if one.inner == LINE else Domain(*self.quantity(name).ends)
        return domains

    def _generated(
        self,
        generated: Generated,
        arguments: Sequence[Any],
        inner: Mapping[str, Function],
        linked: bool = True,
    ) -> Function:
        entry = generated.entry
        quantities = [
            inner[name].as_quantity() if name in inner else self.quantity(name).quantities[0]
            for name in entry.inputs
        ]
        given = {name: self._given(name) for name in entry.given}
        low, high = entry.range
        ends = (low, high) if linked and low < high else LINE
        return Function(quantities, generated.at(arguments, given), ends)

    def _given(self, name: str) -> Any:
        if name in self.model.spec.constants:
            return self.problem.sample.row[name]
        if name not in self.at:
            raise SpecError(
                f"The expression involves the covariate {name}. Give its value with "
                f'at={{"{name}": ...}} (--at).'
            )
        return self._value(name)

    def _value(self, name: str) -> Any:
        value = self.at[name]
        if not np.ndim(value):
            return np.float64(finite_number(value, f"at: {name}"))
        if value.dtype.kind == "f" and (not self.strict or np.isfinite(value).all()):
            return value
        return np.array([finite_number(one, f"at: each {name}") for one in value.tolist()])
