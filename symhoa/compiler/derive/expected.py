"""The expected information of one observation, where a few rules give it in closed form.

The work is bounded by the size of the expressions and not by a clock, so that the result is the
same on every machine.
"""

from collections.abc import Callable

import sympy as sp
from sympy.polys.matrices import DomainMatrix

from symhoa import limits
from symhoa.compiler.derive.moments import NoRule, cancel, multiply_out
from symhoa.compiler.derive.observation import log_density
from symhoa.compiler.derive.standardise import changes_of_variable, expectation_under
from symhoa.compiler.spec.functions import FUNCTIONS
from symhoa.compiler.spec.symbolic import Symbolic

#: These bound the work. Past them the expected information is integrated numerically.
_MOST_OPERATIONS = 200
_MOST_STATISTICS = 5
_MOST_PARAMETERS = 10


def expected_information(model: Symbolic) -> sp.ImmutableMatrix | None:
    """Find the expected information of one observation, given its covariates and lags.

    Parameters
    ----------
    model : Symbolic
        Its density must integrate to 1 over the domain of the response.

    Returns
    -------
    sympy.ImmutableMatrix or None
        A p × p matrix in the parameters, covariates, constants and lags. None if no rule applies,
        as when the support moves with the parameters.
    """
    with limits.bounded_work(f"Deriving the expected information of {model.spec.name}"):
        loglik = model.expand(log_density(model))
        if not is_tractable(model, loglik):
            return None
        # A pivot gives the answer faster than the identities, which must solve equations.
        rules = (_by_score_identities, _by_change_of_variable)
        for rule in reversed(rules) if model.pivots else rules:
            try:
                found = rule(model, loglik)
            except NoRule:
                continue
            if can_be_compiled(found):
                return found
        return None


def is_tractable(model: Symbolic, loglik: sp.Expr) -> bool:
    """Whether the rules for expectations are worth trying."""
    return (
        not model.expand(model.support).has(*model.parameters)
        and not loglik.has(sp.Piecewise, sp.Heaviside, sp.floor, sp.ceiling, sp.Sum, sp.Integral)
        and len(model.parameters) <= _MOST_PARAMETERS
        and sp.count_ops(loglik) <= _MOST_OPERATIONS
    )


def can_be_compiled(found: sp.Basic) -> bool:
    """Whether what the rules found is finite, real and in the language of specs."""
    calls = all(call.func.__name__ in FUNCTIONS for call in found.atoms(sp.Function))
    return calls and not found.has(sp.Derivative, sp.I, sp.nan, sp.zoo, sp.oo, -sp.oo)


def _symmetric(size: int, entry: Callable[[int, int], sp.Expr]) -> sp.ImmutableMatrix:
    upper = {(r, c): cancel(entry(r, c)) for r in range(size) for c in range(r, size)}
    return sp.ImmutableMatrix(size, size, lambda r, c: upper[min(r, c), max(r, c)])


def _by_change_of_variable(model: Symbolic, loglik: sp.Expr) -> sp.ImmutableMatrix:
    """E(ℓ_θ ℓ_θᵀ), in variables that have independent gamma or beta distributions."""
    for change in changes_of_variable(model):
        try:
            score = [loglik.diff(theta) for theta in model.parameters]
            return _symmetric(len(score), expectation_under(change, loglik, score))
        except NoRule:
            continue
    raise NoRule


def _by_score_identities(model: Symbolic, loglik: sp.Expr) -> sp.ImmutableMatrix:
    """E(−ℓ_θθ) in an exponential family, whose statistics have the means that make E(ℓ_θ) zero."""
    terms = _natural_form(model, loglik)
    constant = terms.pop(sp.S.One, sp.S.Zero)
    if not 0 < len(terms) <= min(_MOST_STATISTICS, len(model.parameters)):
        raise NoRule
    theta, natural = model.parameters, list(terms.values())
    means = _solve(
        sp.Matrix([[*(eta.diff(x) for eta in natural), -constant.diff(x)] for x in theta])
    )

    def entry(r: int, c: int) -> sp.Expr:
        # Two derivatives in one call would let SymPy rewrite the arguments of functions.
        parts = zip((constant, *natural), (1, *means))
        return -sp.Add(*(eta.diff(theta[r]).diff(theta[c]) * mean for eta, mean in parts))

    return _symmetric(len(theta), entry)


def _natural_form(model: Symbolic, loglik: sp.Expr) -> dict[sp.Expr, sp.Expr]:
    """Map each statistic to its natural parameter, leaving out terms without parameters."""
    terms: dict[sp.Expr, sp.Expr] = {}
    for term in sp.Add.make_args(multiply_out(loglik, model.responses)):
        natural, statistic = term.as_independent(*model.responses, as_Add=False)
        if statistic.has(*model.parameters):
            raise NoRule
        terms[statistic] = terms.get(statistic, sp.S.Zero) + natural
    return {statistic: eta for statistic, eta in terms.items() if eta.has(*model.parameters)}


def _solve(augmented: sp.Matrix) -> list[sp.Expr]:
    """Solve linear equations whose right side is the last column, if one solution fits them all."""
    augmented = augmented.applyfunc(cancel)
    # Roots and calls are treated as independent unknowns. That could hide a zero pivot only if
    # the statistics were redundant, and then the division by it shows once they are put back.
    opaque = [
        e for e in augmented.atoms(sp.Function, sp.Pow) if not e.is_Pow or not e.exp.is_Integer
    ]
    names = {e: sp.Symbol(f"({k})") for k, e in enumerate(sorted(opaque, key=sp.default_sort_key))}
    reduced, pivots = DomainMatrix.from_Matrix(augmented.xreplace(names)).to_field().rref()
    if tuple(pivots) != tuple(range(augmented.cols - 1)):
        raise NoRule
    values = {name: e for e, name in names.items()}
    return [cancel(x.xreplace(values)) for x in reduced.to_Matrix()[: len(pivots), -1]]
