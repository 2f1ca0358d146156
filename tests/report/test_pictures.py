"""The pictures of a fit hold the right numbers, and the page says what was fitted."""

import io
import re
from html import unescape
from pathlib import Path
from typing import Any

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import special, stats

import symhoa

HOURS = np.array([12, 19, 23, 31, 40, 44, 52, 60, 60, 75.0])
RUNNING = np.array([0, 0, 1, 0, 0, 1, 0, 0, 1, 1], bool)
DOSES = {
    "dose": [1, 2, 3, 4] * 2,
    "y": [1, 3, 6, 9, 0, 2, 3, 7],
    "m": [10] * 8,
    "sex": list("ffffmmmm"),
}


@pytest.fixture
def ax() -> Any:
    return Figure().add_subplot()


@pytest.fixture(scope="module")
def lives() -> Any:
    return symhoa.fit("weibull", {"y": HOURS, "running": RUNNING}, censored="running")


def marked(ax: Any, marker: str) -> np.ndarray:
    return np.vstack([line.get_xydata() for line in ax.lines if line.get_marker() == marker])


def legend(ax: Any) -> list[str]:
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_survival_is_drawn_over_kaplan_meier(lives: Any, ax: Any) -> None:
    lives.plot(ax, kind="survival")
    t, fitted = ax.lines[0].get_data()
    exact = stats.weibull_min(lives.estimates["k"], scale=lives.estimates["scale"])
    assert fitted == pytest.approx(exact.sf(t))
    steps = stats.ecdf(stats.CensoredData.right_censored(HOURS, RUNNING)).sf
    assert marked(ax, ">") == pytest.approx(np.c_[HOURS, steps.evaluate(HOURS)][RUNNING])
    assert legend(ax) == ["fitted", "95% pointwise band, by r*", "Kaplan–Meier", "right-censored"]


def test_a_weibull_gets_weibull_paper(lives: Any, ax: Any) -> None:
    lives.plot(ax, kind="probability")
    p = np.array([float(label.get_text()) for label in ax.get_yticklabels()]) / 100
    paper = np.log(lives.estimates["scale"]) + np.log(-np.log1p(-p)) / lives.estimates["k"]
    # Heights are interpolated between the points of the band.
    assert ax.get_xscale() == "log" and ax.get_yticks() == pytest.approx(paper, abs=1e-3)
    assert marked(ax, "o")[:, 0] == pytest.approx(HOURS[~RUNNING])


def test_return_levels_have_the_rows_at_their_periods(ax: Any) -> None:
    fit = symhoa.fit("gumbel", HOURS[:8])
    period, level = fit.plot(ax, kind="return-level").get_legend().axes.lines[-1].get_data()
    assert level == pytest.approx(stats.gumbel_r.isf(1 / period, *fit.estimates.values()))
    assert marked(ax, "o") == pytest.approx(np.c_[8 / (7.5 - np.arange(8)), HOURS[:8]])


def test_non_detects_point_down_the_axis(ax: Any) -> None:
    fit = symhoa.fit("lognormal", io.StringIO("y\n<2\n<2\n3\n<4\n5\n8\n13\n30"))
    fit.curve("cdf(t)", {"t": [1, 5, 30]}).plot(ax)
    # Going down, 4 of 8 lie below 5; of the three known to be at most 3, two are below it.
    assert marked(ax, "<") == pytest.approx(np.array([[2, 1 / 3], [4, 1 / 2]]), abs=1e-5)
    assert "Turnbull" in legend(ax)


def test_truncated_rows_start_from_the_fitted_curve(ax: Any) -> None:
    fit = symhoa.fit("exponential", HOURS, truncation=(10, None))
    steps = fit.plot(ax, kind="survival").lines[1]
    # The fitted curve is interpolated at the limit.
    assert steps.get_ydata()[0] == pytest.approx(np.exp(-10 / fit.estimates["mu"]), abs=1e-3)


def test_a_curve_has_a_band_for_each_level_over_the_proportions(ax: Any) -> None:
    fit = symhoa.fit("binomial", DOSES, formulas="y ~ dose + sex")
    fit.plot(ax, kind="curve")
    dose, chance = ax.lines[1].get_data()
    assert special.logit(chance) == pytest.approx(
        sum(fit.estimates[name] for name in ("p[Intercept]", "p[sex[T.m]]"))
        + fit.estimates["p[dose]"] * dose
    )
    assert legend(ax)[:2] == ["sex = f", "sex = m"]
    assert marked(ax, "o") == pytest.approx(np.c_[DOSES["dose"], np.array(DOSES["y"]) / 10])


def test_data_on_another_scale_are_not_drawn(ax: Any) -> None:
    fit = symhoa.fit("lognormal", {"y": HOURS, "x": range(10)}, formulas="y ~ x")
    assert "observed" not in legend(fit.plot(ax, kind="curve", interest="mu"))


def test_a_forest_leaves_out_the_intercept_and_the_scale(ax: Any) -> None:
    table = symhoa.fit("normal", DOSES, formulas="y ~ dose + sex").table(method="r")
    names = [label.get_text() for label in table.plot(ax).get_yticklabels()]
    assert sorted(names) == ["mu[dose]", "mu[sex[T.m]]"]
    assert marked(ax, "s")[:, 0] == pytest.approx(table.to_frame().loc[names, "estimate"])


def test_a_forest_of_studies(ax: Any) -> None:
    studies = {"trial": list("ABCD"), "y": [0.1, 0.9, 0.4, 1.6], "se": [0.1, 0.2, 0.3, 0.2]}
    fit = symhoa.fit("meta", studies)
    fit.plot(ax, kind="forest")
    assert [label.get_text() for label in ax.get_yticklabels()] == [
        *"ABCD",
        "mean",
        "effect in a new study",
    ]
    assert ax.lines[1].get_xdata() == pytest.approx(stats.norm.interval(0.95, 0.1, 0.1))
    corners = ax.patches[0].get_xy()[:, 0]
    assert [(corners.min(), corners.max())] == fit.interval("mu").pieces


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "survivor"}, "Did you mean 'survival'"),
        ({"kind": "curve"}, "no covariate"),
        ({"kind": "profile"}, "interest="),
        ({"kind": "survival", "interest": "k"}, "Only these kinds"),
    ],
)
def test_mistakes(lives: Any, ax: Any, options: dict[str, Any], message: str) -> None:
    with pytest.raises(symhoa.SpecError, match=message):
        lives.plot(ax, **options)


def test_the_page_opens_with_the_answer_and_describes_the_likelihood(tmp_path: Path) -> None:
    rows = {"hours": HOURS, "running": RUNNING, "<b>": [0, 1] * 5, "count": [1, 2] * 5}
    options: dict[str, Any] = {"weights": "count", "truncation": (5, None), "fixed": {"k": 2}}
    fit = symhoa.fit("weibull", rows, formulas="hours ~ `<b>`", censored="running", **options)
    page = fit.report(tmp_path / "fit.html", "b10", at={"<b>": 1}).read_text("utf-8")
    text = " ".join(unescape(re.sub(r"<[^>]*>", "", page.partition("<body>")[2])).split())
    lower = f"{fit.interval('b10', at={'<b>': 1}).lower:#.5g}"
    assert re.match(rf"The weibull [^.]* The estimate of b10 at <b> = 1 .{{50,70}}{lower}", text)
    assert page.index('alt="curve plot"') < page.index("<h2>")
    for part in (
        "9 are exact and 6 are right-censored",
        "above Ai = 5",
        "log link",
        "k is held at 2",
    ):
        assert part in text
    assert "stands for wi observations" in text and "<b>" not in page
