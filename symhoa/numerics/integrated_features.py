"""Tails and quantiles of a continuous response, from its density alone.

Derivatives in θ are taken under the integral, and a quantile's by implicit differentiation. The
integrals run over the link x of the response, and each tail is integrated in logs from its own
end, so that it is relatively accurate however small.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from symhoa.numerics.arrays import Array, Derivatives, gradient_length, unpacked
from symhoa.numerics.chain import mapped
from symhoa.numerics.edges import Edge, edge_near, in_parameters, motion, power_tail
from symhoa.numerics.expectation import NEGLIGIBLE
from symhoa.numerics.features import Distribution, either_tail, missing_mass
from symhoa.numerics.links import link, link_slopes, unlink
from symhoa.numerics.panels import WORST_PANEL_ERROR, Frame, Panels, bulk, crossing, panel_rule
from symhoa.numerics.quadrature import Density, log_total, mass_jet

#: Newton's method for a quantile stops once the log of the tail is this close. One more step is
#: then taken in the value, which squares its error.
QUANTILE_MISMATCH = 1e-8

#: Its steps in the first pass and in the patient one, and the share of the way to an edge that
#: a step may go.
USUAL_QUANTILE_STEPS, MOST_QUANTILE_STEPS, TOWARDS_EDGE = 2, 12, 0.9

#: A shortfall in the total counts as mass only if it is so many times the rule's error.
CLEAR_SHORTFALL = 10

#: Derivatives can be large where the mass is small, so nodes are kept this much further, in logs.
DERIVATIVE_MARGIN = 5


class Located(NamedTuple):
    """A density, the ends of its support, and where its mass lies."""

    density: Density
    ends: list[Derivatives | None]
    low: Array
    high: Array
    frame: Frame
    patient: bool


class Rule(NamedTuple):
    """Panels, after two nodes for each edge: the first stands for its sliver."""

    panels: Panels
    edges: list[Edge]
    nodes: Array
    log_weight: Array
    #: The log of each node's probability.
    log_mass: Array
    missing: Array


def locate(law: Distribution, density: Density) -> Located:
    """Find the ends of each row's support, and the bulk of its mass."""
    theta = [value[:, 0] for value in density.eta]
    row = {name: value[:, 0] if np.ndim(value) else value for name, value in density.row.items()}
    ends = [end and end(theta, (), row) for end in law.ends]
    low, high = (
        np.full_like(density.eta[0], side * np.inf) if end is None else end[0][:, None]
        for side, end in zip((-1, 1), ends)
    )
    return Located(density, ends, low, high, bulk(density, low, high), law.patient)


def rule_about(
    where: Located,
    point: Array,
    log_floor: Array | None = None,
    log_factor: Callable[[Array], Array] | None = None,
    earlier: Panels | None = None,
) -> Rule:
    """A rule for the integrals on each side of a point; see `panel_rule`."""
    density, frame = where.density, where.frame
    point = np.where((where.low < point) & (point < where.high), point, frame.centre)
    cuts, edges = [where.low, where.high], []
    for side, end in enumerate(where.ends):
        if end is not None and np.isfinite(end[0]).any():
            edges.append(edge := edge_near(end, frame.centre, point))
            cuts[side] = np.where(np.isfinite(edge.sliver), edge.cuts[:, :1], cuts[side])
            cuts.append(edge.cuts[:, 1:])
    log_floor = np.zeros_like(point) if log_floor is None else log_floor
    earlier = None if edges else earlier  # its limits stop short of the edges by another sliver
    panels = panel_rule(density, frame, point, cuts, log_floor, log_factor, earlier, where.patient)
    nodes, log_weight, error = panels.nodes, panels.log_weight, panels.error
    log_mass = panels.log_density + log_weight
    for edge in edges[::-1]:
        probes = np.where(np.isfinite(edge.probes), edge.probes, frame.centre)
        weights = np.log(np.nan_to_num(np.abs(edge.sliver)) * [1, 0])
        values = density(probes)
        sliver = np.fmax(power_tail(values[..., :1], values[..., 1:])[0] + weights, -np.inf)
        # The power law is in error by about as much as the cdf changes along the sliver.
        error = error + np.exp(sliver[:, :1]) ** 2
        nodes, log_weight = np.hstack([probes, nodes]), np.hstack([weights, log_weight])
        log_mass = np.hstack([sliver, log_mass])
    missing = missing_mass(log_total(log_mass), CLEAR_SHORTFALL * error)
    missing = np.where(panels.error < WORST_PANEL_ERROR, missing, np.nan)
    return Rule(panels, edges, nodes, log_weight, log_mass, missing)


def log_integral(
    density: Density, rule: Rule, chosen: Array, factor: Derivatives | None = None
) -> Array:
    """The jet in θ of log ∫ f h over the chosen nodes.

    ``factor`` gives log h at the nodes, with its first two derivatives in x.
    """
    log_mass = np.where(chosen, rule.log_mass + (0 if factor is None else factor[0]), -np.inf)
    least = log_mass.max(axis=-1, keepdims=True) - NEGLIGIBLE - DERIVATIVE_MARGIN
    used = (log_mass > least).any(axis=0)
    used[: 2 * len(rule.edges) or 1] = True
    x = rule.nodes[:, used]
    joint = density(x, 2)
    for place, part in zip((0, gradient_length(joint), -1), factor or ()):
        joint[place] += part[:, used]
    jet = in_parameters(joint)
    for edge in rule.edges:
        jet[1:] += motion(joint, x, edge)
    for j in range(0, 2 * len(rule.edges), 2):
        jet[..., j] = power_tail(jet[..., j], jet[..., j + 1])
    counted = np.isfinite(log_mass[:, used])
    jet[0] = np.where(counted, jet[0], -np.inf)
    result = mass_jet(jet, np.where(counted, rule.log_weight[:, used], 0.0), 2)
    result[1:, result[0] == -np.inf] = 0.0
    return result


def tail_beyond(
    law: Distribution, where: Located, x: Array, earlier: Panels | None = None
) -> tuple[Array, Derivatives]:
    """-1 or 1 for the tail that is integrated, and the log G of its mass as a function of (θ, x).

    It is the smaller tail, unless that would leave out mass that the density does not describe.
    """
    rule, density = rule_about(where, x, earlier=earlier), where.density
    upper = rule.nodes > x
    masses = log_total(np.where([~upper, upper], rule.log_mass, -np.inf))
    side = np.where(rule.missing > 0, -law.rest, np.where(masses[0] < masses[1], -1, 1))
    value, first, second = unpacked(log_integral(density, rule, upper == (side > 0)))
    here, side, p = density(x, 1)[..., 0], side[:, 0], law.parameters
    inside = np.isfinite(here[0]) & np.isfinite(value)
    # G_x = ∓f/exp(G), so its derivatives in θ and x are G_x times those of log f - G.
    by_x = np.where(inside, -side * np.exp(here[0] - value), 0.0)
    gradient, hessian = np.column_stack([first, by_x]), np.empty((len(x), p + 1, p + 1))
    hessian[:, :p, :p] = second
    hessian[:, p] = hessian[:, :, p] = np.where(inside, by_x * (here[1:] - gradient.T), 0.0).T
    known = np.isfinite(rule.missing[:, 0]) & (side != 0) & ~np.isnan(x[:, 0])
    return side, (np.where(known, value, np.nan), gradient, hessian)


def log_tail_by_integral(law: Distribution, density: Density, t: Array, side: int) -> Derivatives:
    """The log of the probability below t (``side`` -1) or above it (1), in (θ, t)."""
    x = link(np.clip(t, *law.domain), *law.domain)
    found, (value, gradient, hessian) = tail_beyond(law, locate(law, density), x)
    slope, bend = (np.where(np.isfinite(x), d, 0.0) for d in link_slopes(t, *law.domain))
    hessian[:, -1] *= slope
    hessian[:, :, -1] *= slope
    hessian[:, -1, -1:] += gradient[:, -1:] * bend
    gradient[:, -1:] *= slope
    if law.rest < 0:  # even the mass at the lower end is above a t that is below it
        under = t[:, 0] < law.domain[0]
        value[under], gradient[under], hessian[under], found[under] = -np.inf, 0.0, 0.0, -1
    return either_tail((value, gradient, hessian), found == side)


def log_cdf_by_integral(law: Distribution, density: Density, t: Array) -> Derivatives:
    """log P(Y ≤ t)."""
    return log_tail_by_integral(law, density, t, -1)


def log_survivor_by_integral(law: Distribution, density: Density, t: Array) -> Derivatives:
    """log P(Y > t), which includes any mass at infinity."""
    return log_tail_by_integral(law, density, t, 1)


def first_quantile(law: Distribution, where: Located, p: Array) -> tuple[Array, Panels]:
    """The link of a quantile, from the polynomials that interpolate the density in the panels."""
    side, mass = np.where(p < 0.5, -1, 1), np.minimum(p, 1 - p)
    rule = rule_about(where, where.frame.centre, np.log(mass))
    slivers = np.exp(rule.log_mass[:, : 2 * len(rule.edges)])
    outermost = np.sign(rule.nodes[:, : 2 * len(rule.edges)] - where.frame.centre) == side
    mass = mass - (side == law.rest) * rule.missing
    reached = (mass > 0) & (np.where(law.rest > 0, 1 - p, p) > rule.missing)
    mass = mass - (slivers * outermost).sum(axis=-1, keepdims=True)
    return np.where(reached, crossing(rule.panels, where.frame, mass, side), np.nan), rule.panels


def quantile_by_integral(law: Distribution, density: Density, p: Array) -> Derivatives:
    """The y at which F(y; θ) = p, in (θ, p).

    With G the log of a tail and T(p) its target, G(θ, x(θ, p)) = T(p) is differentiated twice.
    """
    where = locate(law, density)
    x, panels = first_quantile(law, where, p)
    for _ in range(MOST_QUANTILE_STEPS if law.patient else USUAL_QUANTILE_STEPS):
        side, (value, gradient, hessian) = tail_beyond(law, where, x, panels)
        mass = np.where(side < 0, p[:, 0], 1 - p[:, 0])
        mismatch, by_x = np.log(mass) - value, gradient[:, -1:]
        room = TOWARDS_EDGE * (where.low - x), TOWARDS_EDGE * (where.high - x)
        step = np.clip(mismatch[:, None] / by_x, *room)
        unsettled = (np.abs(mismatch) > QUANTILE_MISMATCH) & (x + step != x)[:, 0]
        x = x + step
        if not unsettled.any():
            break
    jacobian = np.tile(np.eye(gradient.shape[1]), (len(x), 1, 1))  # of (θ, x) in (θ, p)
    jacobian[:, -1] = np.column_stack([-gradient[:, :-1], -side / mass]) / by_x
    second = -(jacobian.mT @ hessian @ jacobian) / by_x[..., None]
    second[:, -1, -1] -= 1 / (mass * mass * by_x[:, 0])
    x = np.where(unsettled, np.nan, x[:, 0])
    return mapped((x, jacobian[:, -1], second), *unlink(x, *law.domain))
