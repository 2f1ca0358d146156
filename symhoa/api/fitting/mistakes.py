"""Warnings on calls that are valid, and yet probably not what was meant."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from symhoa.errors import quote
from symhoa.likelihood.checks.checking import always_has_mass_at_infinity

if TYPE_CHECKING:
    from symhoa.api.fitting.problem import Problem
    from symhoa.data.select import Roles

# Each is matched against the words of a column's name, in lower case with spaces between.
_EVENT = re.compile(
    r"\b(events?|f?status|fail(s|ed|ures?)?|dead|deaths?|died|delta|obs|observed|occurred|e"
    r"|relapsed?|recur(red|rence)?|broken?|arrest(ed)?|churn(ed)?|(un|not )cens\w*)\b"
)
_CENSORED = re.compile(r"\b(censored|alive|running|suspended|survived|withdrawn)\b")
_NEGATED = re.compile(r"\b(no|non|not|never|without|free|cens\w*)\b")
_NON_DETECT = re.compile(
    r"\b(nd|(non|not|un) ?detect\w*|b[dq]l|bl[oq]\w?|l?lo[dq]|m?dl|below|less than|lt"
    r"|left ?cens\w*)\b"
)
_DETECTED = re.compile(r"\bdetect(s|ed)?\b")
_VARIANCE = re.compile(r"vi?|(\w+ )?var(iances?)?( \w+)?")
_MEANINGS = {
    "censored": "flags the values that are only lower bounds",
    "event": "is true where the event was seen",
    "left_censored": "flags the values that are only upper bounds",
}
#: Frequencies that were computed, as 0.1 * 30, miss a whole number by less than this.
_WHOLE_TOLERANCE = 1e-9


def likely_mistakes(problem: Problem, roles: Roles) -> list[str]:
    """Return a warning for each likely mistake, with the call that was probably meant."""
    return [
        *_inverted_flags(problem, roles),
        *_absent_links(problem),
        *_binary_response(problem),
        *_fractional_weights(problem, roles),
        *_variances_for_errors(problem),
        *_equal_bounds(problem),
        *_mass_that_no_row_shows(problem),
    ]


def _inverted_flags(problem: Problem, roles: Roles) -> Iterator[str]:
    for option, meaning in _MEANINGS.items():
        if not (name := _flag_column(problem, getattr(roles, option))):
            continue
        like, right_option, value = _named_like(_words(name))
        if not like or (right_option, value) == (option, True):
            continue
        if option == "left_censored":
            # "Censored" does not say on which side, and an event may precede the first look.
            sound = right_option != option
        elif right_option == "left_censored":
            # With upper= no row need be right-censored, and a detection can itself be the event.
            sound = not problem.selection.counts.right or (option == "event" and not value)
        else:
            sound = False
        if sound:
            continue
        meant = f'"{name}"' if value else _condition(name, False)
        yield (
            f"{option}= {meaning}, but {quote(name)} is named like a flag for {like}. If it is "
            f"one, write {right_option}={meant} (--{right_option.replace('_', '-')}). If the call "
            f"is right as it is, write {option}={_condition(name, True)}."
        )


def _named_like(words: str) -> tuple[str, str, bool]:
    """Return what a flag seems to mark, the option for that, and the value to flag."""
    if _NON_DETECT.search(words):
        return "non-detects, which are upper bounds", "left_censored", True
    if _DETECTED.search(words):
        return "detected values, so that the others are upper bounds", "left_censored", False
    if _CENSORED.search(words) and not re.search(r"\bno[nt]?\b", words):
        return "censored rows", "censored", True
    if _EVENT.search(words) and ("not cens" in words or not _NEGATED.search(words)):
        return "events", "event", True
    return "", "", True


def _flag_column(problem: Problem, given: Any) -> str | None:
    """Return the column that an option names. A condition or an array says what it means."""
    return problem.table.find(given) if isinstance(given, str) else None


def _words(name: str) -> str:
    """Split a name such as ``isDead`` or ``event_1`` into words."""
    return " ".join(re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name)).lower()


def _condition(name: str, value: bool) -> str:
    """Write the condition that a column of flags has a value."""
    column = name if name.isidentifier() else f"`{name}`"
    return f'"{column} == {value}"'


def _absent_links(problem: Problem) -> Iterator[str]:
    for name, formula in problem.regression.formulas.items():
        domain = problem.model.spec.parameters[name]
        if formula.link or not np.isfinite(domain.low):
            continue
        if formula.random or _link_matters(problem.regression.designs[name]):
            link, terms = (
                "logit" if np.isfinite(domain.high) else "log",
                formula.text.partition("~")[2],
            )
            yield (
                f"{name} must be {domain.in_words()}, but its formula has no link, so {name} "
                f'itself is taken to be linear. The usual model is "{link}({name}) ~{terms}". To '
                f'keep this one, write "identity({name}) ~{terms}".'
            )


def _link_matters(design: Any) -> bool:
    """Whether there are more distinct rows than coefficients; if not, each is fitted freely."""
    matrix, width = design.matrix, len(design.labels)
    # Rows differ just if a generic combination does. BLAS could round equal rows differently.
    generic = np.random.default_rng(0).uniform(1, 2, width)
    keys = (matrix * generic).sum(axis=1) + (0 if design.offset is None else design.offset)
    return 0 < width < len(np.unique(keys))


def _binary_response(problem: Problem) -> Iterator[str]:
    spec, sample = problem.model.spec, problem.sample
    if spec.discrete or len(spec.response) > 1 or sample.censored is not None:
        return
    (name,) = spec.response
    y = sample.row[name]
    # Two rows that happen to be 0 and 1 show nothing.
    if y.flat[0] in (0, 1) and sample.counts()[0] > 2 and np.array_equal(np.unique(y), [0, 1]):
        column = str(problem.selection.columns[name])
        formula = problem.regression.formulas.get(next(iter(spec.parameters)))
        terms = formula.text.partition("~")[2] if formula else " 1"
        yield (
            f"{quote(column)} has only 0 and 1, but {spec.name} is a model for a continuous "
            f'response. For binary data, as in logistic regression, fit "binomial" with '
            f'columns={{"y": "{column}"}} and formulas="logit(p) ~{terms}".'
        )


def _fractional_weights(problem: Problem, roles: Roles) -> Iterator[str]:
    weights = problem.sample.weights
    if weights is not None and (abs(weights - np.rint(weights)) > _WHOLE_TOLERANCE * weights).any():
        yield (
            f"The weights in {quote(roles.weights)} are not whole numbers, but weights= takes "
            f"frequencies, so these {problem.sample.rows:,} rows count as "
            f"{weights[0].sum():,.4g} observations. If they are inverse variances, leave out "
            'weights=: fit "meta" to the standard errors, or for relative precisions add the '
            f'formula "log(sigma) ~ offset(-log(`{roles.weights}`)/2)" to a normal model.'
        )


def _variances_for_errors(problem: Problem) -> Iterator[str]:
    column = problem.selection.columns.get("se")
    if isinstance(column, str) and _VARIANCE.fullmatch(_words(column)):
        yield (
            f"se is a standard error, but {quote(column)} is named like a variance. If it is one, "
            "give a column of its square roots. If not, rename it."
        )


def _equal_bounds(problem: Problem) -> Iterator[str]:
    if count := problem.selection.equal_bounds:
        rows = "1 row is" if count == 1 else f"{count:,} rows are"
        yield (
            f"{rows} flagged as censored but taken as exact, because the response equals the "
            "upper bound. For right-censored rows leave upper= out, or make it inf there. For "
            "values below a limit, flag them with left_censored= (--left-censored)."
        )


def _mass_that_no_row_shows(problem: Problem) -> Iterator[str]:
    sample = problem.sample
    if sample.censored is None and always_has_mass_at_infinity(problem.model):
        yield (
            "The density integrates to less than 1, which is taken as a chance that the event "
            "never comes, and yet no row is censored. Flag the rows with no event by censored= "
            "or event=. If there is no such chance, check the density's constant."
        )
