"""The second stage: SymPy turns a model into stable expressions, ready to be compiled."""
