"""The factors of a formula, such as ``x``, ``log(x)`` and ``C(g, Sum)``, as plain records.

Python's parser gives an expression its shape. Only what is listed here is then copied into a
record, and nothing is ever compiled or evaluated as Python.
"""

import ast
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from symhoa import limits
from symhoa.data.design.tokens import Token
from symhoa.errors import SpecError, listing, quote, suggest

FUNCTIONS = ("log", "log2", "log10", "log1p", "exp", "expm1", "sqrt", "abs", "sin", "cos", "I")
# The options of each transform, in the order that formulaic takes them.
_OPTIONS: dict[str, tuple[str, ...]] = dict.fromkeys((*FUNCTIONS, "center", "offset"), ()) | {
    "scale": ("center", "scale", "ddof"),
    "C": ("contrasts", "levels"),
    "poly": ("degree", "raw"),
    "bs": (
        *("df", "knots", "degree", "include_intercept"),
        *("lower_bound", "upper_bound", "extrapolation"),
    ),
}
_WHOLE_FACTORS = ("C", "poly", "bs", "offset")
_CONTRASTS = {
    "Treatment": "treatment",
    "contr.treatment": "treatment",
    "Sum": "sum",
    "contr.sum": "sum",
}
_RANGES = {"degree": limits.DEGREE, "df": limits.SPLINE_COLUMNS}
_FROM_R = {"factor": "C", "as.factor": "C", "ln": "log", "ns": "bs"}
_PI = ("np.pi", "numpy.pi", "math.pi")
_LARGEST = 1e308  # A whole number beyond this would overflow a float.
COMPARISONS = ("equal", "not_equal", "less", "greater", "less_equal", "greater_equal")
# The NumPy function for each operator. Only a condition can have and, or, not and in.
_OPERATORS: dict[type[ast.AST], str] = {ast.Add: "add", ast.Sub: "subtract", ast.Pow: "power"}
_OPERATORS |= {ast.Mult: "multiply", ast.Div: "divide", ast.FloorDiv: "floor_divide"}
_OPERATORS |= {ast.Mod: "mod", ast.USub: "negative", ast.UAdd: "positive"}
_OPERATORS |= {ast.Invert: "logical_not", ast.BitAnd: "logical_and", ast.BitOr: "logical_or"}
_OPERATORS |= {ast.Not: "logical_not", ast.And: "logical_and", ast.Or: "logical_or"}
_OPERATORS |= dict(zip((ast.Eq, ast.NotEq, ast.Lt, ast.Gt, ast.LtE, ast.GtE), COMPARISONS))


class Node(NamedTuple):
    """A column, a constant, or a NumPy function or a transform with its arguments."""

    kind: str
    arguments: tuple["Node", ...] = ()
    value: Any = None  # a column's name, a constant, or a transform's options as pairs


class Factor(NamedTuple):
    """An expression, and the label that formulaic gives it."""

    label: str
    node: Node


def column_factor(token: Token) -> Factor:
    """Return the factor that a bare or backticked name stands for."""
    name = token.text.strip("`")
    return Factor(name, Node("column", value=name))


def parse_factor(tokens: list[Token]) -> Factor:
    """Return the factor that a call, or the inside of braces, stands for."""
    tree = _syntax(tokens)
    label = ast.unparse(tree)
    if any(token.text == "^" for token in tokens):
        label = label.replace(" ** ", " ^ ")
    return Factor(label, _node(tree, whole=True))


def column_uses(node: Node, use: str = "any") -> Iterator[tuple[str, str]]:
    """Yield each column, and whether it is needed as a "number", a "factor" or "any" kind."""
    if node.kind == "column":
        yield node.value, use
    elif node.kind == "C" or any(is_string(argument) for argument in node.arguments):
        use = "factor"
    elif node.kind in ("equal", "not_equal"):
        use = "any"
    elif node.kind != "I":
        use = "number"
    for argument in node.arguments:
        yield from column_uses(argument, use)


def is_string(node: Node) -> bool:
    """Whether a node is a quoted level."""
    return node.kind == "constant" and isinstance(node.value, str)


def _syntax(tokens: list[Token]) -> ast.expr:
    """Parse with a stand-in for each name, so that keywords and dots are ordinary names."""
    names = {
        f"_{index}": token.text
        for index, token in enumerate(tokens)
        if token.kind == "name" and token.text not in ("True", "False", "None")
    }
    words = (f"_{i}" if f"_{i}" in names else token.text for i, token in enumerate(tokens))
    try:
        tree = ast.parse(" ".join("**" if word == "^" else word for word in words), mode="eval")
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise _refusal(" ".join(token.text for token in tokens)) from None
    level: list[ast.AST] = [tree.body]
    # Below the deepest operation are a name, and the marker that Python puts under a name.
    for _ in range(limits.FORMULA_DEPTH + 2):
        for node in level:
            if isinstance(node, ast.Name):
                node.id = names[node.id]
            elif isinstance(node, ast.keyword) and node.arg:
                node.arg = names[node.arg]
        level = [child for node in level for child in ast.iter_child_nodes(node)]
        if not level:
            return tree.body
    raise SpecError(
        f"an expression is more than {limits.FORMULA_DEPTH} operations deep. Make it a column."
    )


def _refusal(text: str) -> SpecError:
    return SpecError(
        f"{quote(text)} is not allowed. Use column names, numbers, arithmetic, single "
        f"comparisons and these transforms: {listing(_OPTIONS, 25)}."
    )


def _node(tree: ast.expr, whole: bool = False) -> Node:
    match tree:
        case ast.Name(name) if name in _PI:
            return Node("constant", value=math.pi)
        case ast.Name(name):
            return Node("column", value=name.strip("`"))
        case ast.Constant(int() | float() as number) if abs(number) < _LARGEST:
            return Node("constant", value=number)
        case ast.UnaryOp(operator, operand) if type(operator) in _OPERATORS:
            return Node(_OPERATORS[type(operator)], (_node(operand),))
        case ast.BinOp(left, binary, right) if type(binary) in _OPERATORS:
            return Node(_OPERATORS[type(binary)], (_node(left), _node(right)))
        case ast.Compare(left, [ast.Eq() | ast.NotEq() as test], [right]):
            return Node(_OPERATORS[type(test)], (_comparand(left), _comparand(right)))
        case ast.BoolOp(joiner, parts):
            return _joined(_OPERATORS[type(joiner)], list(map(_node, parts)))
        case ast.Compare(left, [ast.In()], [ast.List(options) | ast.Tuple(options)]) if options:
            tests = [Node("equal", (_node(left), _comparand(option))) for option in options]
            return _joined("logical_or", tests)
        case ast.Compare(left, [order], [right]) if type(order) in _OPERATORS:
            return Node(_OPERATORS[type(order)], (_node(left), _node(right)))
        case ast.Call(ast.Name(name)):
            return _call(name, tree, whole)
    raise _refusal(ast.unparse(tree))


def _joined(kind: str, parts: list[Node]) -> Node:
    """Join truth values in a balanced tree, so that a long list does not nest deeply."""
    half = len(parts) // 2
    return (
        Node(kind, (_joined(kind, parts[:half]), _joined(kind, parts[half:]))) if half else parts[0]
    )


def _comparand(tree: ast.expr) -> Node:
    if isinstance(tree, ast.Constant) and isinstance(tree.value, str):
        return Node("constant", value=tree.value)
    return _node(tree)


def _call(written: str, call: ast.Call, whole: bool) -> Node:
    module, _, function = written.rpartition(".")
    name = function if module in ("np", "numpy", "math") and function in FUNCTIONS else written
    if name == "Q":
        raise SpecError("there is no Q(). Put the name in backticks, as in `dose level`.")
    if name not in _OPTIONS:
        raise SpecError(
            f"{quote(written)} is not a transform that a formula may use. "
            + suggest(_FROM_R.get(name, name), _OPTIONS)
        )
    if name in _WHOLE_FACTORS and not whole:
        raise SpecError(f"{name}() cannot be inside another expression. Put it outermost.")
    known = _OPTIONS[name]
    given = [*zip(known, call.args[1:]), *((word.arg, word.value) for word in call.keywords)]
    keys = [key for key, _ in given]
    if not 1 <= len(call.args) <= len(known) + 1 or len(set(keys) & set(known)) < len(keys):
        takes = f"one expression, and the options {listing(known)}" if known else "one expression"
        raise SpecError(f"{quote(ast.unparse(call))} has the wrong arguments. It takes {takes}.")
    options = tuple((key, _option(name, str(key), value)) for key, value in given)
    return Node(name, (_node(call.args[0]),), options)


def _option(name: str, key: str, tree: ast.expr) -> Any:
    if key == "contrasts":
        return _contrasts(tree)
    if key in ("levels", "knots"):
        if isinstance(tree, ast.List | ast.Tuple):
            values = tuple(map(_constant, tree.elts))
            numeric = all(isinstance(value, int | float) for value in values)
            if key == "levels" or (numeric and len(values) <= limits.SPLINE_COLUMNS):
                return values if key == "levels" else tuple(sorted(values))
        wanted = "a list" if key == "levels" else f"a list of up to {limits.SPLINE_COLUMNS} numbers"
    elif key in _RANGES:
        value, least = _constant(tree), int(name == "poly" or key == "df")
        if type(value) is int and least <= value <= _RANGES[key]:
            return value
        wanted = f"a whole number from {least} to {_RANGES[key]}"
    elif key == "extrapolation":
        if (value := _constant(tree)) in ("raise", "clip", "zero", "extend"):
            return value
        wanted = "'raise', 'clip', 'zero' or 'extend'"
    elif isinstance(value := _constant(tree), int | float):
        return value
    else:
        wanted = "a number, True or False"
    raise SpecError(f"the {key} of {name}() must be {wanted}, not {quote(ast.unparse(tree))}.")


def _contrasts(tree: ast.expr) -> tuple[str, Any]:
    """Return the kind of contrast, and the reference level if one is named."""
    """Return the letter that marks the contrasts in labels, and any reference level."""
    match tree:
        case ast.Name(name) | ast.Call(ast.Name(name), [], []) if name in _CONTRASTS:
            return _CONTRASTS[name], None
        case ast.Call(ast.Name(name), [level], []) | ast.Call(
            ast.Name(name), [], [ast.keyword("reference" | "base", level)]
        ) if _CONTRASTS.get(name) == "treatment":
            return "treatment", _constant(level)
    raise SpecError(
        f"{quote(ast.unparse(tree))} is not a known contrast. "
        "Use Treatment, Treatment('level') or Sum."
    )


def _constant(tree: ast.expr) -> Any:
    match tree:
        case ast.Constant(str() as text):
            return text
        case ast.Constant(int() | float() as number) if abs(number) < _LARGEST:
            return number
        case ast.UnaryOp(ast.USub(), ast.Constant(int() | float()) as positive):
            return -_constant(positive)
        case ast.Name("TRUE" | "FALSE" as truth):
            return truth == "TRUE"
    raise SpecError(
        f"{quote(ast.unparse(tree))} must be a plain number, True, False or a level in quotes."
    )
