"""The runtime: batched fits and statistics, from a generated module and arrays. No SymPy.

Arrays have a leading batch axis. ``u`` is a point in working coordinates, and ``sets`` says
which data set each element of a batch belongs to. Floating-point warnings are silenced by the
callers in `symhoa`: here a NaN is a status, and never an error.
"""
