"""Version numbers."""

VERSION = "0.1.0"

#: The layout of a generated module. Every format up to this one can be loaded.
MODULE_FORMAT = 1

#: The layout of a spec file, which may state it as ``format = 1``.
SPEC_FORMAT = 1
