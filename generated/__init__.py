"""The catalogue's modules, written by ``make generated``."""
