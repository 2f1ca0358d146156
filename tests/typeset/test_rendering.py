"""Models and derivations as text, LaTeX, Markdown and MathML."""

import re
import shutil
import subprocess
import unicodedata
from functools import cache
from pathlib import Path
from xml.etree import ElementTree

import pytest
import sympy as sp
from shown_formulas import CATALOGUE, shown

from symhoa.compiler.spec.functions import Callee
from symhoa.compiler.spec.parser import Scope, parse
from symhoa.compiler.spec.record import read_keys
from symhoa.compiler.spec.symbolic import Symbolic, interpret
from symhoa.typeset.derivation import Derivation, derive
from symhoa.typeset.layout import GREEK
from symhoa.typeset.model_page import model_latex, model_markdown, model_mathml, model_text
from symhoa.typeset.named_calls import BesselRatio, MillsRatio, Ratio

OTHERS = {
    "odd_names": {
        "description": "1. 50% of $x_1$ & <b>σ</b> \\input{a} #[b](c) *é* 中 ~^\n\x1b[31m",
        "response": {"life_time": "positive"},
        "parameters": {"σ": "positive", "sigma": "positive", "log_λ2": "real", "größe": "real"},
        "covariates": {"_x": "real", "日": "real"},
        "constants": {"pi": 1e-20},
        "define": {"z_1": "(log(life_time) - log_λ2*_x - größe*日)/(σ + sigma*_x^2 + pi)"},
        "density": "exp(-z_1^2/2)/((σ + sigma*_x^2 + pi)*life_time)",
        "pivot": "z_1",
        "interest": {"half_life(p_0)": "p_0*σ^sigma^2"},
    },
    "many_functions": {
        "response": {"y": "real"},
        "parameters": {"theta": "real", "psi": [-2.5, 3]},
        "density": "Piecewise((abs(y - theta)*besseli(0, psi), y > 0 & y < 1), "
        "(erfc(y)*Max(psi, 1)*gamma(psi + 3), True))",
        "support": "y > theta - 9 | y < -20",
    },
    "long_mean": {
        "response": {"y": "real"},
        "parameters": {"s": "positive"},
        "covariates": {f"x{k}": "real" for k in range(25)},
        "define": {"z": f"(y - sqrt({' + '.join(f'x{k}^2' for k in range(25))}))/s"},
        "log_density": "-z^2/2 - log(s)",
        "pivot": "z",
    },
}
EVERY = [*CATALOGUE, *OTHERS]
CLUSTERED = ("normal", "integrated")
MATHML_CORE = {"math", "mi", "mn", "mo", "mtext", "mspace", "mrow", "mfrac", "msqrt", "mover"}
MATHML_CORE |= {"msub", "msup", "msubsup", "munder", "munderover", "mtable", "mtr", "mtd"}
CHILDREN = {"mfrac": 2, "mover": 2, "msub": 2, "msup": 2, "msubsup": 3, "munderover": 3}


@cache
def load(name: str) -> Symbolic:
    if name in OTHERS:
        return interpret(read_keys({"name": name, **OTHERS[name]}))
    return shown(name).notation.model


@cache
def derived(name: str) -> Derivation:
    return derive(load(name)) if name in OTHERS else shown(name)


@pytest.mark.parametrize(
    ("name", "line"),
    [
        ("normal", "ℓ(θ) = −(n/2) log(2π) − n log(σ) − (1/(2σ²)) Σᵢ (yᵢ − μ)²"),
        ("normal", "∂ℓ/∂σ = −n/σ + (1/σ³) Σᵢ (yᵢ − μ)²"),
        ("normal", "Vᵢ = (1, (yᵢ − μ̂)/σ̂)"),
        ("normal", "f(y) = (1/(√(2π) σ)) exp(−(y − μ)²/(2σ²))"),
        ("weibull", "∂ℓ/∂scale = (k/scale) Σᵢ (hᵢ − 1)"),
        ("student", "Vᵢ = (1, zᵢ)".replace("z", "z\N{COMBINING CIRCUMFLEX ACCENT}")),
        ("student", "i[μ, μ] = n (ν + 1)/(σ² (ν + 3))"),
        ("gamma", "Vᵢ[μ] = yᵢ/μ̂"),
        ("von_mises", "j[κ, κ] = n (1 − A(κ)² − A(κ)/κ)"),
        ("skew_normal", "∂ℓ/∂α = Σᵢ zᵢ M(α zᵢ)"),
        ("poisson", "ℓ(μ) = −n μ − Σᵢ log(yᵢ!) + log(μ) Σᵢ yᵢ"),
        ("negative_binomial", "φ(θ) = Σᵢ E[θ̂](ℓ[θ](θ̂; Yᵢ) ℓ(θ; Yᵢ))"),
        ("bivariate_normal", "i[ρ, ρ] = n (1 + ρ²)/(1 − ρ²)²"),
        ("ar1", "Vᵢ[ρ] = yᵢ₋₁ + ρ̂ Vᵢ₋₁[ρ]"),
        ("normal", "π(θ) = |det Σᵢ ℓ[θ; yᵢ](θ̂) Vᵢ(θ)| ∝ 1/σ"),
        ("poisson", "cdf(t) = Σ[u = 0, t] f(u)"),
        ("ar1", "φ(θ) = −(1/σ) Σᵢ zᵢ (Vᵢ − ρ Vᵢ₋₁)"),
    ],
)
def test_reads_as_a_statistician_would_write_it(name: str, line: str) -> None:
    text = f"{model_text(load(name))}\n{derived(name)}"
    assert line in [" ".join(one.split()) for one in text.splitlines()]


def as_typed(typed: str) -> str:
    """A printed formula in the language of specs, for a sample of one row."""
    words = {"Σᵢ ": "", "ᵢ": "", "−": "-", "log Γ": "loggamma", "ψ′": "trigamma", "ψ": "digamma"}
    for old, new in (words | {"Γ": "gamma"}).items():
        typed = typed.replace(old, new)
    typed = re.sub("[⁰¹²³⁴-⁹]+", r"^\g<0>", typed)
    typed = re.sub(r"(?<=[0-9])(?=[^\W0-9⁰¹²³⁴-⁹]|[(√])", " ", typed)
    typed = re.sub(r"√(\w+)", r"√(\1)", unicodedata.normalize("NFKC", typed)).replace("√", "sqrt")
    return re.sub(r"(?<=[\w)])\s+(?=[\w(])", "*", typed)


#: Lags, factorials and cases are printed in ways that the language of specs cannot read.
READABLE = sorted({*CATALOGUE} - {"ar1", "binomial", "poisson"})


@pytest.mark.slow
@pytest.mark.parametrize("name", READABLE)
def test_printed_derivatives_read_back_as_the_same_formulas(name: str) -> None:
    model, derivation = load(name), derived(name)
    if derivation.information.has(sp.Piecewise):
        pytest.skip("cases are printed in words")
    symbols = (*model.domains, *model.constants, *model.definitions, derivation.notation.size)
    values = {s: sp.Float(0.3 + k / 20) for k, s in enumerate(symbols)}
    greek = "|".join(sorted(GREEK, key=len, reverse=True))
    names = {re.sub(rf"^({greek})(?=\d?$)", lambda m: GREEK[m[0]], s.name): s for s in symbols}
    scope = Scope(names, {"M": Callee(MillsRatio), "A": Callee(BesselRatio)})
    lines = re.sub(r"\n {5,}", " ", derivation.text().partition("Sufficient directions")[0])
    for letter, meaning in re.findall(r"^  ([C-Z])ᵢ? += (.*)", lines, re.MULTILINE)[::-1]:
        names[letter] = parse(as_typed(meaning), scope, name)
    printed = re.findall(r"^  (?:∂ℓ|j\[).*? = (.*)", lines, re.MULTILINE)
    information = derivation.information
    upper = [information[r, c] for r in range(information.rows) for c in range(r, information.rows)]
    for line, formula in zip(printed, [*derivation.score, *upper], strict=True):
        summands = formula.replace(sp.Sum, lambda summand, _: summand)
        wanted = summands.replace(sp.Indexed, lambda base, _: base.label)
        found = parse(as_typed(line), scope, name)
        gap = (
            (found - wanted)
            .replace(lambda e: isinstance(e, Ratio), lambda e: e.meaning(*e.args))
            .xreplace(values)
        )
        assert float(gap) == pytest.approx(0, abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("name", EVERY)
def test_text_fits_a_terminal(name: str) -> None:
    text = f"{model_text(load(name))}\n{derived(name).text()}"
    for line in text.split("\n"):
        assert line.isprintable()
        assert sum(not unicodedata.combining(c) for c in line) <= 100
    assert text.count("(") == text.count(")")


@pytest.mark.slow
@pytest.mark.parametrize("name", EVERY)
def test_mathml_is_well_formed_and_needs_nothing_else(name: str) -> None:
    clustered = [derive(load(name), rows).mathml() for rows in CLUSTERED if name == "normal"]
    for page in (model_mathml(load(name)), derived(name).mathml(), *clustered):
        for element in ElementTree.fromstring(page).iter():
            assert element.tag in MATHML_CORE | {"section", "h2", "h3", "p", "div"}
            assert len(element) == CHILDREN.get(element.tag, len(element))


def test_notebooks_get_mathematics() -> None:
    derivation = derived("normal")
    directions = r"V_{i} &= \left(1 , \frac{y_{i} - \hat{\mu}}{\hat{\sigma}}\right)"
    assert directions in derivation._repr_latex_()
    assert directions in derivation._repr_markdown_()
    assert "documentclass" not in derivation.latex()
    assert repr(derivation) == str(derivation) == derivation.text()


def test_what_a_user_wrote_stays_text() -> None:
    model = load("odd_names")
    latex = model_latex(model)
    assert r"\mathit{life\_time}" in latex
    assert r"50\% of \$x\_1\$ \&" in latex
    assert r"\input" not in latex
    assert latex.isascii()
    description = model_markdown(model).split("\n\n")[1]
    assert not re.search(r"[$<>*_\[\]]", description)
    assert description.startswith("1\\. 50%")
    typed = ElementTree.fromstring(model_mathml(model)).findtext("p")
    assert "$x_1$ & <b>σ</b>" in typed


def test_different_names_never_look_alike() -> None:
    assert "σ > 0, sigma > 0" in model_text(load("odd_names"))
    text = derived("many_functions").text()
    assert "ϑ = (θ, ψ)" in text
    assert "digamma(ψ + 3)" in text


@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="pdflatex is not installed")
def test_latex_compiles_within_the_margins(tmp_path: Path) -> None:
    documents = [model_latex(load(name), standalone=True) for name in EVERY]
    documents += [derived(name).latex(standalone=True) for name in EVERY]
    documents += [derive(load("normal"), rows).latex(standalone=True) for rows in CLUSTERED]
    parts = [re.split(r"\\(?:begin|end)\{document\}", document) for document in documents]
    (preamble,) = {part[0] for part in parts}
    fragments = [derived(name).latex() for name in CATALOGUE]
    narrow = [r"\newgeometry{textwidth=345pt}", *fragments]  # the width of the article class
    body = "\n".join([*(part[1] for part in parts), *narrow])
    (tmp_path / "all.tex").write_text(f"{preamble}\\begin{{document}}{body}\\end{{document}}")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-draftmode", "all.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert run.returncode == 0, run.stdout[-2000:]
    assert not re.findall(r"Overfull \\hbox.*", run.stdout)
