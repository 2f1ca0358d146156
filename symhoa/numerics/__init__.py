"""Numerical routines that need only NumPy and `scipy.special`.

The generator copies the ones that a model needs into its module, and the inference imports them.
So each top-level name is unique across these files, and they import nothing else of symhoa.
"""
