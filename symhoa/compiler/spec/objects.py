"""Turn the SymPy objects that a user passes into the text of a spec."""

import math
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import sympy as sp
from sympy.printing.str import StrPrinter

from symhoa.compiler.spec.domain import COUNT, INTEGER, Domain
from symhoa.compiler.spec.symbolic import make_symbol, substitute
from symhoa.compiler.spec.tokens import NAME
from symhoa.errors import SpecError, quote

_VARIABLES = ("response", "parameters", "covariates")
_PLAIN_TABLES = ("constants", "start", "within")
#: The built-in numbers, each spelled without its name, for a model that takes that name.
_SPARE = {sp.pi: sp.Function("acos")(-1), sp.EulerGamma: -sp.Function("digamma")(1)}


class _Printer(StrPrinter):
    """Print what the parser reads back as the same expression."""

    def _print_Symbol(self, symbol: sp.Symbol) -> str:
        if not NAME.fullmatch(symbol.name.partition("[")[0]):
            raise SpecError(f"The symbol {quote(symbol.name)} needs a name of letters and digits.")
        return str(symbol.name)

    _print_Dummy = _print_Symbol

    def _print_Integral(self, integral: sp.Integral) -> str:
        if any(len(limit) != 3 for limit in integral.limits):
            raise SpecError("An Integral needs both ends of its range, as in (u, 0, oo).")
        return str(super()._print_Integral(integral))

    def _print_Float(self, number: sp.Float) -> str:
        return repr(float(number))

    def _print_Exp1(self, _: sp.Expr) -> str:
        return "exp(1)"


def as_keys(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The keys of a spec, as plain data, from the arguments of `Model`. None is an absent key."""
    keys = {key: value for key, value in arguments.items() if value is not None}
    keys |= {key: as_variables(keys[key], key) for key in _VARIABLES if key in keys}
    for key in _PLAIN_TABLES:
        if isinstance(keys.get(key), Mapping):
            keys[key] = {str(name): value for name, value in keys[key].items()}
    if isinstance(keys.get("distribution"), sp.Basic):
        keys = _with_random_variable(keys)
    tables = [keys.get(key) for key in (*_VARIABLES, "constants", "define", "interest")]
    declared = NAME.findall(" ".join(str(k) for t in tables if isinstance(t, Mapping) for k in t))
    plain = ("name", *_VARIABLES, *_PLAIN_TABLES)
    return {key: v if key in plain else as_text(v, declared) for key, v in keys.items()}


def _with_random_variable(keys: dict[str, Any]) -> dict[str, Any]:
    """Replace a `sympy.stats` variable by its response, parameters, density and support."""
    from sympy.stats.rv import RandomSymbol

    variable = keys["distribution"]
    law = (
        getattr(variable.pspace, "distribution", None)
        if isinstance(variable, RandomSymbol)
        else None
    )
    density = getattr(law, "pmf", None) or getattr(law, "pdf", None)
    if law is None or density is None or any(a.has(RandomSymbol) for a in sp.Tuple(*law.args)):
        raise SpecError(
            f"distribution: {quote(variable)} is not one named variable of sympy.stats, such as "
            'Gamma("y", a, s). For anything else, give the density.'
        )
    if keys.keys() & {"density", "log_density"}:
        raise SpecError("density: give exactly one of density, log_density and distribution.")
    name = next(iter(keys.get("response", ())), variable.symbol.name)
    domain, low, high = _range_of(law)
    y = make_symbol(name, domain)
    if domain.discrete:
        y = sp.Symbol(name, integer=True, nonnegative=domain.bounded or None)
    own = {*keys.get("covariates", ()), *keys.get("constants", ()), *keys.get("define", ())}
    used = dict.fromkeys(s for part in law.args for s in sp.ordered(sp.S(part).free_symbols))
    found = {
        "response": {name: domain.as_written()},
        "density": density(y),
        "parameters": keys.get("parameters")
        or as_variables([s for s in used if s.name not in own], "parameters"),
    }
    ends = ((y >= low, low, domain.low), (y <= high, high, domain.high))
    if conditions := [c for c, end, stated in ends if not (end.is_number and float(end) == stated)]:
        found["support"] = keys.get("support", sp.And(*conditions))
    return {key: value for key, value in (keys | found).items() if key != "distribution"}


def _range_of(law: Any) -> tuple[Domain, sp.Expr, sp.Expr]:
    """The domain of a distribution of SymPy's, and the ends of its support within that."""
    values = law.set
    if isinstance(values, sp.Interval):
        low, high = values.start, values.end
        least = float(low) if low.is_number else 0.0 if low.is_nonnegative else -math.inf
        return Domain(least, float(high) if high.is_number else math.inf), low, high
    if hasattr(law, "pmf"):  # finitely many values, and its probability is 0 at any others
        if not law.is_symbolic and not all(sp.S(value).is_integer for value in values):
            raise SpecError("distribution: a discrete variable must take whole numbers. Recode it.")
        counts = law.is_symbolic or min(values) >= 0
        return (COUNT, sp.S.Zero, sp.oo) if counts else (INTEGER, -sp.oo, sp.oo)
    if values in (sp.S.Naturals0, sp.S.Naturals, sp.S.Integers):
        return COUNT if values.inf >= 0 else INTEGER, values.inf, values.sup
    raise SpecError(
        f"distribution: its values, {quote(values)}, are no interval. Give the density."
    )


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
    variables = {_name(item, key): _assumed_domain(item, key).as_written() for item in items}
    if len(variables) < len(items):
        raise SpecError(f"{key}: a name is listed twice. List each once.")
    return variables


def _name(item: object, key: str) -> str:
    if not isinstance(item, str | sp.Symbol):
        raise SpecError(f"{key}: {quote(item)} is not a symbol. Give symbols or names.")
    return item if isinstance(item, str) else str(item.name)


def _assumed_domain(item: str | sp.Symbol, key: str) -> Domain:
    if isinstance(item, str):
        return Domain()
    if item.is_integer:
        return COUNT if item.is_nonnegative else INTEGER if key == "response" else Domain()
    return Domain(
        0.0 if item.is_nonnegative else -math.inf, 0.0 if item.is_nonpositive else math.inf
    )
