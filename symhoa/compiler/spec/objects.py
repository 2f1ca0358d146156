"""Turn the SymPy objects that a user passes into the text of a spec."""

import math
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import sympy as sp
from sympy.printing.str import StrPrinter

from symhoa.compiler.spec.domain import Domain
from symhoa.compiler.spec.symbolic import substitute
from symhoa.compiler.spec.tokens import NAME
from symhoa.errors import SpecError, quote

_SPARE = {sp.pi: sp.Function("acos")(-1), sp.EulerGamma: -sp.Function("digamma")(1)}


class _Printer(StrPrinter):
    """Print what the parser reads back as the same expression."""

    def _print_Symbol(self, symbol: sp.Symbol) -> str:
        if not NAME.fullmatch(symbol.name.partition("[")[0]):
            raise SpecError(f"The symbol {quote(symbol.name)} needs a name of letters and digits.")
        return str(symbol.name)

    _print_Dummy = _print_Symbol

    def _print_Float(self, number: sp.Float) -> str:
        return repr(float(number))

    def _print_Exp1(self, _: sp.Expr) -> str:
        return "exp(1)"


def as_text(value: Any, declared: Collection[str] = ()) -> Any:
    """Replace each SymPy object in a value, or in a list or table of values, by its text.

    A number such as π is spelled another way if its name is among those ``declared``.
    """
    if isinstance(value, Mapping):
        return {as_text(key): as_text(item, declared) for key, item in value.items()}
    if isinstance(value, list | tuple | sp.MatrixBase | sp.Tuple):
        return [as_text(item, declared) for item in value]
    if not isinstance(value, sp.Basic):
        return value
    value = substitute(value, {})
    taken = {*declared, *map(str, value.free_symbols)}
    return _Printer().doprint(value.xreplace({c: e for c, e in _SPARE.items() if str(c) in taken}))


def as_variables(value: Any, key: str) -> dict[str, Any]:
    """Read a symbol, a name, a list of those, or a table of domains."""
    if isinstance(value, Mapping):
        return {_name(name, key): domain for name, domain in value.items()}
    items = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    variables = {_name(item, key): _assumed_domain(item).as_written() for item in items}
    if len(variables) < len(items):
        raise SpecError(f"{key}: a name is listed twice. List each once.")
    return variables


def _name(item: object, key: str) -> str:
    if not isinstance(item, str | sp.Symbol):
        raise SpecError(f"{key}: {quote(item)} is not a symbol. Give symbols or names.")
    return item if isinstance(item, str) else str(item.name)


def _assumed_domain(item: str | sp.Symbol) -> Domain:
    if isinstance(item, str):
        return Domain()
    if item.is_integer:
        return Domain(0.0, discrete=True) if item.is_nonnegative else Domain()
    return Domain(
        0.0 if item.is_nonnegative else -math.inf, 0.0 if item.is_nonpositive else math.inf
    )
