"""Pinned numbers are the library's own, to check how they are passed on and shown.

Their accuracy is tested in tests/inference.
"""

import sys
from dataclasses import replace
from typing import Any

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import special

from symhoa import FitError, SpecError, SymhoaError
from symhoa.report.plots.canvas import figure_bytes
from symhoa.report.results import Residuals
from symhoa.report.results.residuals import kaplan_meier
from symhoa.report.results.significance import stretches


@pytest.fixture
def ax() -> Any:
    return Figure().add_subplot()


def legend(ax: Any) -> list[str]:
    return [text.get_text() for text in ax.get_legend().get_texts()]


def shaded_area(ax: Any) -> float:
    x, y = ax.collections[0].get_paths()[0].vertices.T
    return abs(np.trapezoid(y, x))


@pytest.mark.parametrize("level", [0.95, 0.8])
def test_the_marked_interval_is_that_of_rstar(
    made: dict[str, Any], bearings: Any, ax: Any, level: float
) -> None:
    assert made["significance"].plot(ax, level) is ax
    (span,), exact = ax.patches, bearings.interval("b10", level)
    ends = span.get_x(), span.get_x() + span.get_width()
    assert ends == pytest.approx((exact.lower, exact.upper), abs=0.002)
    assert legend(ax) == ["r*", "r", "Wald", f"{100 * level:g}% by r*"]


def test_a_limit_beyond_the_plot_is_not_marked(made: dict[str, Any], ax: Any) -> None:
    assert not made["significance"].plot(ax, 0.99999).texts


def test_stretches_may_be_several_and_stop_at_gaps() -> None:
    statistic = np.array([0, 4, 4, -4, -1, 0, np.nan])
    assert stretches(np.arange(7.0), statistic, 2) == [(0, 0.5), (2.25, 2.75), (3 + 2 / 3, 5)]


def test_the_correction_is_drawn_against_r(made: dict[str, Any], ax: Any) -> None:
    r, correction = made["significance"].plot_correction(ax).lines[0].get_data()
    assert np.interp(2, r[::-1], correction[::-1]) == pytest.approx(-0.198, abs=0.001)


def test_profiles_and_contours(made: dict[str, Any], ax: Any) -> None:
    assert legend(made["profile"].plot(ax))[:2] == ["modified profile", "profile"]
    for curve in (made["contour"], replace(made["contour"], shape=(len(made["contour"].values),))):
        contours = curve.plot(Figure().add_subplot()).collections[0]
        assert -2 * contours.levels == pytest.approx(special.chdtri(2, [0.05, 0.2, 0.5]))
    with pytest.raises(SpecError, match="one or two interests"):
        replace(made["contour"], interests=("a", "b", "c")).plot(ax)


@pytest.mark.parametrize("name", ["joint", "narrow", "singular"])
def test_the_shaded_area_is_the_pvalue(made: dict[str, Any], ax: Any, name: str) -> None:
    assert shaded_area(made[name].plot(ax)) == pytest.approx(made[name].p_directional, rel=0.01)


def test_the_window_suits_a_narrow_peak_and_a_pole(made: dict[str, Any], ax: Any) -> None:
    low, high = made["narrow"].plot(ax).get_xlim()
    assert 0.95 < low < 1 < high < 1.05
    top = made["singular"].plot(Figure().add_subplot()).get_ylim()[1]
    assert top < 50 < made["singular"].integrand.max()
    with pytest.raises(FitError, match="batch"):
        made["joints"].plot(ax)


def test_calibration_draws_each_one_sided_method(made: dict[str, Any], ax: Any) -> None:
    assert legend(made["calibration"].plot(ax)) == ["95% Monte Carlo band", "r*", "r", "Wald"]


def test_complete_data_have_the_usual_positions(bearings: Any, ax: Any) -> None:
    points = np.asarray(bearings.plot(ax).collections[-1].get_offsets())
    assert special.ndtr(points[:, 0]) == pytest.approx((np.arange(23) + 0.5) / 23)


def test_positions_with_censoring_and_weights() -> None:
    residuals = Residuals(
        values=np.array([3.0, 1, 1, 2]),
        censored=np.array([False, True, False, False]),
        weights=np.array([1.0, 2, 1, 1]),
    )
    # The survivor function falls from 1 to 4/5, 2/5 and 0.
    assert kaplan_meier(residuals)[1] == pytest.approx([0.1, 0.2, 0.4, 0.8])


def test_users_text_is_not_mathematics(made: dict[str, Any]) -> None:
    text = r"_cost[$\nonsense_{$]"
    panels = [
        replace(made["significance"], interest=text, prior=text).plot,
        replace(made["joint"], hypothesis=text).plot,
    ]
    assert figure_bytes(panels, "svg").decode().count(text) == 3


def test_a_missing_matplotlib_names_the_extra(
    made: dict[str, Any], monkeypatch: pytest.MonkeyPatch
) -> None:
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(SymhoaError, match=r"symhoa\[plot\]"):
        made["profile"].plot()
