"""Many interests on one data set, solved together: a table's rows, or a curve's points."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from symhoa.data.samples import Array
from symhoa.inference.intervals import ConfidenceSets, confidence_sets
from symhoa.inference.pvalues import Tests, scalar_tests
from symhoa.inference.question import Question
from symhoa.inference.rstar import Pivots
from symhoa.inference.scalar import Scalar
from symhoa.parameters.interests import Function, Quantity
from symhoa.solve.estimate import Estimate

Answers = TypeVar("Answers", ConfidenceSets, Tests)

#: Interests times entries of the information that are solved at once, which bounds the memory.
_ENTRIES = 2**19


def interest_sets(
    estimate: Estimate,
    interests: Sequence[Function],
    method: str,
    level: float,
    alternative: str = "two-sided",
) -> ConfidenceSets:
    """A confidence set for each member of each interest, in order."""
    places, parts = [], []
    for place, scalar in _batches(estimate, interests, method):
        places.append(place)
        parts.append(confidence_sets(scalar, level, alternative))
    pairs = list(zip(places, parts))
    return _joined(places, parts)._replace(
        pieces={int(place[k]): own for place, part in pairs for k, own in part.pieces.items()},
        multimodal={int(place[k]) for place, part in pairs for k in part.multimodal},
    )


def interest_tests(
    estimate: Estimate,
    interests: Sequence[Function],
    method: str,
    values: Any,
    alternative: str = "two-sided",
) -> Tests:
    """A test for each member of each interest, in order. ``values`` broadcasts to them."""
    values = np.broadcast_to(values, sum(one.count or 1 for one in interests))
    places, parts = [], []
    for place, scalar in _batches(estimate, interests, method):
        places.append(place)
        parts.append(scalar_tests(scalar, values[place], alternative))
    return _joined(places, parts)


def _batches(
    estimate: Estimate, interests: Sequence[Function], method: str
) -> Iterator[tuple[Array, Scalar]]:
    """Batches of members, each with its places among them all."""
    starts = np.cumsum([0, *(one.count or 1 for one in interests)])
    kinds = defaultdict(list)
    for j, one in enumerate(interests):
        kinds[_kind(one, estimate) or j].append(j)
    for numbers in kinds.values():
        if len(numbers) > 1:
            function, places = _stacked([interests[j] for j in numbers]), starts[numbers]
        else:
            function, places = interests[numbers[0]], np.arange(*starts[numbers[0] :][:2])
        entries = estimate.layout.with_border(function.columns)[0].entries
        size = max(_ENTRIES // max(entries, 1), 1)
        for first in range(0, len(places), size):
            members = np.arange(first, min(first + size, len(places)))
            yield places[members], Scalar(estimate, Question(function.take(members), method))


def _kind(interest: Function, estimate: Estimate) -> Hashable:
    """A key that interests share if they differ only in their weights; None if there are none.

    Coefficients of different groups stay apart, since together they would fill the arrow matrix.
    """
    if interest.generated is not None or interest.count is not None:
        return None
    (only,) = interest.quantities
    groups = frozenset(estimate.layout.group[only.columns].tolist()) - {-1}
    return only.inner, only.outer, interest.ends, interest.linear, groups


def _stacked(interests: Sequence[Function]) -> Function:
    """One function whose members are these, all of one `_kind`."""
    quantities = [one.quantities[0] for one in interests]
    columns = np.unique(np.concatenate([q.columns for q in quantities]))
    weights = np.zeros((len(quantities), len(columns)))
    for row, quantity in zip(weights, quantities):
        row[columns.searchsorted(quantity.columns)] = quantity.weights
    first, offsets = quantities[0], np.array([q.offset for q in quantities], dtype=float)
    return Function(
        [Quantity(columns, weights, first.inner, first.outer, offsets)], None, interests[0].ends
    )


def _joined(places: Sequence[Array], parts: Sequence[Answers]) -> Answers:
    order = np.argsort(np.concatenate(places))

    def join(fields: Sequence[Any]) -> Any:
        if isinstance(fields[0], Pivots):
            return Pivots(*map(join, zip(*fields)))
        return np.concatenate(fields)[order] if isinstance(fields[0], np.ndarray) else fields[0]

    return type(parts[0])(*map(join, zip(*parts)))
