"""The bodies of generated functions, as plain records for the templates."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from symhoa.compiler.codegen.algebra import Monomial, Poly
from symhoa.compiler.codegen.calculus import Calculus
from symhoa.compiler.codegen.schedule import schedule
from symhoa.compiler.codegen.statements import Statements


class Stage(NamedTuple):
    """Statements, and the code of the results that they make available."""

    lines: list[str]
    results: list[str]


class Routine(NamedTuple):
    """Stages that build on one another, and the symbols that they read."""

    stages: list[Stage]
    reads: frozenset[str]
    operations: int


class Reduction(NamedTuple):
    """Sums over the rows, and what the parameters make of them afterwards."""

    sums: Routine
    finish: Routine


def write_routine(
    calculus: Calculus,
    rows: frozenset[str],
    stages: Sequence[Sequence[Poly]],
    named: Mapping[str, Poly] | None = None,
) -> Routine:
    """Compute each stage's values; a step that equals one of ``named`` takes its name."""
    values = [value for stage in stages for value in stage]
    nodes = schedule(calculus, rows, [*values, *(named or {}).values()]).values
    names = {nodes[value]: name for name, value in (named or {}).items()}
    writer = Statements((nodes[value] for value in values), names)
    written = []
    for stage in stages:
        results = [writer.result(nodes[value]) for value in stage]
        written.append(Stage(writer.take_lines(), results))
    return Routine(written, frozenset(writer.symbols), writer.operations)


def write_reduction(
    calculus: Calculus,
    rows: frozenset[str],
    values: Sequence[Poly],
    named: Mapping[str, Poly],
    outside_support: Sequence[Poly],
) -> Reduction:
    """Sum each value over the rows, with the factors that involve no data left outside.

    The last sum, ``outside``, is nonzero if any row meets one of ``outside_support``.
    """

    def apart(monomial: Monomial) -> tuple[Monomial, Monomial]:
        per_row = tuple(factor for factor in monomial if not rows.isdisjoint(factor[0].symbols))
        return per_row, tuple(factor for factor in monomial if factor not in per_row)

    terms = [[(*apart(monomial), c) for monomial, c in value.ordered] for value in values]
    summands = {per_row: Poly([(per_row, 1)]) for one in terms for per_row, _, _ in one if per_row}
    graph = schedule(calculus, rows, [*named.values(), *outside_support], summands.values())
    conditions = [graph.values[condition] for condition in outside_support]
    writer = Statements(
        [*conditions, *(node for summand in summands.values() for node in graph.factors[summand])],
        {graph.values[value]: name for name, value in named.items()},
    )
    writer.identifiers.reserve(name for value in values for name in value.symbols)
    tests = [f"any_row({writer.expression(condition)})" for condition in conditions]
    writer.lines.extend([f"outside = {' | '.join(tests)}"] if tests else [])
    totals: dict[Monomial, str] = {}
    for per_row, summand in summands.items():
        factors = [writer.expression(node) for node in graph.factors[summand]]
        code = f"{'total' if len(factors) == 1 else 'np.vecdot'}({', '.join(factors)})"
        name = writer.description(code) or writer.identifiers.new(f"sum{len(totals) + 1}")
        writer.lines.append(f"{name} = {code}")
        totals[per_row] = name
    finished = [
        Poly.sum(Poly([(rest, c)]) * calculus.symbol(totals.get(x, "n_rows")) for x, rest, c in one)
        for one in terms
    ]
    stage = Stage(writer.take_lines(), [*totals.values(), *(["outside"] if tests else [])])
    sums = Routine([stage], frozenset(writer.symbols), writer.operations + len(summands))
    return Reduction(sums, write_routine(calculus, rows, [finished]))
