"""Check that each expression of a model mentions the names that it should, and no others."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import sympy as sp

from symhoa.errors import SpecError, listing

if TYPE_CHECKING:
    from symhoa.compiler.spec.symbolic import Symbolic

#: Two ways of writing one correlation agree at least this well.
_ROUNDING = 1e-12


def check_consistency(model: Symbolic) -> None:
    """Raise `SpecError` for a name that is unused, or used where it has no meaning."""
    key = "density" if model.density is not None else "log_density"
    used = model.expand(getattr(model, key)).free_symbols | model.expand(model.support).free_symbols
    if unused := _names(s for s in (*model.responses, *model.parameters) if s not in used):
        raise SpecError(f"{key}: it does not involve {unused}. Use or remove each declared name.")
    given = {"pivot": model.pivots, "cdf": () if model.cdf is None else (model.cdf,)}
    for key, expressions in given.items():
        used = {s for expression in expressions for s in model.expand(expression).free_symbols}
        unused = _names(s for s in (*model.responses, *model.parameters) if s not in used)
        if expressions and unused:
            raise SpecError(
                f"{key}: it does not involve {unused}, so its distribution cannot be free of the "
                f"parameters. Correct it, or leave {key} out to work from the density alone."
            )
    for mean in model.means:
        if used_wrongly := _names(model.expand(mean).free_symbols & set(model.responses)):
            raise SpecError(f"mean: it involves the response {used_wrongly}. Write E(y) instead.")
    for name, interest in model.interests.items():
        used = model.expand(interest.expression).free_symbols
        if used_wrongly := _names(used & {*model.responses, *model.lags}):
            raise SpecError(f"interest.{name}: it involves the response {used_wrongly}. Remove it.")
        if not used & {*model.parameters, *model.correlation_parameters}:
            raise SpecError(f"interest.{name}: it involves no parameter. Write it in terms of one.")
    if model.correlation is not None:
        _check_correlation(model, model.correlation)


def _check_correlation(model: Symbolic, correlation: sp.Expr) -> None:
    if model.lags:
        raise SpecError("correlation: a model with lag cannot have one. Remove one of the two.")
    if used_wrongly := _names(correlation.free_symbols & set(model.responses)):
        raise SpecError(
            f"correlation: it involves the response {used_wrongly}. Write it in covariates, and "
            "rename a column that has the response's name."
        )
    if unused := _names(set(model.correlation_parameters) - correlation.free_symbols):
        raise SpecError(f"correlation: it does not involve {unused}. Use or remove each parameter.")
    swapped = correlation.xreplace(model.others | {x: s for s, x in model.others.items()})
    alone = correlation.free_symbols & set(model.covariates) - set(model.others.values())
    if alone or _differ(correlation, swapped):
        raise SpecError(
            "correlation: it changes when the two rows change places. Write it with "
            "distance(x), or so that x and other(x) enter alike."
        )
    row = {*model.responses, *model.parameters, *model.covariates, *model.constants}
    parts = {key: [getattr(model, key)] for key in ("density", "log_density", "cdf", "support")}
    parts["pivot"] = list(model.pivots)
    parts["interest"] = [sp.Lambda(*interest) for interest in model.interests.values()]
    for key, expressions in parts.items():
        used = {s for e in expressions if e is not None for s in e.free_symbols}
        allowed = {*model.definitions, *(model.correlation_parameters if key == "interest" else ())}
        if used_wrongly := _names(used - row - allowed):
            raise SpecError(f"{key}: it involves {used_wrongly}, which only a correlation may use.")


def _differ(one: sp.Expr, other: sp.Expr) -> bool:
    """Whether two expressions have different real values at an arbitrary point."""
    symbols = sp.ordered(one.free_symbols | other.free_symbols)
    point = {symbol: sp.Float(1 / (k + 1.7)) for k, symbol in enumerate(symbols)}
    gap = (one - other).xreplace(point)
    return bool(gap.is_Float and abs(gap) > _ROUNDING)


def _names(symbols: Iterable[sp.Symbol]) -> str:
    return listing(sorted(symbol.name for symbol in symbols))
