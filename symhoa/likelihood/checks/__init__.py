"""Numerical checks of a spec."""
