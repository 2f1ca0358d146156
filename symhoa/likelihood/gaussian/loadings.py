"""Whether random effects leave the responses jointly normal, and how they move the mean.

They do if the standard deviation is free of them and the mean is linear in them. The slope of the
mean in such an effect is its *loading*. It is 1 for an effect on the mean itself, and a function
of the other parameters for one on the height of a curve.
"""

from collections.abc import Sequence

import numpy as np

from symhoa.data.samples import Array
from symhoa.likelihood.expressions import Entry
from symhoa.likelihood.gaussian.effects import Effects
from symhoa.likelihood.gaussian.moments import Moment
from symhoa.likelihood.gaussian.vector_jets import Jet
from symhoa.likelihood.kernel import Compiled, Row
from symhoa.parameters.coordinates import Coordinates
from symhoa.parameters.links import LINE, unlink

#: Values on a link's scale, far enough apart to fall on both sides of any kink.
_PROBES = np.array([0.37, -1.9, 2.3, -23.0, 19.0])
#: The other parameters move less, so that the mean neither overflows nor underflows.
_NUDGE = 0.05
#: Two slopes that are equal by algebra differ by no more than this share.
_ROUNDING = 1e-9
#: A step so long that the rest of the mean is lost beside it, and exact in binary.
_LONG_STEP = 2.0**40


def _slopes(model: Compiled, terms: Sequence[Effects], row: Row, move_others: bool) -> list[Array]:
    """Each term's loading as the parameters with effects move: shapes (probes, rows)."""
    mean, links = model.normal.mean, {term.parameter: term.link for term in terms}
    inputs = []
    for a, name in enumerate(mean.inputs):
        share = 1.0 if name in links else _NUDGE * move_others
        x = share * np.roll(_PROBES, a)[:, None] + _NUDGE * (a + 1)
        inputs.append(unlink(x, *links.get(name, model.spec.parameters[name][:2])))
    gradient = mean.function([jet[0] for jet in inputs], (), row)[1]
    places = [mean.inputs.index(term.parameter) for term in terms]
    return [gradient[..., a] * inputs[a][1] for a in places]


def _is_steady(model: Compiled, terms: Sequence[Effects], move_others: bool) -> bool:
    spec, values = model.spec, _PROBES[None] / 2
    row = {name: unlink(values, *domain[:2])[0] for name, domain in spec.covariates.items()}
    slopes = np.array(_slopes(model, terms, {**spec.constants, **row}, move_others))
    steady = np.isclose(slopes, slopes[:, :1], rtol=_ROUNDING, atol=0, equal_nan=True)
    return bool(steady.all() and np.isfinite(slopes).any())


def stays_normal(model: Compiled, terms: Sequence[Effects]) -> bool:
    """Whether the responses, on their link's scale, are jointly normal with these effects."""
    if not model.is_normal or not terms:
        return model.is_normal
    in_mean_alone = set(model.normal.mean.inputs) - set(model.normal.sd.inputs)
    return all(term.parameter in in_mean_alone for term in terms) and _is_steady(
        model, terms, move_others=False
    )


def constant_loadings(model: Compiled, terms: Sequence[Effects], row: Row) -> list[Array] | None:
    """Each term's loading in the rows, unless one depends on a parameter or on the data set."""
    given = [row[name] for name in model.normal.mean.given]
    if any(np.ndim(column) and len(column) > 1 for column in given):
        return None
    if not _is_steady(model, terms, move_others=True):
        return None
    return [slopes[0] for slopes in _slopes(model, terms, row, move_others=False)]


class Loading:
    """A term's loading. The mean is linear, so the slope of a chord gives it exactly."""

    def __init__(self, mean: Entry, coordinates: Coordinates, term: Effects) -> None:
        self.given = mean.given
        self.step = _LONG_STEP if term.link == LINE else 1.0
        self.ends = [
            Moment(mean, coordinates, {term.parameter: float(unlink(x, *term.link)[0])})
            for x in (self.step, 2 * self.step)
        ]

    def __call__(self, u: Array, row: Row, length: int, derivatives: bool) -> Jet:
        near, far = (end(u, row, length, derivatives) for end in self.ends)

        def add_hessian(weights: Array, total: Array) -> None:
            far.add_hessian(weights / self.step, total)
            near.add_hessian(-weights / self.step, total)

        value, slopes = far.value - near.value, far.slopes - near.slopes
        return Jet(value / self.step, far.columns, slopes / self.step, add_hessian)
