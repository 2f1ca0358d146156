"""Integrals up to an edge of the support, which may move with the parameters.

Derivatives cannot simply be taken under such an integral. So the nodes near the edge move with
it, and the last sliver, where the density may be infinite, is integrated as a power law.
"""

import math
from typing import NamedTuple

import numpy as np

from symhoa.numerics.arrays import Array, Derivatives, gradient_length, upper_triangle

#: The sliver's share of the distance to the edge. A wider one is less like a power law, and a
#: narrower one leaves second derivatives that cancel.
SLIVER = 1e-7

#: An index comes from a difference of logarithms, whose rounding error is a thousandth of this.
LEAST_INDEX = 1e-10

#: The narrowest sliver, relative to its place, in which floats still tell points apart.
NARROWEST_SLIVER = 1e-13
#: So many panels grow from the sliver to the bulk, each about three times as wide as the last.
EDGE_PANELS = 14


class Edge(NamedTuple):
    """An end of the support, with its derivatives, and the stretch of x that moves with it."""

    end: Derivatives
    #: The signed length of that stretch, from the end inwards; NaN where the end is infinite.
    length: Array
    sliver: Array
    #: Boundaries for panels that shrink towards the end. The first is the limit of integration.
    cuts: Array

    @property
    def probes(self) -> Array:
        """Two points from which the sliver's power is found."""
        return self.end[0][:, None] + self.sliver * [1, 2]


def edge_near(end: Derivatives, centre: Array, point: Array) -> Edge:
    """An edge whose stretch reaches halfway to the nearer of two points inside the support."""
    place = end[0][:, None]
    span = np.where(np.isfinite(place), centre - place, np.nan)
    length = np.sign(span) * np.minimum(np.abs(span), np.abs(point - place)) / 2
    representable = NARROWEST_SLIVER * (np.abs(place) + np.abs(span))
    sliver = np.sign(span) * np.maximum(SLIVER * np.abs(length), representable)
    distances = np.hstack(
        [sliver * (span / sliver) ** (np.arange(EDGE_PANELS) / EDGE_PANELS), length]
    )
    return Edge(end, length, sliver, np.where(np.isfinite(place), place + distances, place))


def in_parameters(jet: Array) -> Array:
    """The part of a jet in (θ, x) that is in θ alone."""
    size = gradient_length(jet)
    return jet[np.concatenate([np.arange(size + 1) < size, upper_triangle(size)[1] < size - 1])]


def motion(jet: Array, x: Array, edge: Edge) -> Array:
    """What an edge adds to the derivatives in θ of log f, from the jet of log f in (θ, x).

    If the end moves by δ, the node x moves by χδ, where χ falls evenly from 1 to 0 along the
    stretch, and its weight changes by the factor 1 + χ′δ.
    """
    p = gradient_length(jet) - 1
    a, b = upper_triangle(p)
    by_x, mixed, by_xx = jet[1 + p], jet[2 + p :][upper_triangle(p + 1)[1] == p], jet[-1]
    first, second = edge.end[1].T[..., None], edge.end[2][:, a, b].T[..., None]
    chi, chi_x = 1 - (x - edge.end[0][:, None]) / edge.length, -1 / edge.length
    rate = chi * by_x + chi_x
    hessian = chi * (mixed[a] * first[b] + mixed[b] * first[a]) + rate * second
    hessian += (chi * chi * by_xx - chi_x * chi_x) * first[a] * first[b]
    return np.where(chi > 0, np.concatenate([rate * first, hessian]), 0.0)


def power_tail(near: Array, far: Array, sign: int = 1) -> Array:
    """The jet of log(mass/d) under f ∝ d^(k - 1), from the jets of log f at distances d and 2d.

    The mass is f(d) d/|k|. It lies between 0 and d if ``sign`` is 1, and beyond d if it is -1. It
    is NaN unless |k| is clear of rounding error and has that sign.
    """
    index = sign * (far - near) / math.log(2)
    index[0] += sign
    log_index = index / index[0]
    log_index[0] = np.log(np.where(index[0] > LEAST_INDEX, index[0], np.nan))
    if len(index) > 1:
        p = gradient_length(index)
        a, b = upper_triangle(p)
        log_index[1 + p :] -= log_index[1 + a] * log_index[1 + b]
    return np.where(np.isfinite(far[0]), near - log_index, -np.inf)
