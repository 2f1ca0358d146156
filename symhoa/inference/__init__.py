"""The statistics, one to a file, and the sets and tests that come from them. No SymPy.

Arrays have a leading batch axis. ``u`` is a point in working coordinates, and ``sets`` says
which data set each element of a batch belongs to. Floating-point warnings are silenced by the
callers in `symhoa.api`: here a NaN is a status, and never an error.
"""
