"""An interest as a function of a covariate or an argument, with a pointwise band."""

import math
from typing import Any

import numpy as np

from symhoa.api.expressions.vocabulary import Vocabulary, as_expression, cluster_notes
from symhoa.api.fitting.fitted import Fitted
from symhoa.api.fitting.problem import Problem
from symhoa.api.options import Options, as_mapping
from symhoa.api.questions.many_interests import row_limits
from symhoa.api.showing.backdrop import backdrop
from symhoa.errors import SpecError
from symhoa.limits import CURVE_POINTS
from symhoa.parameters.interests import Function
from symhoa.report.results import Curve


def curve(fitted: Fitted, interest: Any, at: Any, options: Options) -> Curve:
    """See `Fit.curve`."""
    text = as_expression(interest, fitted.problem.model.spec)
    given, shape, points = grid_of(at)
    if not shape:
        raise SpecError(
            "A curve needs several values of a covariate or of a free name, as in "
            """curve("survival(t)", at={"t": [10, 20, 50]}). For one value use interval()."""
        )
    # The curve runs along the name with the most values; any other tells its lines apart.
    along = max(given, key=lambda name: len(set(np.ravel(given[name]).tolist())))

    first = Vocabulary(fitted.problem, points).interest(text)

    def interests(problem: Problem) -> list[Function]:
        function = (
            first if problem is fitted.problem else Vocabulary(problem, points).interest(text)
        )
        return [function] * (1 if function.count else math.prod(shape))

    fields = row_limits(fitted, interests, options, "points")
    fields["notes"] += cluster_notes(fitted.problem, first, text)
    del fields["standard_error"]
    for name in ("estimate", "lower", "upper", "status", "methods"):
        fields[name] = fields[name].reshape(*shape, *fields[name].shape[1:])
    return Curve(
        **fields,
        interest=text,
        at=given,
        along=along,
        alternative=options.alternative,
        _backdrop=backdrop(fitted.problem, text, given, along),
    )


def _as_array(value: Any) -> Any:
    """Several values as an array in which levels stay as they are; one value as it is."""
    if not np.ndim(value):
        return value
    array = np.array(value)
    return array if array.dtype.kind in "fiu" else np.array(value, object)


def grid_of(at: Any) -> tuple[dict[str, Any], tuple[int, ...], dict[str, Any]]:
    """The values in ``at``, their common shape, and the same broadcast to it and flattened."""
    try:
        given = {name: _as_array(value) for name, value in as_mapping(at, "at").items()}
        shape = np.broadcast_shapes(*map(np.shape, given.values()))
    except SpecError:
        raise
    except ValueError:
        raise SpecError(
            "The values in at= do not broadcast together. Give each one value or as many as the "
            "others have, or for every combination give one of them as a column: [[1], [2]]."
        ) from None
    if not 0 < math.prod(shape) <= CURVE_POINTS:
        raise SpecError(f"at: give from 1 to {CURVE_POINTS:,} points, not {math.prod(shape):,}.")
    flat = {name: np.broadcast_to(v, shape).ravel() for name, v in given.items() if np.ndim(v)}
    return given, shape, given | flat
