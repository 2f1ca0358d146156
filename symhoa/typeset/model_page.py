"""Show a model as mathematics: its density, pivot, domains, definitions and interests."""

import math
from collections.abc import Iterator

import sympy as sp

from symhoa import limits
from symhoa.compiler.spec.domain import Domain
from symhoa.compiler.spec.symbolic import Symbolic
from symhoa.typeset.as_latex import write_latex, write_markdown
from symhoa.typeset.as_mathml import write_mathml
from symhoa.typeset.as_text import write_text
from symhoa.typeset.atoms import Atoms
from symhoa.typeset.layout import EQUALS, TIMES, Node, Page, Section, Token, call, row
from symhoa.typeset.names import subscript
from symhoa.typeset.notation import Notation
from symhoa.typeset.typeset import Typesetter


def model_text(model: Symbolic) -> str:
    """Show a model in Unicode, for a terminal of 100 columns."""
    return write_text(_page(model))


def model_latex(model: Symbolic, standalone: bool = False) -> str:
    """Show a model in LaTeX: a fragment that needs amsmath, or a whole document if standalone."""
    return write_latex(_page(model), standalone)


def model_markdown(model: Symbolic) -> str:
    """Show a model in Markdown, with the mathematics between dollar signs."""
    return write_markdown(_page(model))


def model_mathml(model: Symbolic) -> str:
    """Show a model as a fragment of HTML with MathML, which needs no script."""
    return write_mathml(_page(model))


def _page(model: Symbolic) -> Page:
    with limits.bounded_work(f"Showing the model {model.spec.name}"):
        show = Typesetter(Notation(model))
        sections = (
            Section("", (model.spec.description,) if model.spec.description else ()),
            Section("Distribution", tuple(_variables(model, show)), tuple(_laws(model, show))),
            Section("Interests", equations=tuple(_interests(model, show))),
        )
    return Page(f"Model {model.spec.name}", tuple(s for s in sections if s.prose or s.equations))


def _variables(model: Symbolic, show: Typesetter) -> Iterator[str | Node]:
    groups: dict[str, list[Node]] = {
        "Response": [_domain(show(s), model.domains[s]) for s in model.responses],
        "parameter": [
            _domain(show(s), model.domains[s])
            for s in (*model.parameters, *model.correlation_parameters)
        ],
        "covariate": [_domain(show(s), model.domains[s]) for s in model.covariates],
        "constant": [
            row(show(s), EQUALS, _number(model.spec.constants[s.name])) for s in model.constants
        ],
        "support": [] if model.support == sp.true else [show(model.support)],
    }
    for role, nodes in groups.items():
        for k, node in enumerate(nodes):
            label = f"{'; ' * (role != 'Response')}{role}{'s' * (len(nodes) > 1)} "
            yield from (", " if k else label, node)
    yield "."
    yield from show.glossary(*(interest.expression for interest in model.interests.values()))


def _domain(name: Node, domain: Domain) -> Node:
    less = Token("operator", "<")
    if domain.discrete and not domain.bounded:
        return row(name, Token("operator", "∈"), Token("name", "ℤ"))
    if domain.discrete:
        return row(name, Token("operator", "∈"), subscript(Token("name", "ℕ"), _number(0)))
    if not domain.bounded:
        return row(name, Token("operator", "∈"), Token("name", "ℝ"))
    if domain.high == math.inf:
        return row(name, Token("operator", ">"), _number(domain.low))
    lower = () if domain.low == -math.inf else (_number(domain.low), less)
    return row(*lower, name, less, _number(domain.high))


def _number(value: float) -> Node:
    digits = Token("number", f"{abs(value):.15g}")
    return row(Token("sign", "−"), digits) if value < 0 else digits


def _laws(model: Symbolic, show: Typesetter) -> Iterator[tuple[Node, Node]]:
    responses = [show(y) for y in model.responses]
    density = call(show.names.unused("f", "density"), *responses)
    if model.density is not None:
        yield density, show(_with_signs_outside(model, model.density))
    else:
        yield row(Token("function", "log"), TIMES, density), show(model.log_density)
    if model.cdf is not None:
        yield call(show.names.unused("F", "cdf"), *responses), show(model.cdf)
    for k, pivot in enumerate(model.pivots, 1):
        name = Token("function", "pivot")
        yield name if len(responses) == 1 else subscript(name, _number(k)), show(pivot)
    for y, mean in zip(responses, model.means):
        yield call(Token("function", "E"), y), show(mean)
    if model.correlation is not None:
        yield Token("function", "correlation"), show(show.notation.in_pair(model.correlation))
    for symbol, expression in model.definitions.items():
        yield show(symbol), show(expression)


def _with_signs_outside(model: Symbolic, expression: sp.Expr) -> sp.Expr:
    """Undo what SymPy does to a quadratic form: −(a + b − c)/(2(1 − d)) is multiplied out."""
    atoms = Atoms(model)
    return atoms.restore(atoms.polynomial(expression))


def _interests(model: Symbolic, show: Typesetter) -> Iterator[tuple[Node, Node]]:
    for name, (arguments, expression) in model.interests.items():
        # An interest is shown as it must be typed.
        label = Token("function", name)
        yield call(label, *map(show, arguments)) if arguments else label, show(expression)
