"""What methods and interests are called in tables and plots."""

from collections.abc import Iterable, Mapping
from typing import Any

from symhoa.report.numbers import percent, setting

_METHODS = {
    "wald": "Wald",
    "rstar": "r*",
    "lugannani-rice": "Lugannani-Rice",
    "skovgaard": "Skovgaard",
    "bartlett": "Bartlett",
}
_WITH_ARTICLE = {"bootstrap": "the bootstrap", "predictive": "the predictive distribution"}
RELATIONS = {"two-sided": "!=", "less": "<", "greater": ">"}


def method_name(method: str) -> str:
    return _METHODS.get(method, method)


def by_methods(methods: Iterable[str]) -> str:
    """The methods that gave an answer, to follow the word "by"."""
    used = [method for method in dict.fromkeys(methods) if method]
    used = [method for method in used if method != "auto"] or used
    return " and ".join(_WITH_ARTICLE.get(method, method_name(method)) for method in used)


def bound_name(level: float, alternative: str, kind: str, noun: str) -> str:
    """Such as "95% confidence interval", or for one side "95% lower confidence bound"."""
    if alternative == "two-sided":
        return f"{percent(level)} {kind} {noun}"
    return f"{percent(level)} {'upper' if alternative == 'less' else 'lower'} {kind} bound"


def interest_name(interest: str, at: Mapping[str, Any]) -> str:
    return f"{interest} at {setting_name(at)}" if at else interest


def setting_name(at: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {setting(value)}" for name, value in at.items())


def set_name(prior: str | None) -> str:
    return "confidence" if prior is None else "credible"


def with_prior(prior: str | None) -> str:
    if prior == "default":
        return ", with the default prior"
    return "" if prior is None else f", with the prior {prior}"
