"""Refuse arithmetic that SymPy would work at for ever, or whose result is not a real number."""

import cmath
from collections.abc import Sequence

import sympy as sp
from mpmath.libmp import NoConvergence

from symhoa import limits
from symhoa.compiler.spec.functions import FACTORIAL_LIKE
from symhoa.errors import SpecError

UNSOUND = (
    "this is too large (the limit is 1.8e308), or is not a finite real number. For a large one, "
    "use log_density and loggamma."
)
#: Exact arithmetic on longer numerators and denominators would be slow, and no float needs it.
_NUMBER_BITS = 4000
#: A root of a number that is too high to take exactly is taken to this many digits.
_ROOT_DIGITS = 20


def power(base: sp.Expr, exponent: sp.Expr | int) -> sp.Expr:
    """A power, unless its exponent is over the limit."""
    # SymPy would work out the power of any numeric factor exactly.
    constant = sp.S(exponent).as_coeff_Add()[0]
    numeric = any(factor.is_number for factor in sp.Mul.make_args(base))
    if abs(constant) > (most := limits.EXPONENT if numeric else limits.SYMBOLIC_EXPONENT):
        raise SpecError(f"the exponent is too large: the limit is {most}.")
    check_logarithms(sp.S(exponent))
    if constant.is_Rational and constant.q > limits.EXPONENT and base.is_number:
        return sp.Pow(base.evalf(_ROOT_DIGITS), exponent)
    return sp.Pow(base, exponent)


def check_logarithms(*arguments: sp.Expr) -> None:
    """Refuse a large multiple of a number's logarithm: SymPy turns exp(n log 9) into 9^n."""
    for term in (term for argument in arguments for term in sp.Add.make_args(argument)):
        factor, rest = term.as_coeff_Mul()
        if abs(factor) > limits.EXPONENT and isinstance(rest, sp.log) and rest.is_number:
            raise SpecError(f"a multiple of a logarithm is over the limit of {limits.EXPONENT}.")


def check_factorial(*arguments: sp.Expr) -> None:
    """Refuse a number at which SymPy would work out a factorial, or its like, exactly."""
    if any(argument.is_Number and abs(argument) > limits.EXPONENT for argument in arguments):
        raise SpecError(f"a number here is over the limit of {limits.EXPONENT}. Use a constant.")


def is_sound(value: sp.Expr) -> bool:
    """Whether a value and its immediate parts are finite, real and of moderate size."""
    factor = value.as_coeff_Mul()[0]
    if factor.is_Rational and max(abs(factor.p), factor.q).bit_length() > _NUMBER_BITS:
        return False
    for part in (value, *value.args):
        if part in (sp.I, sp.zoo, sp.nan, sp.oo, -sp.oo):
            return False
        if part.is_Pow and part.exp.is_Number and abs(part.exp) > limits.SYMBOLIC_EXPONENT:
            return False
    if not value.is_number:
        return True
    try:
        number = complex(value)
    except TypeError:  # a function that only the generated code can evaluate
        return True
    except (ValueError, ArithmeticError, NoConvergence):
        return False
    return cmath.isfinite(number) and number.imag == 0


def rebuilt(node: sp.Basic, arguments: Sequence[sp.Basic]) -> sp.Basic:
    """An operation on new arguments, under the checks that the parser makes on written ones."""
    if node.func.__name__ in FACTORIAL_LIKE:
        check_factorial(*arguments)
    if isinstance(node, sp.exp):
        check_logarithms(*arguments)
    try:
        value = power(*arguments) if node.is_Pow else node.func(*arguments)
    except SpecError:
        raise
    except (TypeError, ValueError, ArithmeticError, NotImplementedError):
        raise SpecError(UNSOUND) from None
    if isinstance(value, sp.Expr) and not is_sound(value):
        raise SpecError(UNSOUND)
    return value
