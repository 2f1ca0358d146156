"""Find any corner or jump of a log-density in the parameters, where r* has no meaning."""

from collections.abc import Callable
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from symhoa.compiler.codegen.algebra import Poly
from symhoa.compiler.codegen.lowered import Lowered
from symhoa.compiler.codegen.prelude import prelude_for
from symhoa.compiler.codegen.routine import write_routine
from symhoa.compiler.spec.domain import REAL
from symhoa.compiler.spec.symbolic import Symbolic
from symhoa.errors import SpecError
from symhoa.numerics.links import unlink

#: How many pairs of points to draw, and how widely.
_SEARCHES = ((400, 1), (20_000, 1), (2000, 30), (2000, 1e3), (2000, 1e5))

#: Values on the two sides of a switch that differ by less than this are taken to join.
_LEAST_JUMP = 1e-4
#: So many pairs are bisected, until their two ends are neighbouring floats.
_PAIRS, _HALVINGS = 400, 55


class Smoothness(NamedTuple):
    """Whether the second derivatives are continuous, and what jumps if a lower one does."""

    curvature: bool
    fault: str = ""

    def require(self, model: Symbolic) -> None:
        """Refuse a model whose log-density has a corner or a jump."""
        if self.fault:
            raise SpecError(
                f"{'log_density' if model.density is None else 'density'}: the log-likelihood is "
                f"not smooth in the parameters: its {self.fault}. It is not differentiable there, "
                "so the information and r* do not exist. Use a smooth model, such as the logistic "
                "or Student in place of Laplace, or make the switch point a constant."
            )


def smoothness_of(lowered: Lowered) -> Smoothness:
    """Branches may well join smoothly, so look at both sides of each switch numerically."""
    moving = [a for a in lowered.log_density.walk() if a.symbols & set(lowered.eta)]
    if any(atom.operation in (sp.floor, sp.ceiling) for atom in moving):
        return Smoothness(False, "value jumps at a floor or ceiling")
    switches = [a.arguments[0] for a in moving if a.operation is sp.Piecewise]
    switches = [switch for switch in switches if switch.symbols & set(lowered.eta)]
    if not switches:
        return Smoothness(True)
    jet = lowered.calculus.jet(lowered.log_density, lowered.eta)
    outside = lowered.lower(lowered.stable.outside)
    evaluate = _evaluator(lowered, [*switches, *chain(*lowered.masked(jet, outside))])
    rng, smooth = np.random.default_rng(0), True
    with np.errstate(all="ignore"):
        for index in range(len(switches)):
            points = _pairs_across(lowered, evaluate, index, rng)
            one, other = (side[len(switches) :] for side in _straddle(evaluate, index, points))
            jumps = np.abs(one - other) > _LEAST_JUMP * (1 + np.minimum(np.abs(one), np.abs(other)))
            jumps = (jumps & np.isfinite(one[0] + other[0])).any(axis=-1)
            if jumps[: 1 + len(lowered.eta)].any():
                kind = "value" if jumps[0] else "derivative"
                return Smoothness(False, f"{kind} jumps where Abs, Max, Min or Piecewise switches")
            smooth &= not jumps.any()
    return Smoothness(smooth)


def _pairs_across(
    lowered: Lowered, evaluate: Callable[[Any], Any], index: int, rng: np.random.Generator
) -> Any:
    """Pairs of draws that differ in a switch, looking harder and further until some do."""
    domains = lowered.model.domains
    linked = np.array([[domains.get(s, REAL).bounded] for s in lowered.identifier])
    for count, spread in _SEARCHES:
        points = rng.normal(size=(2, len(linked), count))
        points *= np.where(linked, 1 + np.log10(spread), spread)
        differ = evaluate(points[0])[index] != evaluate(points[1])[index]
        if differ.any():
            break
    return points[..., differ][..., :_PAIRS]


def _straddle(evaluate: Callable[[Any], Any], index: int, points: Any) -> tuple[Any, Any]:
    """Bisect between pairs of points that differ in a switch, and evaluate at both ends."""
    (one, other), state = points, evaluate(points[0])[index]
    for _ in range(_HALVINGS):
        middle = (one + other) / 2
        same = evaluate(middle)[index] == state
        one, other = np.where(same, middle, one), np.where(same, other, middle)
    return evaluate(one), evaluate(other)


def _evaluator(lowered: Lowered, values: list[Poly]) -> Callable[[Any], Any]:
    """Compile values as a function of standard normal draws, one for each variable."""
    model = lowered.model
    (stage,) = write_routine(lowered.calculus, lowered.rows, [values]).stages
    source = "\n".join([*stage.lines, f"values = [{', '.join(stage.results)}]"])
    shared: dict[str, Any] = {}
    exec(prelude_for(source).source(), shared)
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
