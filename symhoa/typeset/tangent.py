"""The formulas of the tangent exponential model: V, φ and φ_θ."""

from dataclasses import dataclass

import sympy as sp

from symhoa.compiler.derive.observation import expanded_terms
from symhoa.compiler.derive.support import domain_ends
from symhoa.compiler.derived import Derived
from symhoa.errors import SpecError
from symhoa.typeset.atoms import multiply
from symhoa.typeset.worksheet import Worksheet


@dataclass(frozen=True)
class Tangent:
    """V and φ, with the shorter forms that are shown to a reader."""

    directions: sp.ImmutableMatrix | None = None
    #: The matrix [φ, φ_θ].
    entries: sp.ImmutableMatrix | None = None
    #: The pivots or means from which V comes.
    sources: tuple[sp.Expr, ...] = ()
    #: φ and then each column of φ_θ, as one formula in the vector V[i].
    in_vectors: tuple[sp.Expr, ...] = ()


def derive_tangent(sheet: Worksheet, derived: Derived) -> Tangent:
    """Write out V and φ in the forms that were decided."""
    kind, expressions = derived.source
    names = {expression: symbol for symbol, expression in sheet.model.definitions.items()}
    sources = tuple(names.get(expression, expression) for expression in expressions)
    directions = _directions(sheet, kind, sources)
    if derived.phi in ("covariance", "empirical"):
        return Tangent(directions, _from_scores(sheet, derived.phi == "covariance"))
    if directions is None:
        return Tangent()
    in_vectors = _phi_in_vectors(sheet)
    closed = kind != "density" and not _moving_lags(sheet)
    entries = _phi_by_entry(sheet, in_vectors, directions, closed)
    return Tangent(directions, entries, tuple(map(sheet.notation.in_row, sources)), in_vectors)


def _directions(
    sheet: Worksheet, kind: str, sources: tuple[sp.Expr, ...]
) -> sp.ImmutableMatrix | None:
    if kind == "none":
        return None
    if kind == "density":
        return _with_earlier_rows(sheet, [_from_density(sheet)])
    if kind == "mean":
        sources = tuple(y - mean for y, mean in zip(sheet.model.responses, sources))
    return _with_earlier_rows(sheet, _from_pivots(sheet, sources))


def _moving_lags(sheet: Worksheet) -> dict[sp.Symbol, tuple[sp.Symbol, int]]:
    """Earlier counts are held fixed, like covariates."""
    return {} if sheet.model.spec.discrete else sheet.model.lags


def _from_pivots(sheet: Worksheet, pivots: tuple[sp.Expr, ...]) -> list[list[sp.Expr]]:
    """The change in each response with each parameter and each lag, at fixed pivots."""
    model, atoms = sheet.model, sheet.atoms
    variables = (*model.responses, *model.parameters, *_moving_lags(sheet))
    rows = [[atoms.derivative(atoms.polynomial(z), x) for x in variables] for z in pivots]
    rows = [_join_exponentials(sheet, row) for row in rows]
    for j in range(size := len(rows)):  # Gauss-Jordan elimination
        leads = [atoms.monomial(sheet.tidier.shorten(row[j])) for row in rows]
        k = next((k for k in range(j, size) if leads[k] != 0), None)
        if k is None:
            raise SpecError("pivot: the pivots do not determine the responses. Correct them.")
        chosen = [multiply(entry, 1 / leads[k]) for entry in rows[k]]
        rows = [[a - multiply(c, b) for a, b in zip(row, chosen)] for row, c in zip(rows, leads)]
        rows[k], rows[j] = rows[j], chosen
    return [[sheet.notation.at_estimate(sheet.formula(-x)) for x in row[size:]] for row in rows]


def _join_exponentials(sheet: Worksheet, row: list[sp.Expr]) -> list[sp.Expr]:
    """Recognise equal products of exponentials, which abound in the derivatives of a cdf."""
    seen: dict[sp.Expr, sp.Expr] = {}

    def joined(term: sp.Expr) -> sp.Expr:
        factors = [f for f in sp.Mul.make_args(term) if sheet.atoms.restore(f).func is sp.exp]
        exponent = sp.Add(*(sheet.atoms.restore(factor).args[0] for factor in factors))
        key = exponent.expand() if expanded_terms(exponent) < 50 else exponent
        return term / sp.Mul(*factors) * seen.setdefault(key, sp.Mul(*factors))

    by_length = (sorted(sp.Add.make_args(entry), key=sheet.atoms.length) for entry in row)
    return [sp.Add(*map(joined, terms)) for terms in by_length]


def _from_density(sheet: Worksheet) -> list[sp.Expr]:
    model, notation = sheet.model, sheet.notation
    (y,), (u,) = model.responses, notation.dummies
    observed, low = notation.in_row(y), domain_ends(model.domains[y])[0]
    entries = []
    for variable in (*model.parameters, *_moving_lags(sheet)):
        slope = _at_dummies(sheet, sheet.atoms.derivative(sheet.loglik, variable))
        outside, inside = notation.at_estimate(slope).as_independent(u, as_Add=False)
        change = inside * notation.density(notation.index, u)
        if model.spec.discrete:
            entries.append(outside * sp.Sum(u * change, (u, low, sp.oo)))
        else:
            area = sp.Integral(change, (u, low, observed))
            entries.append(-outside * area / notation.density(notation.index, observed))
    return entries


def _from_scores(sheet: Worksheet, expected: bool) -> sp.ImmutableMatrix:
    """The matrix [φ, φ_θ] for φ(θ) = Σ ℓ_θ(θ̂; y) ℓ(θ; y), or for its expectation at θ̂."""
    model, notation = sheet.model, sheet.notation
    factors = [sheet.atoms.restore(sheet.loglik), *map(sheet.formula, sheet.score)]
    if expected:
        factors = [_replace_responses(sheet, factor) for factor in factors]
    ends = (domain_ends(model.domains[y]) for y in model.responses)
    ranges = [(u, *pair) for u, pair in zip(notation.dummies, ends)]
    probability = notation.density(notation.index, *notation.dummies)

    def entry(score: sp.Expr, factor: sp.Expr) -> sp.Expr:
        term = notation.at_estimate(score) * notation.in_row(factor)
        total = sp.Sum if model.spec.discrete else sp.Integral
        return notation.sum(total(probability * term, *ranges) if expected else term)

    return sp.ImmutableMatrix([[entry(a, b) for b in factors] for a in factors[1:]])


def _at_dummies(sheet: Worksheet, polynomial: sp.Expr) -> sp.Expr:
    return _replace_responses(sheet, sheet.formula(polynomial))


def _replace_responses(sheet: Worksheet, expression: sp.Expr) -> sp.Expr:
    model = sheet.model
    opened = {s: e for s in model.definitions if (e := model.expand(s)).has(*model.responses)}
    return expression.xreplace(opened).xreplace(dict(zip(model.responses, sheet.notation.dummies)))


def density_definitions(sheet: Worksheet) -> dict[sp.Expr, sp.Expr]:
    """The meanings of f, and of f with a hat and a row."""
    model, notation = sheet.model, sheet.notation
    density = sp.exp(model.log_density, evaluate=False) if model.density is None else model.density
    density = _replace_responses(sheet, sp.Piecewise((density, model.support), (0, True)))
    return {
        notation.law(*notation.dummies): model.expand(density),
        notation.density(notation.index, *notation.dummies): notation.at_estimate(density),
    }


def _places(sheet: Worksheet) -> dict[sp.Symbol, tuple[sp.IndexedBase, sp.Expr]]:
    """The V, and its row, that belongs to each response and each lag."""
    model, notation = sheet.model, sheet.notation
    bases = dict(zip(model.responses, notation.directions))
    places = {y: (y, 0) for y in model.responses} | _moving_lags(sheet)
    return {x: (bases[y], notation.index - rows) for x, (y, rows) in places.items()}


def _with_earlier_rows(sheet: Worksheet, rows: list[list[sp.Expr]]) -> sp.ImmutableMatrix:
    """Add the change that reaches a response through the responses before it."""
    size = len(sheet.model.parameters)
    lags = [place for x, place in _places(sheet).items() if x in sheet.model.lags]

    def entry(j: int, r: int) -> sp.Expr:
        return rows[j][r] + sp.Add(*(b * v[i, r] for b, (v, i) in zip(rows[j][size:], lags)))

    return sp.ImmutableMatrix(len(rows), size, entry)


def _phi_in_vectors(sheet: Worksheet) -> tuple[sp.Expr, ...]:
    """Each term of ℓ is differentiated in every response in it, so later terms are included."""
    vectors, phi = {}, sp.S.Zero
    for x, (base, row) in _places(sheet).items():
        symbol = sp.Symbol(f"(V {x})", real=True)
        vectors[symbol] = base[row]
        phi += multiply(symbol, sheet.atoms.derivative(sheet.loglik, x))
    sheet.atoms.declare_varying(vectors)
    return tuple(sheet.total(entry, vectors) for entry in (phi, *sheet.gradient(phi)))


def _phi_by_entry(
    sheet: Worksheet, in_vectors: tuple[sp.Expr, ...], directions: sp.Matrix, closed: bool
) -> sp.ImmutableMatrix:
    """The matrix [φ, φ_θ], with V written out if it has a closed form."""
    places = list(_places(sheet).values())

    def entry(r: int, c: int) -> sp.Expr:
        values = {v[i]: directions[j, r] if closed else v[i, r] for j, (v, i) in enumerate(places)}
        sums = [total for total in in_vectors[c].atoms(sp.Sum) if total.has(*values)]
        return in_vectors[c].xreplace(
            {total: sheet.notation.sum(total.function.xreplace(values)) for total in sums}
        )

    return sp.ImmutableMatrix(directions.cols, len(in_vectors), entry)
