"""The formulas of a model as a statistician would write them: in SymPy, text, LaTeX and MathML."""
