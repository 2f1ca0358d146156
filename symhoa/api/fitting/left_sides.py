"""Decide which parameter each formula is for, and which column is the response."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from symhoa.api.fitting.request import Request
from symhoa.compiler.spec.domain import Domain
from symhoa.compiler.spec.record import Spec, normal_text
from symhoa.data.design.formula import Formula, parse_formula
from symhoa.data.read.table import Table
from symhoa.errors import SpecError, listing, quote, suggest


class LeftSides:
    """Reads the left sides of formulas. ``columns`` gains the response, if one of them names it."""

    def __init__(self, spec: Spec, table: Table, request: Request) -> None:
        self.spec, self.table, self.columns = spec, table, dict(request.columns)
        self.declared = {*spec.covariates, *spec.constants, *request.parameters}

    def equation(self, text: str) -> str:
        """The same equation, with the first parameter on its left if the response was there."""
        left, _, right = text.partition("=")
        if normal_text(left) in self.declared or not self.table.find(left.strip("` ")):
            return text
        return f"{self._parameter(left.strip('` '), text, self.spec)} ={right}"

    def formulas(self, given: Iterable[Any], spec: Spec) -> dict[str, Formula]:
        """Each parameter's formula. ``spec`` is the model once any equations are written in."""
        formulas: dict[str, Formula] = {}
        for formula in (one if isinstance(one, Formula) else parse_formula(one) for one in given):
            name = self._parameter(formula.parameter, formula.text, spec)
            if name != normal_text(formula.parameter):
                formula = self._for_the_response(formula, name, spec)
            if name in formulas:
                raise SpecError(f"{name} has two formulas. Join their terms with +.")
            formulas[name] = formula
        return formulas

    def _parameter(self, left: str, text: str, spec: Spec) -> str:
        """The parameter that a left side means: itself, or for the response the first one."""
        if (name := normal_text(left)) in spec.parameters:
            return name
        first, (response, *others) = next(iter(self.spec.parameters)), self.spec.response
        if name in self.spec.parameters:
            raise SpecError(
                f"{name} is given by an equation, so it cannot have the formula {quote(text)} too. "
                "Give the formula to a parameter of that equation."
            )
        if others or not (name == response or self.table.find(left)):
            known = [*spec.parameters, *(() if others else self.table.names)]
            raise SpecError(
                f"The left side of {quote(text)} must be a parameter of the model, such as "
                f"{first}{'' if others else ', or the column of responses'}. {suggest(name, known)}"
            )
        named = self.columns.setdefault(response, left) if self.table.find(left) else left
        if name != response and self.table.find(str(named)) != self.table.find(left):
            raise SpecError(
                f"The response is the column {quote(named)}, but {quote(text)} has {quote(left)} "
                "on its left. Name one response."
            )
        return first

    def _for_the_response(self, formula: Formula, name: str, spec: Spec) -> Formula:
        right = formula.text.partition("~")[2].strip()
        if name not in spec.parameters:
            raise SpecError(
                f"{quote(formula.text)} would be for {name}, which an equation already gives. Put "
                f"one of {listing(spec.parameters)} on its left."
            )
        if formula.link is not None:
            # In R this transforms the response, which is another model.
            raise SpecError(
                f"In {quote(formula.text)} the response cannot be transformed. For a link, write "
                f"'{formula.link}({name}) ~ {right}' with columns={{'{next(iter(spec.response))}': "
                f"{quote(formula.parameter)}}}. For a normal model of its log, fit 'lognormal'."
            )
        return replace(formula, parameter=name, link=usual_link(spec.parameters[name]))


def usual_link(domain: Domain) -> str:
    """Logit for a parameter with two ends, log for a positive one, and otherwise none."""
    if math.isfinite(domain.low) and math.isfinite(domain.high):
        return "logit"
    return "log" if domain.low >= 0 else "identity"
