"""Recognise an exponential family: ℓ = Σ_k c_k(θ) t_k(data)."""

from collections.abc import Callable
from functools import cache, reduce
from typing import NamedTuple

from symhoa.compiler.codegen.algebra import SUM, Atom, Monomial, Poly
from symhoa.compiler.codegen.lowered import Lowered
from symhoa.compiler.codegen.names import Names

_MOST_TERMS = 200


class Family(NamedTuple):
    """The statistics t and coefficients c, in terms of some named ``centres``.

    Each centre is the sample mean of a function of the data. Expanding (y - μ)² about it keeps
    the sums accurate when the data lie far from 0. ``rank`` counts the functions of the
    response that meet a parameter: in a full family there is one for each parameter.
    """

    centres: dict[str, Poly]
    statistics: list[Poly]
    coefficients: list[Poly]
    rank: int


class _Inseparable(Exception):
    pass


def family_of(lowered: Lowered) -> Family | None:
    """Separate the data from the parameters in a log-density, if multiplying out does so."""
    calculus, log_density, rows = lowered.calculus, lowered.log_density, lowered.rows
    parameters, names = frozenset(lowered.eta), Names(lowered.names)
    responses = frozenset(lowered.identifiers(lowered.model.responses))
    centres: dict[Monomial, str] = {}

    def mixed(atom: Atom) -> bool:
        return bool(atom.symbols & parameters and atom.symbols & rows)

    def split(poly: Poly) -> dict[Monomial, Poly]:
        found: dict[Monomial, Poly] = {}
        for monomial, c in poly.ordered:
            data = tuple(factor for factor in monomial if factor[0].symbols & rows)
            rest = tuple(factor for factor in monomial if factor not in data)
            found[data] = found.get(data, Poly()) + Poly([(rest, c)])
        return found

    def about_centres(total: Poly) -> Poly:
        at_centre, away = Poly(), Poly()
        for data, coefficient in split(total).items():
            if data:
                if data not in centres:
                    centres[data] = names.new(f"{data[0][0].name}_centre")
                centre = calculus.symbol(centres[data])
                away += coefficient * calculus.bracket(Poly([(data, 1)]) - centre)
                coefficient *= centre
            at_centre += coefficient
        return calculus.bracket(at_centre) + away

    def expanded(opens: Callable[[Atom], bool], leaf: Callable[[Poly], Poly]) -> Poly:
        @cache
        def factor(atom: Atom, power: int) -> Poly:
            if not opens(atom) or atom.operation != SUM or power < 0 or power % 1:
                if mixed(atom):
                    raise _Inseparable
                return Poly([(((atom, power),), 1)])
            if power > _MOST_TERMS:
                raise _Inseparable
            (inner,) = atom.arguments
            inner = expand(inner) if any(map(mixed, inner.atoms())) else leaf(expand(inner))
            return reduce(_times, [inner] * int(power))

        def expand(poly: Poly) -> Poly:
            return Poly.sum(
                reduce(_times, (factor(*f) for f in monomial), Poly.of(c))
                for monomial, c in poly.ordered
            )

        return expand(log_density)

    try:
        plain = split(expanded(lambda atom: bool(atom.symbols & rows), lambda total: total))
        parts = split(expanded(mixed, about_centres))
    except _Inseparable:
        return None
    rank = sum(
        bool(coefficient.symbols & parameters and Poly([(data, 1)]).symbols & responses)
        for data, coefficient in plain.items()
    )
    centred = {name: Poly([(data, 1)]) for data, name in centres.items()}
    return Family(centred, [Poly([(data, 1)]) for data in parts], list(parts.values()), rank)


def _times(left: Poly, right: Poly) -> Poly:
    if len(left) * len(right) > _MOST_TERMS:
        raise _Inseparable
    return left * right
