"""Formulas to design matrices."""
