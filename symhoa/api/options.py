"""Check the plain arguments that users pass."""

import operator
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from symhoa.compiler.spec.record import normal_text
from symhoa.data.select import finite_number
from symhoa.errors import SpecError, quote, suggest
from symhoa.inference import TAILS


def as_mapping(value: Any, option: str) -> dict[str, Any]:
    """A dict by normalised names. A data frame gives its columns as arrays."""
    if hasattr(value, "columns"):
        value = {name: value[name].to_numpy() for name in value.columns}
    if value is not None and not isinstance(value, Mapping):
        raise SpecError(f"{option}: give a dict of names and values, not {quote(value)}.")
    return {normal_text(str(name)): item for name, item in (value or {}).items()}


def as_list(value: Any) -> list[Any]:
    """Take one string or expression for a list of one."""
    if value is None:
        return []
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def whole_number(value: Any, name: str, least: int) -> int:
    try:
        if (number := operator.index(value)) >= least:
            return number
    except TypeError:
        pass
    raise SpecError(f"{name} must be a whole number, at least {least}, not {quote(value)}.")


def generator(seed: Any) -> np.random.Generator:
    return np.random.default_rng(None if seed is None else whole_number(seed, "seed", 0))


def one_of(value: Any, choices: Collection[str], what: str) -> str:
    """``what`` has its article, as in "a method"."""
    if not isinstance(value, str) or value not in choices:
        raise SpecError(f"{quote(value)} is not {what}. {suggest(value, choices)}")
    return value


def check_level(level: Any) -> float:
    if not 0 < (number := finite_number(level, "The level")) < 1:
        raise SpecError(f"The level must be between 0 and 1, such as 0.95, not {number:g}.")
    return number


def check_alternative(alternative: Any) -> str:
    return one_of(alternative, TAILS, "an alternative")
