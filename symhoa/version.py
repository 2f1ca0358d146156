"""Version numbers."""

VERSION = "0.2.0"

#: The layout of a generated module. Every format up to this one can be loaded.
MODULE_FORMAT = 2

#: The layout of a spec file, which may state it as ``format = 2``.
SPEC_FORMAT = 2
