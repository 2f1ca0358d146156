"""Tests of a vector hypothesis."""
