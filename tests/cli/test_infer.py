"""Pinned numbers are the library's own, to check how they are passed on and shown.

Their accuracy is tested in tests/inference.
"""

import json
import os
import re
from pathlib import Path
from typing import Any

import pytest
from scipy import stats

import symhoa
from symhoa import Fit

BEARINGS = "infer weibull bearings.csv -c y=revolutions"
SEPARATED = "x,y,m\n1,0,1\n2,0,1\n3,0,1\n4,1,1\n5,1,1\n6,1,1\n"
LOGISTIC = "infer binomial - -f 'logit(p) ~ x'"


def parsed(result: Any) -> dict[str, Any]:
    return json.loads(result.stdout, parse_constant=pytest.fail)


def limits(result: Any) -> tuple[float, float]:
    first = parsed(result)["intervals"][0]
    return first["lower"], first["upper"]


def test_rstar_has_r_and_wald_beside_it(run: Any) -> None:
    result = run(f"{BEARINGS} -i b10")
    assert result.stdout.endswith("(15.176, 39.906)  (16.288, 40.765)  (15.691, 40.447)\n")
    assert result.stderr == ""


def test_json_has_every_parameter_by_rstar_or_the_chosen_methods(run: Any) -> None:
    def listed(options: str) -> list[tuple[str, str]]:
        intervals = parsed(run(f"{BEARINGS} --json {options}"))["intervals"]
        return [(one["interest"], one["method"]) for one in intervals]

    assert listed("") == [("scale", "rstar"), ("k", "rstar")]
    assert listed("-i k --method score -m r") == [("k", "score"), ("k", "r")]


def test_values_pair_with_interests(run: Any) -> None:
    found = parsed(run(f"{BEARINGS} --value 80 --value 1 --alternative greater --json"))
    assert found["estimates"]["k"] == pytest.approx(2.1021, abs=1e-4)
    assert [one["pvalue"] for one in found["tests"]] == pytest.approx([0.4008, 1.311e-4], rel=1e-3)


def test_a_prior_and_a_level(run: Any) -> None:
    line = "infer exponential aircondit.csv --prior 1/mu --level 0.9 --json"
    exact = stats.invgamma(12, scale=1297).interval(0.9)
    assert limits(run(line)) == pytest.approx(exact, rel=2e-3)


def test_at_gives_the_parameters_there(run: Any) -> None:
    line = "infer normal calcium.csv -c y=cal -f 'mu ~ log(time)' --at time=2 --json"
    assert limits(run(line)) == pytest.approx((1.4930, 2.0605), abs=1e-4)


def test_the_options_of_a_fit_reach_it(run: Any, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setenv("SYMHOA_THREADS", "2")
    rows = "t;c;u;w;top\n1,5;0;;2;50\n2,5;1;4;1;50\n3;0;;1;60\n4,5;1;;3;60\n2;0;;1;70\n5;0;;2;70\n"
    Path("t.csv").write_text(rows, "utf-16")
    result = run(
        "infer student t.csv -c y=t --constant nu=4 --censored c --upper u --weights w "
        "--truncate-below -1 --truncate-above top --start mu=3 --threads 1 -m wald --json "
        "--delimiter ';' --decimal , --encoding utf-16"
    )
    roles: dict[str, Any] = {"censored": "c", "upper": "u", "weights": "w"}
    fit = symhoa.fit("student", "t.csv", {"y": "t"}, [], {"nu": 4}, truncation=(-1, "top"), **roles)
    assert parsed(result)["estimates"] == pytest.approx(fit.estimates)
    assert os.environ["SYMHOA_THREADS"] == "1"


def test_continuity_gives_the_exact_poisson_interval(run: Any) -> None:
    exact = stats.gamma.ppf(0.025, 12) / 3, stats.gamma.ppf(0.975, 13) / 3
    for option in ("--continuity", "--lattice-step 1"):
        result = run(f"infer poisson - {option} --json", input="3\n4\n5\n")
        assert limits(result) == pytest.approx(exact, rel=2e-3)


def test_an_infinite_maximum_is_refused_once_with_the_remedy(run: Any) -> None:
    result = run(f"{LOGISTIC} -m rstar", 1, SEPARATED)
    assert result.stdout == ""
    assert len(result.stderr.splitlines()) == 1 and "--method r" in result.stderr


def test_warnings_come_once_and_name_their_answer(run: Any) -> None:
    result = run(f"{LOGISTIC} --method r", input=SEPARATED)
    assert "(0.73530, inf) !" in result.stdout and "Warning" not in result.stdout
    lines = result.stderr.splitlines()
    assert len(lines) == len(set(lines)) and all(line.startswith("Warning: ") for line in lines)
    assert "Warning: p[x] by r: The upper limit is never reached" in result.stderr
    assert limits(run(f"{LOGISTIC} -m r -i p[x] --json", input=SEPARATED))[1] == "inf"


def test_one_failure_spares_the_other_interests(run: Any, monkeypatch: pytest.MonkeyPatch) -> None:
    interval = Fit.interval

    def failing(fit: Fit, name: str, *arguments: Any, **options: Any) -> Any:
        if name == "scale":
            raise symhoa.FitError("It did not converge.")
        return interval(fit, name, *arguments, **options)

    monkeypatch.setattr(Fit, "interval", failing)
    result = run(BEARINGS, 1)
    assert "(1.4307, 2.7080)" in result.stdout
    assert result.stderr == "Error: No answer for scale. It did not converge.\n"


def test_curves_as_numbers(run: Any) -> None:
    found = parsed(run(f"{BEARINGS} -i k --curve profile --curve residuals --json"))
    assert found["profile"][0]["modified_estimate"] == pytest.approx(2.0507, abs=1e-4)
    assert len(found["residuals"][0]["values"]) == 23


def test_plots_of_the_chosen_kinds(run: Any) -> None:
    run(f"{BEARINGS} --plot out/p.svg --kind contour --kind residuals")
    picture = Path("out/p.svg").read_text()
    assert "Likelihood regions" in picture and "Quantile plot" in picture
    assert "Significance" not in picture


def test_the_report_is_one_page_with_everything(run: Any) -> None:
    Path("<b>.csv").write_bytes(Path("bearings.csv").read_bytes())
    run("infer weibull '<b>.csv' -c y=revolutions -i b10 --value 20 --report out.html")
    page = Path("out.html").read_text("utf-8")
    for part in ("(15.176, 39.906)", "0.2586", "<math", "Observed information", "&lt;b&gt;.csv"):
        assert part in page
    assert f"symhoa {symhoa.__version__}" in page
    assert re.findall(r'src="([^,]*)', page) == ["data:image/svg+xml;base64"] * 4
    assert not re.search(r"<script|<link|href=|url\(|https?:", page)


def test_a_report_says_which_plots_it_lacks(run: Any) -> None:
    run("infer poisson - -m r --kind significance --report out.html", input="0\n0\n0\n")
    page = Path("out.html").read_text("utf-8")
    assert "(0, 0.64024)" in page and "There is no significance plot for mu" in page


def test_an_input_is_never_overwritten(run: Any) -> None:
    os.link("bearings.csv", "alias.png")
    for option in ("--plot alias.png", "--report ./bearings.csv"):
        assert "would overwrite an input" in run(f"{BEARINGS} {option}", 1).stderr
    assert Path("bearings.csv").read_text().startswith("revolutions")


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("infer weibul bearings.csv", 1, "Did you mean 'weibull'?"),
        ("infer weibull absent.csv", 1, "Cannot read 'absent.csv'"),
        ("infer weibull poisons.csv", 1, "-c y="),
        (f"{BEARINGS} -m rstr", 1, "Did you mean 'rstar'?"),
        (f"{BEARINGS} --level 95", 1, "between 0 and 1"),
        (f"{BEARINGS} --sheet 2", 1, "--sheet"),
        (f"{BEARINGS} --plot p.doc", 1, ".png, .svg, .pdf"),
        (f"{BEARINGS} -c k", 2, "write NAME=COLUMN"),
        (f"{BEARINGS} -c y=other", 2, "given twice"),
        (f"{BEARINGS} --start k=big", 2, "not a valid float"),
        (f"{BEARINGS} --kind profile", 2, "without --plot"),
        (f"{BEARINGS} -i k --value 1 --value 2", 2, "one for each interest"),
        (f"{BEARINGS} -i k --curve contour", 2, "exactly two interests"),
    ],
)
def test_mistakes(run: Any, line: str, status: int, message: str) -> None:
    result = run(line, status)
    assert result.stdout == "" and message in result.stderr.splitlines()[-1]


def test_first_guesses_are_told_what_to_type(run):
    assert "Did you mean 'infer'?" in run("fit weibull bearings.csv", 2).stderr
    assert "Put it first" in run("infer bearings.csv weibull", 2).stderr
    assert "with -c y=COLUMN." in run("infer weibull motors.csv", 1).stderr
