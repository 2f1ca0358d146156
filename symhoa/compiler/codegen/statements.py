"""Write a graph of arithmetic steps as Python statements."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping

import sympy as sp

from symhoa.compiler.codegen import schedule as steps
from symhoa.compiler.codegen.algebra import NUMBER, SYMBOL, Atom
from symhoa.compiler.codegen.calls import CALLS, CONDITIONS, FAMILY_CALLS
from symhoa.compiler.codegen.names import Names
from symhoa.compiler.codegen.schedule import operands_of
from symhoa.compiler.derive.accumulations import Summand
from symhoa.compiler.derive.primitives import IN_SHAPES

_FORMS = {
    **CALLS,
    **CONDITIONS,
    steps.ROOT: "np.sqrt({0})",
    steps.LOG1P: "np.log1p({0})",
    steps.ZERO_TIMES: "zero_times({0}, {1})",
}
_SUM, _PRODUCT, _TIGHT = range(3)
#: A step that is used once is written in place, unless it is longer than this.
_INLINE_WIDTH = 42
_LINE_WIDTH = 80

_NAME = r"((?!v\d)[A-Za-z]\w{0,11})"
#: A simple step on named quantities is named for what it is. The others are v1, v2, ...
_DESCRIPTIONS = {
    rf"np\.(log|log1p|exp|sqrt)\({_NAME}\)": r"\1_\2",
    rf"1 / {_NAME}": r"inv_\1",
    rf"{_NAME} \* \1": r"\1_squared",
    rf"{_NAME} - {_NAME}": r"\1_minus_\2",
    rf"{_NAME} \+ {_NAME}": r"\1_plus_\2",
    rf"{_NAME} / {_NAME}": r"\1_over_\2",
    rf"total\({_NAME}\)": r"sum_\1",
    rf"np\.vecdot\({_NAME}, {_NAME}\)": r"sum_\1_\2",
}


class Statements:
    """Collects assignments in `lines`, as the expressions that need them are asked for.

    ``roots`` are all the nodes that will be asked for. ``names`` gives identifiers to nodes
    that the user has named.
    """

    def __init__(self, roots: Iterable[Atom], names: Mapping[Atom, str]) -> None:
        self.lines: list[str] = []
        self._names = names
        self.symbols: set[str] = set()
        self._uses: Counter[Atom] = Counter()
        self._families: dict[tuple[object, ...], dict[int, Atom]] = {}
        self._written: dict[Atom, str] = {}
        self._count = self.operations = 0
        self.identifiers = Names()
        self.identifiers.reserve(names.values())
        for root in roots:
            self._note(root)

    def expression(self, node: Atom) -> str:
        return self._code(node, _SUM)

    def result(self, node: Atom) -> str:
        """The same for a value that is returned, which may fill a line before it needs a name."""
        return self._code(node, _SUM, _LINE_WIDTH)

    def take_lines(self) -> list[str]:
        lines, self.lines = self.lines, []
        return lines

    def _note(self, node: Atom) -> None:
        self._uses[node] += 1
        if self._uses[node] > 1:
            return
        self.identifiers.reserve(node.symbols)
        operands = operands_of(node)
        if node.operation in FAMILY_CALLS:
            members = self._families.setdefault(_family_of(node), {})
            members[_order_of(node)], operands = node, operands[1:]
            if len(members) > 1:
                return
        for operand in operands:
            self._note(operand)

    def _fresh(self) -> str:
        self._count += 1
        return f"v{self._count}"

    def description(self, code: str) -> str | None:
        """An identifier that says what some code computes, if that is simple."""
        for pattern, name in _DESCRIPTIONS.items():
            if match := re.fullmatch(pattern, code):
                return self.identifiers.new(match.expand(name))
        return None

    def _assign(self, code: str, name: str | None = None) -> str:
        name = name or self.description(code) or self._fresh()
        self.lines.append(f"{name} = {code}")
        return name

    def _code(self, node: Atom, context: int, width: int = _INLINE_WIDTH) -> str:
        if node.operation == SYMBOL:
            self.symbols.add(node.name)
            return node.name
        if node.operation == NUMBER:
            return _literal(float(node.name))
        if node.operation in FAMILY_CALLS and node not in self._written:
            self._write_family(node)
        if node not in self._written:
            code, strength = self._form(node)
            self.operations += max(len(node.arguments[0]) - 1, 1) if node.arguments else 0
            if self._uses[node] == 1 and len(code) <= width and node not in self._names:
                return code if strength >= context else f"({code})"
            self._written[node] = self._assign(code, self._names.get(node))
        return self._written[node]

    def _write_family(self, node: Atom) -> None:
        operands = operands_of(node)[1:]
        members = self._families[_family_of(node)]
        arguments = ", ".join(map(self.expression, operands))
        names = [self._fresh() if k in members else "_" for k in range(max(members) + 1)]
        target = ", ".join(names) if len(names) > 1 else f"({names[0]},)"
        self.lines.append(f"{target} = {FAMILY_CALLS[node.operation]}({arguments}, {max(members)})")
        self._written.update({member: names[k] for k, member in members.items()})

    def _form(self, node: Atom) -> tuple[str, int]:
        operands = operands_of(node)
        if node.operation == steps.SIGNED_SUM:
            return self._sum(node), _SUM
        if node.operation == steps.RECIPROCAL:
            return f"1 / {self._code(operands[0], _TIGHT)}", _PRODUCT
        if node.operation == steps.PRODUCT:
            return self._product(*operands), _PRODUCT
        codes = list(map(self.expression, operands))
        if isinstance(node.operation, Summand):
            return self._rule(node.operation, codes), _TIGHT
        if node.operation is sp.Piecewise and all(c.lstrip("-").isdigit() for c in codes[1:]):
            codes[1] += ".0"  # an array of integers would overflow, and refuse a negative power
        return _FORMS[node.operation].format(*codes), _TIGHT

    def _rule(self, summand: Summand, operands: list[str]) -> str:
        # A summand is a routine of its own, and routines are written by this class.
        from symhoa.compiler.codegen.summands import rule_call, summand_function

        name = f"_{'term' if summand.ends else 'integrand'}_{self._fresh()}"
        self.lines.extend(summand_function(summand, name))
        return rule_call(summand, name, operands)

    def _product(self, left: Atom, right: Atom) -> str:
        def is_divisor(node: Atom) -> bool:
            return node.operation == steps.RECIPROCAL and self._uses[node] == 1

        if is_divisor(left) or right.operation == NUMBER:
            left, right = right, left
        if is_divisor(right):
            return f"{self._code(left, _PRODUCT)} / {self._code(operands_of(right)[0], _TIGHT)}"
        return f"{self._code(left, _PRODUCT)} * {self._code(right, _TIGHT)}"

    def _sum(self, node: Atom) -> str:
        code = ""
        for monomial, sign in sorted(node.arguments[0].ordered, key=lambda term: term[1] < 0):
            part = self._code(monomial[0][0], _PRODUCT)
            part = part if abs(sign) == 1 else f"{abs(sign)} * ({part})"
            if len(code) + len(part) > _LINE_WIDTH and code:
                code = self._assign(code)
            if code:
                code += f" {'-' if sign < 0 else '+'} {part}"
            else:
                code = f"-{part}" if sign < 0 else part
        return code


def _order_of(node: Atom) -> int:
    return int(float(operands_of(node)[0].name))


def _family_of(node: Atom) -> tuple[object, ...]:
    """What the nodes that come from one call share. Costly derivatives have a call of their own."""
    apart = node.operation in IN_SHAPES and _order_of(node) > 0
    return node.operation, apart, *operands_of(node)[1:]


def _literal(value: float) -> str:
    if not math.isfinite(value):
        return f"{'-' * (value < 0)}np.{abs(value)}"
    return str(int(value)) if value.is_integer() and abs(value) < 2**31 else repr(value)
