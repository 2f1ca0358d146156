"""Why a density's total may be less than 1 although the spec is sound."""

from dataclasses import replace

import numpy as np

from symhoa.likelihood.checks.trial_points import Trials, integrate

#: A total this near 1 is 1. The rules do far better, and a wrong constant far worse.
TOLERANCE = 1e-5
#: The same, for a total that only tends to 1, or whose rule ignores the response's domain.
ROUGHLY = 1e-3
#: How far a link is moved to bring a parameter near an end of its domain.
_MOVES = (-12.0, -6.0, -3.0, 3.0, 6.0, 12.0)
#: A support that reaches this many times past a typical response is taken to have no end.
_FAR = 100


def has_atom(trials: Trials) -> bool:
    """Whether the rest is the probability of single values, as of 0 in Tweedie's model."""
    model, (domain,) = trials.model, trials.model.spec.response.values()
    if model.has_atom and None not in (model.kernel.ATOMS or ()):
        atom = sum(
            np.exp(jet[0][:, 0]) for jet in model.log_atoms(trials.eta, trials.row, 0).values()
        )
    elif not domain.discrete and np.isfinite(domain.low):  # an old module does not list them
        atom = np.exp(trials.log_density(domain.low)[:, 0])
    else:
        return False
    return bool(np.all(abs(trials.totals.beyond(1 - atom)) <= TOLERANCE))


def has_mass_at_infinity(trials: Trials) -> bool:
    """Whether the rest is the chance that the event never comes, as with a cure fraction.

    Then the total is never above 1, and it is 1 for some parameters or in a limit of them. A
    missing constant fails one of these, unless it is the constant of a truncated distribution.
    """
    (domain,) = trials.model.spec.response.values()
    if np.isfinite(domain.high) or not np.all(trials.totals.beyond(1) <= TOLERANCE):
        return False
    if _is_cut_short(trials):
        return False
    if is_ever_complete(trials):
        return True
    # A missing factor that is above 1 looks the same, so the spec must give a further sign: a
    # cdf, a cure fraction of its own, or a lifetime with parameters for both mass and scale.
    lifetime = not domain.discrete and np.isfinite(domain.low) and len(trials.eta) > 1
    if not (lifetime or trials.model.spec.cdf or _has_multiplier(trials)):
        return False
    # Move each parameter in turn, from the point with the greatest total.
    moves = np.kron(np.eye(len(trials.eta)), _MOVES)
    start = trials.take(np.full(moves.shape[1], trials.totals.value.argmax()))
    moved = replace(start, eta=[eta + move[:, None] for eta, move in zip(start.eta, moves)])
    return bool(abs(np.nanmax(moved.totals.beyond(1))) < ROUGHLY)


def is_ever_complete(trials: Trials) -> bool:
    """Whether the total is 1 at some trial point, as a Gompertz's is when its hazard rises."""
    return bool(np.any(abs(trials.totals.value - 1) <= TOLERANCE))


def _has_multiplier(trials: Trials) -> bool:
    """Whether some parameter only scales the density, so that its score is free of the response."""
    name, log_density = trials.model.responses[0], trials.model.kernel.log_density
    here, further = (
        log_density(trials.eta, trials.row | {name: trials.row[name] + step}, 1)[1:, :, 0]
        for step in (0, 1)
    )
    return bool((abs(here - further) <= TOLERANCE * abs(here)).all(axis=1).any())


def _is_cut_short(trials: Trials) -> bool:
    """Whether the support or the domain cuts off a distribution that goes on beyond it."""
    model = trials.model
    ((name, domain),) = model.spec.response.items()
    y = trials.row[name]
    if model.kernel.EDGED and not np.isfinite(trials.log_density(y + _FAR * (1 + abs(y)))).any():
        return True
    if not np.isfinite(domain.low):
        return False
    if domain.discrete:
        return bool(model.spec.support) and not np.isfinite(trials.log_density(domain.low)).any()
    short = trials.take(np.flatnonzero(trials.totals.beyond(1) < -ROUGHLY))
    if not len(short):
        return False
    whole_line = short.density._replace(terms=model.kernel.log_density, row=short.row)
    return bool(np.all(abs(integrate(whole_line, model).value - 1) < ROUGHLY))
