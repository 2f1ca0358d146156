"""Write the function from which a ``Sum`` or an ``Integral`` finds its nodes, and try it once."""

from functools import lru_cache
from typing import Any

import numpy as np

from symhoa.compiler.codegen.calculus import Calculus
from symhoa.compiler.codegen.names import Names
from symhoa.compiler.codegen.prelude import prelude_for
from symhoa.compiler.codegen.routine import write_routine
from symhoa.compiler.derive.accumulations import Summand
from symhoa.errors import SpecError, quote
from symhoa.numerics.links import unlink

#: How many values of the inputs to try, and how widely they spread on the scale of their links.
_TRIALS = ((6, 1.0), (40, 3.0), (40, 8.0))


def summand_function(summand: Summand, name: str) -> list[str]:
    """The lines of a function of the variable and the inputs. A divergent summand is refused."""
    signature, body = _checked(summand)
    return [f"def {name}({signature}):", *(f"    {line}" for line in body)]


def rule_call(summand: Summand, name: str, operands: list[str]) -> str:
    """The call that gives the nodes; ``operands`` are a sum's ends, and then the inputs."""
    if summand.ends:
        return f"sum_rule({', '.join([name, str(summand.smooth), *operands])})"
    return f"integral_rule({', '.join([name, *operands])})"


@lru_cache(maxsize=64)
def _checked(summand: Summand) -> tuple[str, list[str]]:
    names = Names()
    identifiers = {symbol: names.new(symbol.name) for symbol in (summand.variable, *summand.inputs)}
    variable, *inputs = identifiers.values()
    calculus = Calculus(frozenset(identifiers.values() if summand.ends else ()))
    bindings = {symbol: calculus.symbol(name) for symbol, name in identifiers.items()}

    def body(*expressions: Any) -> list[str]:
        values = [calculus.lower(expression, bindings) for expression in expressions]
        (stage,) = write_routine(calculus, frozenset([variable]), [values]).stages
        return [*stage.lines, f"return [{', '.join(stage.results)}]"]

    signature, lines = ", ".join(identifiers.values()), body(summand.exponent, summand.factor)
    functions = {
        f"_summand({signature})": lines,
        f"_ends({', '.join(inputs)})": body(*summand.ends),
    }
    functions["_total(*inputs)"] = [
        f"nodes, log_weights = {rule_call(summand, '_summand', ['*_ends(*inputs)', '*inputs'])}",
        "return log_node_total(log_size(_summand, nodes, inputs)[0] + log_weights)",
    ]
    source = "\n".join("\n    ".join([f"def {head}:", *rest]) for head, rest in functions.items())
    namespace: dict[str, Any] = {}
    exec(f"{prelude_for(source).source()}\n{source}", namespace)
    _try(summand, namespace["_total"])
    return signature, lines


@np.errstate(all="ignore")
def _try(summand: Summand, log_total: Any) -> None:
    """Refuse a sum or an integral that converges at none of some seeded points."""
    rng = np.random.default_rng(0)
    for count, spread in _TRIALS:
        inputs = []
        for low, high in summand.ranges:
            values = unlink(spread * rng.normal(size=count), low, high)[0]
            whole = np.round(values)  # half are whole numbers, as counts and some constants must be
            rounded = (np.arange(count) % 2 == 0) & (low < whole) & (whole < high)
            inputs.append(np.where(rounded, whole, values))
        if np.isfinite(log_total(*inputs)).any():
            return
    raise SpecError(
        f"{quote(summand.written)} did not converge at any of the values tried: it diverges, is "
        "undefined on part of its range, or converges too slowly to compute. Check its range, and "
        "that it falls to 0 towards an infinite end."
    )
