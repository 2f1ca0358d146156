"""Build a spec on another, whose parameters become expressions. Nothing here needs SymPy.

This serves ``distribution = "weibull(scale=exp(a + b*x), k=k)"`` and formulas such as
``mu = Vm*conc/(K + conc)``. Each expression becomes a definition, so the result is an ordinary
spec. Where both specs use a name, the one underneath gives way.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

from symhoa.compiler.spec.domain import Domain
from symhoa.compiler.spec.tokens import (
    FEATURES,
    argument_starts,
    fault,
    free_names,
    names_behind,
    split_call,
    tokenise,
)
from symhoa.errors import SpecError, listing, quote, suggest

if TYPE_CHECKING:
    from symhoa.compiler.spec.record import Spec

#: The built-in numbers, each spelled without its name, for a spec that takes that name.
_SPARE = {"pi": "acos(-1)", "π": "acos(-1)", "EulerGamma": "(-digamma(1))"}
BUILT_IN = (*_SPARE, "inf", "oo", "True", "and", "or")


class Argument(NamedTuple):
    """An expression for one of a model's names. The name is empty if it is given by position."""

    name: str
    text: str


def read_distribution(text: str, models: Collection[str]) -> tuple[str, list[Argument]]:
    """Split ``weibull(scale=s, k=2)`` into the model's name and its arguments."""
    tokens = tokenise(text, "distribution")
    name = tokens[0].text.lower()
    if name not in models:
        raise SpecError(
            f"distribution: the catalogue has no model {quote(name)}. {suggest(name, models)}"
        )
    if [token.text for token in tokens[1:]] in ([""], ["(", ")", ""]):
        return name, []
    starts = argument_starts(tokens, 1) if tokens[1].text == "(" else []
    if not starts or tokens[starts[-1]].kind != "end":
        raise SpecError(
            f"distribution: {quote(text)} is not one call with matching brackets. Write it as "
            "in normal(mu=a + b*x, sigma=s)."
        )
    arguments = []
    for first, after in pairwise(starts):
        named = tokens[first].kind == "name" and tokens[first + 1].text == "="
        start, end = tokens[first + 2 * named].start, tokens[after - 1].start
        if start >= end:
            raise fault("distribution", text, end, "an expression is missing here. Add one.")
        arguments.append(Argument(tokens[first].text if named else "", text[start:end].strip()))
    return name, arguments


def build_on(base: Spec, arguments: Sequence[Argument], own: Spec, key: str) -> Spec:
    """Give ``own`` the distribution of ``base``, with these expressions for its parameters.

    Covariates and constants may be given expressions too. A name that ``own`` declares stands for
    itself unless it is given one. ``key`` locates a fault in a message.
    """
    declared = {*own.response, *own.parameters, *own.covariates, *own.constants, *own.define}
    given = _expressions(base, arguments, declared, key)
    response = _response(base, own)
    taken = declared | {*response} | {split_call(written)[0] for written in own.interest}
    settled = {*given, *declared}
    covariates = {name: domain for name, domain in base.covariates.items() if name not in settled}
    constants = {name: value for name, value in base.constants.items() if name not in settled}
    _check_declared(given, {*declared, *given, *response, *covariates, *constants}, key)

    hidden = {*given, *base.define} & declared | base.define.keys() & taken
    reserved = taken | {*given, *base.define, *base.parameters, *covariates, *constants}
    names = {name: _unused(name, reserved) for name in sorted(hidden)}
    names |= dict(zip(base.response, response))
    names |= {name: spelling for name, spelling in _SPARE.items() if name in taken}

    def moved(text: str) -> str:
        return _replaced(text, names)

    define = own.define | {names.get(name, name): text for name, text in given.items()}
    define |= {names.get(name, name): moved(text) for name, text in base.define.items()}
    # A pivot's distribution may depend on a constant, as Student's does on its degrees of freedom.
    known = (names.get(name, name) for name in (*base.constants, *base.covariates))
    estimated = any(names_behind(name, define, key) & own.parameters.keys() for name in known)
    domains = base.parameters | base.covariates | base.within
    spec = replace(
        own,
        response=response,
        covariates=covariates | own.covariates,
        constants=constants | own.constants,
        define=_in_order(define, key),
        density=moved(base.density),
        log_density=moved(base.log_density),
        pivot=own.pivot or (() if estimated else tuple(map(moved, base.pivot))),
        cdf=own.cdf or moved(base.cdf),
        mean=own.mean or tuple(map(moved, base.mean)),
        support=" & ".join(f"({text})" for text in (moved(base.support), own.support) if text)
        if own.support
        else moved(base.support),
        start={n: x for n, x in base.start.items() if n in own.parameters and n not in given}
        | own.start,
        within={
            names.get(name, name): domains[name]
            for name in (*given, *base.within)
            if name in domains and domains[name].bounded
        }
        | own.within,
        correlation=own.correlation or moved(base.correlation),
    )
    exposed = {name: name for name in given if name in base.parameters and name not in taken}
    inherited = exposed | _inherited_interests(base, names, taken | {*spec.define}, taken)
    kept = {written: text for written, text in inherited.items() if _is_interest(text, spec)}
    return replace(spec, interest=kept | own.interest)


def _expressions(
    base: Spec, arguments: Sequence[Argument], declared: Collection[str], key: str
) -> dict[str, str]:
    """The expression for each name of the base that does not simply stand for itself."""
    known = [*base.parameters, *base.correlation_parameters, *base.covariates, *base.constants]
    if len(arguments) > len(known):
        raise SpecError(f"{key}: there are too many arguments. {base.name} has {listing(known)}.")
    given: dict[str, str] = {}
    for (written, text), in_turn in zip(arguments, known):
        name = written or in_turn
        if name not in known:
            raise SpecError(f"{key}: {base.name} has no {quote(name)}. {suggest(name, known)}")
        if name in given:
            raise SpecError(f"{key}: {name} is given twice. Remove one.")
        given[name] = text
    given = {name: text for name, text in given.items() if text != name}
    if missing := [name for name in base.parameters if name not in {*given, *declared}]:
        raise SpecError(
            f"{key}: {base.name} needs {listing(missing)}. Give each an expression in declared "
            "names, or declare it under parameters."
        )
    return given


def _response(base: Spec, own: Spec) -> dict[str, Domain]:
    """The base's responses, under the names that ``own`` gives them, if it does."""
    if not own.response:
        for name in base.response.keys() & {*own.parameters, *own.covariates, *own.constants}:
            raise SpecError(
                f"response: {base.name} calls its response {name}, which is declared as something "
                "else. Give the response another name."
            )
        return base.response
    if len(own.response) != len(base.response):
        raise SpecError(f"response: {base.name} has {len(base.response)}. Declare as many.")
    for (name, stated), domain in zip(own.response.items(), base.response.values()):
        narrower = stated.low > domain.low or stated.high < domain.high
        if narrower or (stated.discrete and not domain.discrete):
            raise SpecError(
                f"response.{name}: in {base.name} it can be {domain.in_words()}. Declare it as "
                f"{domain.as_written()!r}, or leave the response out."
            )
    return dict(zip(own.response, base.response.values()))


def _check_declared(expressions: Mapping[str, str], known: Collection[str], key: str) -> None:
    for name, text in expressions.items():
        for token in free_names(text, f"{key}, {name}"):
            if token.text not in known and token.text not in BUILT_IN:
                advice = suggest(token.text, sorted(known))
                problem = f"{quote(token.text)} is not declared. {advice}"
                raise fault(f"{key}, {name}", text, token.start, problem)


def _unused(name: str, taken: set[str]) -> str:
    """Add underscores to a name until it is new, and note it as taken."""
    while name in taken:
        name += "_"
    taken.add(name)
    return name


def _replaced(text: str, spellings: Mapping[str, str]) -> str:
    """Replace free names in an expression."""
    for token in reversed(free_names(text, "distribution")):
        if token.text in spellings:
            after = token.start + len(token.text)
            text = text[: token.start] + spellings[token.text] + text[after:]
    return text


def _in_order(definitions: Mapping[str, str], key: str) -> dict[str, str]:
    """Put each definition after those that it uses."""
    uses = {
        name: [t.text for t in free_names(text, f"define.{name}") if t.text in definitions]
        for name, text in definitions.items()
    }
    try:
        return {name: definitions[name] for name in TopologicalSorter(uses).static_order()}
    except CycleError as error:
        circle = " from ".join(reversed(error.args[1]))
        raise SpecError(
            f"{key}: a name is defined from itself ({circle}). Declare a new parameter instead."
        ) from None


def _inherited_interests(
    base: Spec, names: Mapping[str, str], used: Iterable[str], taken: Collection[str]
) -> dict[str, str]:
    """The base's interests in the new names, apart from those whose own name is ``taken``.

    Each is written out in full, so that it stands whichever of the others are dropped.
    """
    reserved = {*used, *base.parameters, *base.covariates, *base.constants}
    earlier: dict[str, tuple[tuple[str, ...], str]] = {}
    found = {}
    for written, text in base.interest.items():
        name, words = split_call(written)
        fresh = tuple(_unused(word, set(reserved)) for word in words)
        text = _written_out(text, earlier)
        if name not in base.define:
            earlier[name] = words, text
        if name not in taken and not _features_in(text, base) & {*taken}:
            signature = f"{name}({', '.join(fresh)})" if words else name
            found[signature] = _replaced(text, {**names, **dict(zip(words, fresh))})
    return found


def _written_out(text: str, interests: Mapping[str, tuple[tuple[str, ...], str]]) -> str:
    """Replace each use of these interests, given as their arguments and text, by that text."""
    tokens = tokenise(text, "interest")
    for position, token in enumerate(tokens[:-1]):
        if token.text not in interests:
            continue
        (words, body), called = interests[token.text], tokens[position + 1].text == "("
        if called != bool(words):
            continue
        starts = argument_starts(tokens, position + 1) if called else [position + 1]
        values = (text[tokens[a].start : tokens[b - 1].start] for a, b in pairwise(starts))
        spellings = {w: f"({_written_out(v, interests)})" for w, v in zip(words, values)}
        rest = _written_out(text[tokens[starts[-1]].start :], interests)
        return f"{text[: token.start]}({_replaced(body, spellings)}) {rest}".strip()
    return text


def _features_in(text: str, spec: Spec) -> set[str]:
    words = {token.text for token in tokenise(text, "interest")}
    return words & FEATURES.keys() - {
        *spec.parameters,
        *spec.covariates,
        *spec.constants,
        *spec.define,
    }


def _is_interest(text: str, spec: Spec) -> bool:
    """Whether an expression still involves a parameter, and no response."""
    used = names_behind(text, spec.define, "interest")
    if _features_in(text, spec):  # which a series lacks
        parts = (spec.density, spec.log_density, *spec.define.values())
        return not any(token.text == "lag" for part in parts for token in tokenise(part, "define"))
    return bool(used & spec.parameters.keys()) and not used & spec.response.keys()
