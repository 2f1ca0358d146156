"""From a spec to the source of its module. Only `spec.record` and `spec.domain` avoid SymPy."""
