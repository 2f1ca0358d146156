"""A model followed by its formulas, as one document. Importing this loads SymPy."""

from symhoa.api.model import load_spec
from symhoa.compiler.spec.symbolic import interpret
from symhoa.typeset import model_page

_BEGIN, _END = "\\begin{document}\n", "\\end{document}"


def formulas_of(source: str, format: str, fragment: bool = False) -> str:
    """``format`` is text, markdown or latex, which is a whole document or a fragment."""
    model = load_spec(source)
    symbolic, derivation = interpret(model.spec), model.derive()
    if format == "latex" and not fragment:
        first = model_page.model_latex(symbolic, standalone=True).rpartition(_END)[0]
        return f"{first}\n{derivation.latex(standalone=True).partition(_BEGIN)[2]}"
    show_model, show_derivation = {
        "text": (model_page.model_text, derivation.text),
        "markdown": (model_page.model_markdown, derivation.markdown),
        "latex": (model_page.model_latex, derivation.latex),
    }[format]
    return f"{show_model(symbolic).rstrip()}\n\n{show_derivation()}"
