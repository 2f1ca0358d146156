"""Pinned numbers are the library's own, to check how they are passed on and shown.

Their accuracy is tested in tests/inference.
"""

import json
import pickle
import subprocess
import sys
from dataclasses import replace
from html import unescape
from math import inf, nan
from typing import Any

import numpy as np
import pytest

from symhoa.report.results import MonteCarlo, Test

HOSTILE = "<script>$a_b$\x1b[2J</script>"


def test_an_interval_prints_as_a_table(made: dict[str, Any]) -> None:
    assert str(made["interval"]).splitlines() == [
        "95% confidence interval for b10, by r*",
        "  estimate  std. error          interval",
        "    28.069       6.315  (15.176, 39.906)",
    ]


def test_a_fit_shows_its_summary(bearings: Any) -> None:
    assert "  k            2.1021      0.3287" in repr(bearings)
    assert ">81.878</td>" in bearings._repr_html_()
    assert bearings.to_frame().loc["k", "estimate"] == pytest.approx(2.1021, abs=1e-4)


def test_text_and_html_hold_the_same_words(made: dict[str, Any]) -> None:
    for result in made.values():
        html = unescape(result._repr_html_())
        assert [word for word in repr(result).split() if word not in html] == []


def test_every_result_survives_pickle_and_strict_json(made: dict[str, Any]) -> None:
    for result in made.values():
        copy = pickle.loads(pickle.dumps(result))
        assert (repr(copy), copy.to_json()) == (repr(result), result.to_json())
        parsed = json.loads(result.to_json(), parse_constant=pytest.fail)
        assert parsed.keys() == result.to_dict().keys()


def test_json_tells_infinite_from_missing(made: dict[str, Any]) -> None:
    result = replace(made["interval"], lower=-inf, upper=inf, standard_error=nan)
    parsed = json.loads(result.to_json())
    assert (parsed["lower"], parsed["upper"], parsed["standard_error"]) == ("-inf", "inf", None)
    assert result.to_dict()["upper"] == inf


def test_private_fields_stay_private(made: dict[str, Any]) -> None:
    result = made["singular"]
    assert "structure" not in (repr(result) + result._repr_html_() + result.to_json()).lower()
    assert result.to_dict()["names"] == ["0", "1", "2"]


def test_frames_leave_nothing_out(made: dict[str, Any]) -> None:
    rows = {name: len(result.to_frame()) for name, result in made.items()}
    assert (rows["interval"], rows["intervals"], rows["tests"], rows["joints"]) == (1, *[100] * 3)
    assert (rows["residuals"], rows["check"], rows["calibration"]) == (23, 3, 44)
    assert made["interval"].to_frame().loc[0, "pieces"] == made["interval"].pieces
    assert made["joint"].to_frame().loc[0, "p_directional"] == pytest.approx(0.0336, abs=1e-4)
    assert list(made["contour"].to_frame()) == ["scale", "k", "profile", "modified"]
    batch = made["summaries"]
    assert batch.to_frame().loc[(7, "sigma"), "estimate"] == batch.estimates["sigma"][7]


def test_long_tables_are_elided(made: dict[str, Any]) -> None:
    names = {f"mu[g[{k}]]": 1.0 for k in range(2000)}
    text = repr(replace(made["summary"], estimates=names, standard_errors=names))
    assert len(text.splitlines()) == 19
    assert "(1,985 more)" in text and "mu[g[1999]]" in text
    assert "(85 more)" in repr(made["intervals"])


def test_open_ends_and_pieces_are_said(made: dict[str, Any]) -> None:
    batch = made["intervals"]
    pieces = [[(-inf, -1.0), (2.0, inf)], *batch.pieces[1:]]
    text = repr(replace(batch, pieces=pieces, upper=np.r_[inf, batch.upper[1:]]))
    assert "(-inf, -1.0000) and (2.0000, inf)" in text
    assert "1 of the sets have an open end" in text and "1 of the sets have several pieces" in text


def test_warnings_and_notes_are_shown_as_text(made: dict[str, Any]) -> None:
    result = replace(made["test"], interest=HOSTILE, warnings=(HOSTILE,), notes=("Mind this.",))
    assert repr(result).endswith("Warning: <script>$a_b$\\x1b[2J</script>\nNote: Mind this.")
    html = result._repr_html_()
    assert "<script" not in html and "$a_b$" not in html and "\x1b" not in html + repr(result)


def test_calibration_shows_both_tails(made: dict[str, Any]) -> None:
    study = made["calibration"]
    rates = dict(zip(study.levels.tolist(), study.rates["rstar"]))
    row = next(line for line in repr(study).splitlines() if line.startswith("  r* ")).split()
    assert float(row[3]) == pytest.approx(100 * rates[0.025])
    assert float(row[9]) == pytest.approx(100 * (1 - rates[0.975]))


def test_pytest_does_not_collect_the_result() -> None:
    assert Test.__test__ is False


def test_results_import_nothing_heavy() -> None:
    heavy = "sympy", "pandas", "matplotlib", "jinja2", "symhoa.api", "symhoa.inference"
    code = f"import sys, symhoa.report.analysis; assert not sys.modules.keys() & {heavy}"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_simulated_limit_has_only_the_digits_of_its_error(made: dict[str, Any]) -> None:
    simulation = MonteCarlo(replicates=2000, seed=5, failed=3, error=(0, 0.27), convention="mid-p")
    result = replace(made["interval"], upper_method="bootstrap", bootstrap=simulation)
    text = " ".join(str(result).split())
    assert "by r* (lower limit) and the bootstrap (upper limit)" in text
    assert "(15.176, 39.9)" in text and "error 0.3 in the upper limit" in text
    assert "2,000 replicates with seed 5; 3 failed. Tail convention: mid-p" in text
    assert json.loads(result.to_json())["bootstrap"]["error"] == [0, 0.27]
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)


def test_one_sided_and_missing_limits_are_said(made: dict[str, Any], bearings: Any) -> None:
    bound = str(bearings.interval("b10", alternative="greater"))
    assert bound.startswith("95% lower confidence bound for b10") and "open" not in bound
    lost = replace(made["interval"], upper=nan, pieces=[(15.0, nan)], upper_status="failed")
    assert str(lost).endswith("(15.000, n/a)\nThe upper limit was not found (failed).")


def test_a_fit_says_what_was_fitted(made: dict[str, Any]) -> None:
    rows = {"exact": 17, "right-censored": 23, "left-censored": 0}
    fit = replace(
        made["summary"], rows=rows, links={"scale": "log"}, fixed={"k": 2}, groups={"g": 6}
    )
    assert str(fit).splitlines()[1:5] == [
        "links: log for scale",
        "fixed: k = 2",
        "groups: 6 of g",
        "rows: 17 exact; 23 right-censored",
    ]
