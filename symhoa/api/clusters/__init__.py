"""Rows that are not independent: random effects, correlations, and meta-analysis."""

from symhoa.api.clusters.dependence import Dependence, find_dependence

__all__ = ["Dependence", "find_dependence"]
