"""The first stage: a model as checked text (`record`), then as SymPy objects (`symbolic`)."""
