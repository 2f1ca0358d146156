from math import inf, nan

import pytest

from symhoa.report import numbers


@pytest.mark.parametrize(
    ("pieces", "error", "shown"),
    [
        ([(15.176056, 39.905525)], 6.3, "(15.176, 39.906)"),
        ([(1e9 - 0.3141, 1e9 + 1.3082)], 0.32, "(999999999.686, 1000000001.308)"),
        ([(1e9 + 0.25, inf)], 0.5, "(1000000000.250, inf)"),
        ([(1.5176e-7, 3.99e-7)], 6e-8, "(1.5176e-07, 3.9900e-07)"),
        ([(99999.7, 1234567.8)], 1e5, "(100000, 1234568)"),
        ([(-0.0, 0.64024)], nan, "(0, 0.64024)"),
        ([(-inf, -2.0), (3.0, inf)], 1.0, "(-inf, -2.0000) and (3.0000, inf)"),
        ([(nan, nan)], nan, "n/a"),
    ],
)
def test_limits(pieces: list[tuple[float, float]], error: float, shown: str) -> None:
    assert numbers.confidence_set(pieces, error) == shown


@pytest.mark.parametrize(
    ("value", "error", "shown"),
    [
        (81.87832, 8.6, "81.878"),
        (81.87832, 0.00086, "81.8783200"),
        (81.87832, 8600.0, "81.9"),
        (3e-17, 0.5, "0"),
        (2.102059, nan, "2.1021"),
        (-inf, nan, "-inf"),
    ],
)
def test_an_estimate_follows_its_error(value: float, error: float, shown: str) -> None:
    assert numbers.estimate(value, error) == shown


def test_probabilities() -> None:
    shown = [numbers.probability(p) for p in (0.0335612, 1.23456e-100, 0.0, 1.0, nan)]
    assert shown == ["0.03356", "1.235e-100", "< 1e-300", "1.000", "n/a"]


@pytest.mark.parametrize(
    ("value", "noise", "shown"),
    [
        (0.62134, 0.012, "0.62"),
        (22797.3, 310, "22800"),
        (0.996, 0.02, "1.00"),
        (-9.96, 0.3, "-10.0"),
        (0.003, 0.2, "0.0"),
    ],
)
def test_a_simulated_number_stops_at_its_error(value: float, noise: float, shown: str) -> None:
    assert numbers.simulated(value, noise) == shown
