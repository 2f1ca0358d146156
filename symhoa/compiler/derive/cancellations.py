"""Differences of nearly equal terms, each rewritten as one term that does not cancel."""

from collections.abc import Callable, Iterator, Sequence
from itertools import permutations

import sympy as sp

from symhoa.compiler.derive.bounds import Bounds
from symhoa.compiler.derive.logarithm import expand_logarithm
from symhoa.compiler.derive.primitives import (
    BetaShare,
    Expit,
    Expm1,
    LogAddExp,
    LogBeta,
    LogRising,
    Stirling,
    gammainc,
    gammaincc,
)
from symhoa.compiler.spec.functions import normcdf

#: A product that would multiply out to more terms than this is left whole.
_MOST_TERMS = 40


def complement(e: sp.Expr) -> sp.Expr:
    """Rewrite 1 - exp(x), 1 - Φ(x), 1 ± erf(x) and their like, which cancel in a tail."""
    if len(e.args) == 2 and e.has(gammainc, gammaincc, BetaShare):
        for whole, part in permutations(e.args):  # as in Γ(a) - γ(a, x)
            if isinstance(share := -part / whole, gammainc | gammaincc):
                return whole * (gammaincc if isinstance(share, gammainc) else gammainc)(*share.args)
            if isinstance(share, BetaShare):
                a, b, logit = share.args
                return whole * BetaShare(b, a, -logit)
    constant, rest = e.as_coeff_Add()
    factor, f = rest.as_coeff_Mul()
    if isinstance(f, sp.erf) and abs(factor) == abs(constant):
        return 2 * constant * normcdf(factor / constant * sp.sqrt(2) * f.args[0])
    if isinstance(f, sp.tanh) and abs(factor) == abs(constant):
        return 2 * constant * Expit(2 * factor / constant * f.args[0])
    if constant == 0 or factor != -constant:
        return e
    if f.is_Pow and f.exp == 2 and isinstance(f.base, sp.tanh):
        return 4 * constant * Expit(2 * f.base.args[0]) * Expit(-2 * f.base.args[0])
    if isinstance(f, normcdf | Expit):
        return constant * f.func(-f.args[0])
    if not isinstance(f, sp.exp):
        return e
    x = f.args[0]
    if isinstance(-x, LogAddExp) and 0 in (-x).args:
        return constant * sp.exp(-LogAddExp(0, -sp.Add(*(-x).args)))
    return factor * Expm1(x)


def normal_interval(e: sp.Expr) -> sp.Expr:
    """Take Φ(u) - Φ(v) in the lower tail, by symmetry, since in the upper one both are near 1."""
    if not e.is_Add or len(e.args) != 2:
        return e
    (c, f), (d, g) = (term.as_coeff_Mul() for term in e.args)
    if c != -d or f.func != g.func or not isinstance(f, normcdf | sp.erf):
        return e
    u, v = f.args[0], g.args[0]
    if isinstance(f, sp.erf):
        c, u, v = 2 * c, sp.sqrt(2) * u, sp.sqrt(2) * v
    reflected = c * (normcdf(-v) - normcdf(-u))
    return sp.Piecewise((reflected, u + v > 1), (c * (normcdf(u) - normcdf(v)), True))


def without_root_differences(e: sp.Expr, bounds: Bounds) -> sp.Expr:
    """Rewrite √(a + x²) + x and 1 + x/√(a + x²), which cancel as x goes to -∞."""
    for term in e.args:
        rest = e - term
        for root in sp.Mul.make_args(term):
            if not (root.is_Pow and abs(root.exp) == sp.S.Half and root.base.is_Add):
                continue
            is_sum, factor = root.exp > 0, term / root
            x = rest / factor if is_sum else factor / rest
            gaps = (root.base - x**2, root.base - (-x) ** 2)
            a = next(
                (gap for gap in gaps if len(sp.Add.make_args(gap)) < len(root.base.args)), None
            )
            if a is None or bounds.nonnegative(x):
                continue
            if bounds.nonnegative(-x):
                return factor * a / (root - x) if is_sum else rest * a * root / (1 / root - x)
            if a.is_positive:
                angle = sp.asinh(x / sp.sqrt(a))
                return (
                    factor * sp.sqrt(a) * sp.exp(angle) if is_sum else 2 * rest * Expit(2 * angle)
                )
    return e


def paired_logs(
    e: sp.Expr, parameters: Sequence[sp.Symbol], log: Callable[[sp.Expr], sp.Expr]
) -> sp.Expr:
    """Join c log(u + v) - c log(u) into c log(1 + v/u), which does not cancel as u grows.

    Where c is a parameter, it may be one term of a longer coefficient, as in the F distribution.
    """
    terms = e.as_coefficients_dict()
    logs = [term for term in sp.ordered(terms) if isinstance(term, sp.log)]
    for whole, part in permutations(logs, 2):
        total, u = whole.args[0], part.args[0]
        if terms[whole] == -terms[part] and total.is_Add and u in total.args:
            joined = log(1 + (total - u) / u) - whole + part
            return paired_logs(e + terms[whole] * joined, parameters, log)
    if not (e.is_Add and e.has(sp.log, LogAddExp)):
        return e
    parts = {term: _distributed(term) for term in e.args}
    monomials = {monomial for each in parts.values() for monomial in each}
    for monomial in sp.ordered(monomials):
        for c, log_u, joined in _ways_to_pair(monomial, parameters, log):
            if (partners := set(_distributed(-c * log_u))) <= monomials:
                used = {monomial, *partners}
                opened = [term for term, each in parts.items() if used & set(each)]
                others = sp.Add(*(term for term in e.args if term not in opened))
                left = sp.Add(*(m for term in opened for m in parts[term])) - sp.Add(*used)
                return paired_logs(others + left, parameters, log) + c * joined
    return e


def _ways_to_pair(
    monomial: sp.Expr, parameters: Sequence[sp.Symbol], log: Callable[[sp.Expr], sp.Expr]
) -> Iterator[tuple[sp.Expr, sp.Expr, sp.Expr]]:
    """For a term c log(u + v) with a parameter in c: each c, log(u) and log(1 + v/u)."""
    for call in sp.Mul.make_args(monomial):
        if not isinstance(call, sp.log | LogAddExp) or not (c := monomial / call).has(*parameters):
            continue
        if isinstance(call, LogAddExp):
            yield from ((c, u, LogAddExp(0, v - u)) for u, v in permutations(call.args) if u != 0)
        elif (total := call.args[0]).is_Add and len(total.args) == 2:
            for u, v in permutations(total.args):
                if not u.is_number:
                    yield c, log(u), log(1 + v / u)


def _distributed(e: sp.Expr) -> list[sp.Expr]:
    """The terms of a sum or product multiplied out, leaving powers and functions whole."""
    if e.is_Add:
        return [monomial for term in e.args for monomial in _distributed(term)]
    found = [sp.S.One]
    for factor in e.args if e.is_Mul else ():
        found = [a * b for a in found for b in _distributed(factor)]
        if len(found) > _MOST_TERMS:
            return [e]
    return found if e.is_Mul else [e]


def paired_gammas(e: sp.Expr, parameters: Sequence[sp.Symbol]) -> sp.Expr:
    """Join log Γ(b + d) - log Γ(b), which cancels as b grows, and log Γ(d) too if it is there."""
    terms = e.as_coefficients_dict()
    gammas = [g for g in sp.ordered(terms) if isinstance(g, sp.loggamma)]
    pairs = []
    for upper, lower in permutations(gammas, 2):
        if terms[upper] != -terms[lower]:
            continue
        top, b = (sp.Add(*_distributed(g.args[0])) for g in (upper, lower))
        shared = set(sp.Add.make_args(top)) & set(sp.Add.make_args(b))
        if (top + b).has(*parameters) and any(term.free_symbols for term in shared):
            # A difference that no parameter enters is the one that stays small.
            d = top - b
            order = d.has(*parameters), sp.count_ops(top) < sp.count_ops(b), d.is_negative is True
            pairs.append((order, upper, lower, d))
    if not pairs:
        return e
    _, upper, lower, d = min(pairs, key=lambda pair: pair[0])
    joined = LogRising(0, lower.args[0], d) - upper + lower
    for third in gammas:
        same = sp.Add(*_distributed(third.args[0])) == d
        if same and third != lower and terms[third] == terms[lower]:
            joined = third + lower - upper - LogBeta(lower.args[0], third.args[0])
    return paired_gammas(e + terms[upper] * joined, parameters)


def log_gamma_ratio(e: sp.Expr, bounds: Bounds) -> tuple[sp.Expr, sp.Expr] | None:
    """For a product with a ratio of gamma functions, which overflow: the rest, and its log."""
    powers = [
        (base, power)
        for base, power in (factor.as_base_exp() for factor in e.args)
        if isinstance(base, sp.gamma) and power.is_Integer and bounds.nonnegative(base.args[0])
    ]
    if len({power > 0 for _, power in powers}) < 2:
        return None
    rest = e / sp.Mul(*(base**power for base, power in powers))
    return rest, sp.Add(*(power * sp.loggamma(base.args[0]) for base, power in powers))


def through_infinite_shapes(
    e: sp.Basic, parameters: Sequence[sp.Symbol], bounds: Bounds
) -> sp.Basic:
    """Expand log Γ(c/a²) by Stirling's formula, if its terms in log |a| then cancel.

    What is left has at worst a removable singularity at a = 0, as in Prentice's generalised gamma.
    """
    if not e.has(sp.loggamma):
        return e
    for a in parameters:
        size, log_size = sp.Dummy(positive=True), sp.Dummy(real=True)
        even = (p for p in e.atoms(sp.Pow) if p.base == a and p.exp.is_even)
        unsigned = {sp.Abs(a): size} | {p: size**p.exp for p in even}
        expansions = {}
        for call in e.atoms(sp.loggamma) if bounds.straddles_zero(a) else ():
            shift, z = call.args[0].as_coeff_Add()
            c, power = z.xreplace(unsigned).as_coeff_exponent(size)
            if (
                shift in (0, 1)
                and power.is_negative
                and not c.has(a, size)
                and bounds.nonnegative(c)
            ):
                leading = (z + shift - sp.S.Half) * sp.log(z) - z + sp.log(2 * sp.pi) / 2
                expansions[call] = leading + Stirling(0, 1 / z)
        if not expansions:
            continue
        expanded = e.xreplace(expansions)
        logs = {
            g: expand_logarithm(g.args[0].xreplace(unsigned), bounds)
            for g in expanded.atoms(sp.log)
        }
        expanded = expanded.xreplace(logs).xreplace({sp.log(size): log_size, size: sp.Abs(a)})
        if sp.expand_mul(expanded.diff(log_size)) == 0:
            e = expanded.xreplace({log_size: sp.S.Zero})
    return e
