"""What methods and interests are called in tables and plots."""

from collections.abc import Mapping
from typing import Any

_METHODS = {
    "wald": "Wald",
    "rstar": "r*",
    "lugannani-rice": "Lugannani-Rice",
    "skovgaard": "Skovgaard",
    "bartlett": "Bartlett",
}
RELATIONS = {"two-sided": "!=", "less": "<", "greater": ">"}


def method_name(method: str) -> str:
    return _METHODS.get(method, method)


def interest_name(interest: str, at: Mapping[str, Any]) -> str:
    place = ", ".join(f"{name} = {value}" for name, value in at.items())
    return f"{interest} at {place}" if at else interest


def set_name(prior: str | None) -> str:
    return "confidence" if prior is None else "credible"


def with_prior(prior: str | None) -> str:
    return "" if prior is None else f", with the prior {prior}"
