"""The second stage: SymPy turns a model into formulas to read and into expressions to compile."""
