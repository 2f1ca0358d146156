"""The spec that a fit's equations, new parameters and correlation make of a model."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from symhoa.compiler.spec.distribution import BUILT_IN, Argument, build_on
from symhoa.compiler.spec.domain import REAL, Domain, read_domain
from symhoa.compiler.spec.record import Spec, checked, normal_text
from symhoa.compiler.spec.tokens import NAME, fault, free_names, names_behind
from symhoa.errors import SpecError, listing, quote, suggest

_EQUATION = re.compile(r"([^~=]*)=(?!=)(.*)", re.DOTALL)
_LINKED = re.compile(rf"(\w+)\s*\(\s*({NAME.pattern})\s*\)")
_INVERSE_LINKS = {
    "identity": "{}",
    "log": "exp({})",
    "logit": "expit({})",
    "probit": "normcdf({})",
    "cloglog": "1 - exp(-exp({}))",
}


def is_equation(formula: object) -> bool:
    """Whether a formula is of the kind ``mu = a*x^b``, and not ``mu ~ x``."""
    return isinstance(formula, str) and _EQUATION.fullmatch(formula) is not None


def compose(
    spec: Spec,
    equations: Sequence[str] = (),
    parameters: Mapping[str, Any] | None = None,
    columns: Iterable[object] = (),
    correlation: str = "",
) -> Spec:
    """Replace some of a model's parameters by expressions, and give its rows a correlation.

    Parameters
    ----------
    spec : Spec
    equations : list of str
        Such as ``"mu = Vm*conc/(K + conc)"`` or ``"logit(p) = b*log(dose/e)"``.
    parameters : dict, optional
        The domain of each new parameter. They take the place of the first one that is replaced.
    columns : list of str
        The names in the data. Those that an expression uses become real covariates.
    correlation : str, optional
        As in a spec.

    Returns
    -------
    Spec
        Each replaced parameter remains as a definition and an interest.

    Examples
    --------
    >>> from symhoa.api.loading import load_record
    >>> new = {"Vm": "real", "K": "positive"}
    >>> spec = compose(load_record("normal"), ["mu = Vm*conc/(K + conc)"], new, ["rate", "conc"])
    >>> list(spec.parameters), list(spec.covariates)
    (['Vm', 'K', 'sigma'], ['conc'])
    """
    if not (equations or parameters or correlation):
        return spec
    if not isinstance(correlation, str):
        raise SpecError('correlation: give it as text, such as "exp(-distance(x)/range)".')
    if correlation and spec.correlation:
        raise SpecError(f"correlation: {spec.name} has one already. Remove one of the two.")
    correlation = normal_text(correlation)
    new, old = _new_parameters(parameters), spec.parameters | spec.correlation_parameters
    inputs = {**old, **spec.covariates, **spec.constants}
    given = _read_equations(equations, [*inputs, *new])
    for name in new.keys() & {*inputs, *spec.response} - given.keys():
        raise SpecError(f"parameters: {spec.name} already has {quote(name)}. Choose another name.")

    texts = {f"formulas, {name}": text for name, text in given.items()}
    texts["correlation"] = correlation
    covariates = _covariates(texts, [*inputs, *new, *spec.response], columns)
    define = {name: text for name, text in given.items() if name not in inputs}
    arguments = [Argument(name, text) for name, text in given.items() if name in inputs]
    roots = (correlation, *(text for _, text in arguments))
    used = set().union(*(names_behind(text, define, "formulas") for text in roots))
    if unused := [name for name in new if name not in used]:
        raise SpecError(
            f"parameters: no formula or correlation uses {listing(unused)}. Use it in an "
            'equation, such as "mu = a*x^b", or remove it.'
        )
    free = {name: domain for name, domain in new.items() if name not in define}
    ordered: dict[str, Domain] = {}
    for name, domain in old.items():
        ordered |= free if name in given else {name: domain}
    own = replace(
        spec,
        response={},
        parameters=ordered | free,
        correlation_parameters={},
        covariates=covariates,
        constants={},
        define=define,
        pivot=(),
        cdf="",
        mean=(),
        support="",
        interest={},
        start={},
        within={name: new[name] for name in define if new[name].bounded},
        correlation=correlation,
    )
    return checked(build_on(spec, arguments, own, "formulas"))


def _new_parameters(parameters: Mapping[str, Any] | None) -> dict[str, Domain]:
    if not isinstance(parameters, Mapping | None):
        raise SpecError('parameters: give each its domain, as in {"a": "real", "b": "positive"}.')
    return {
        normal_text(str(name)): read_domain(domain, f"parameters.{name}")
        for name, domain in (parameters or {}).items()
    }


def _read_equations(equations: Sequence[str], known: Sequence[str]) -> dict[str, str]:
    """The expression for each name on a left side, with any link undone."""
    given = {}
    for equation in equations:
        match = _EQUATION.fullmatch(normal_text(equation))
        if match is None or not match[2].strip():
            raise SpecError(f'formulas: {quote(equation)} is not an equation like "mu = a*x^b".')
        name, text = match[1].strip(), match[2].strip()
        if (linked := _LINKED.fullmatch(name)) and linked[1] in _INVERSE_LINKS:
            name, text = linked[2], _INVERSE_LINKS[linked[1]].format(text)
        if name not in known:
            raise SpecError(
                f"formulas: the left side of {quote(equation)} must be a parameter. "
                f"{suggest(name, known)}"
            )
        if name in given:
            raise SpecError(f"formulas: {name} has two equations. Remove one.")
        given[name] = text
    return given


def _covariates(
    texts: Mapping[str, str], declared: Sequence[str], columns: Iterable[object]
) -> dict[str, Domain]:
    """The columns that these expressions use. Any other unknown name is an error."""
    available, found = [normal_text(str(column)) for column in columns], {}
    for key, text in texts.items():
        for token in free_names(text, key):
            if token.text in declared:
                continue
            if token.text in available:
                found[token.text] = REAL
            elif token.text not in BUILT_IN:
                problem = (
                    f"{quote(token.text)} is neither a column nor a parameter. Declare a new one "
                    f'with parameters={{"{token.text}": "real"}}. '
                    f"{suggest(token.text, [*declared, *available])}"
                )
                raise fault(key, text, token.start, problem)
    return found
