"""Refuse a log-density with a corner or a jump in the parameters, where r* has no meaning."""

from collections.abc import Callable
from itertools import chain
from typing import Any

import numpy as np
import sympy as sp
from scipy import special

from symhoa.compiler.codegen.algebra import Poly
from symhoa.compiler.codegen.lowered import Lowered
from symhoa.compiler.codegen.prelude import prelude_for
from symhoa.compiler.codegen.routine import write_routine
from symhoa.compiler.spec.domain import REAL
from symhoa.errors import SpecError
from symhoa.numerics.links import unlink

#: How many pairs of points to draw, and how widely.
_SEARCHES = ((400, 1), (20_000, 1), (2000, 30), (2000, 1e3), (2000, 1e5))


def has_smooth_curvature(lowered: Lowered) -> bool:
    """Whether the second derivatives are continuous. `SpecError` if lower ones are not.

    Branches may well join smoothly, so this looks at both sides of each switch numerically.
    """
    moving = [a for a in lowered.log_density.walk() if a.symbols & set(lowered.eta)]
    if any(atom.operation in (sp.floor, sp.ceiling) for atom in moving):
        raise _refusal(lowered, "value jumps at a floor or ceiling")
    switches = [a.arguments[0] for a in moving if a.operation is sp.Piecewise]
    switches = [switch for switch in switches if switch.symbols & set(lowered.eta)]
    if not switches:
        return True
    jet = lowered.calculus.jet(lowered.log_density, lowered.eta)
    outside = lowered.lower(lowered.kernel.outside)
    evaluate = _evaluator(lowered, [*switches, *chain(*lowered.masked(jet, outside))])
    rng, smooth = np.random.default_rng(0), True
    with np.errstate(all="ignore"):
        for index in range(len(switches)):
            points = _pairs_across(lowered, evaluate, index, rng)
            one, other = (side[len(switches) :] for side in _straddle(evaluate, index, points))
            jumps = np.abs(one - other) > 1e-4 * (1 + np.minimum(np.abs(one), np.abs(other)))
            jumps = (jumps & np.isfinite(one[0] + other[0])).any(axis=-1)
            if jumps[: 1 + len(lowered.eta)].any():
                kind = "value" if jumps[0] else "derivative"
                raise _refusal(lowered, f"{kind} jumps where Abs, Max, Min or Piecewise switches")
            smooth &= not jumps.any()
    return smooth


def _pairs_across(
    lowered: Lowered, evaluate: Callable[[Any], Any], index: int, rng: np.random.Generator
) -> Any:
    """Pairs of draws that differ in a switch, looking harder and further until some do."""
    domains = lowered.kernel.model.domains
    linked = np.array([[domains.get(s, REAL).bounded] for s in lowered.identifier])
    for count, spread in _SEARCHES:
        points = rng.normal(size=(2, len(linked), count))
        points *= np.where(linked, 1 + np.log10(spread), spread)
        differ = evaluate(points[0])[index] != evaluate(points[1])[index]
        if differ.any():
            break
    return points[..., differ][..., :400]


def _straddle(evaluate: Callable[[Any], Any], index: int, points: Any) -> tuple[Any, Any]:
    """Bisect between pairs of points that differ in a switch, and evaluate at both ends."""
    (one, other), state = points, evaluate(points[0])[index]
    for _ in range(55):
        middle = (one + other) / 2
        same = evaluate(middle)[index] == state
        one, other = np.where(same, middle, one), np.where(same, other, middle)
    return evaluate(one), evaluate(other)


def _evaluator(lowered: Lowered, values: list[Poly]) -> Callable[[Any], Any]:
    """Compile values as a function of standard normal draws, one for each variable."""
    model = lowered.kernel.model
    (stage,) = write_routine(lowered.calculus, lowered.rows, [values]).stages
    source = "\n".join([*stage.lines, f"values = [{', '.join(stage.results)}]"])
    prelude = prelude_for(source)
    shared: dict[str, Any] = {"np": np, "special": special}
    exec("\n".join([*prelude.standard_imports, *prelude.definitions]), shared)
    code = compile(source, "<smoothness>", "exec")
    eta = dict(zip(model.parameters, lowered.eta))

    def evaluate(draws: Any) -> Any:
        variables: dict[str, Any] = {}
        for (symbol, name), draw in zip(lowered.identifier.items(), draws):
            if symbol in model.constants:
                variables[name] = np.float64(model.spec.constants[symbol.name])
            elif symbol in eta:
                variables[eta[symbol]] = draw
            else:
                variables[name] = unlink(2 * draw, *model.domains[symbol][:2])[0]
        exec(code, shared, variables)
        return np.array(np.broadcast_arrays(draws[0], *variables["values"])[1:], dtype=float)

    return evaluate


def _refusal(lowered: Lowered, reason: str) -> SpecError:
    key = "density" if lowered.kernel.model.density is not None else "log_density"
    return SpecError(
        f"{key}: the log-likelihood is not smooth in the parameters: its {reason}. It is not "
        "differentiable there, so the information and r* do not exist. Use a smooth model, such "
        "as the logistic or Student in place of Laplace, or make the switch point a constant."
    )
