"""Each command gives the numbers of the Python method that it stands for."""

import json
import os
from pathlib import Path
from typing import Any

import click
import numpy as np
import pytest

import symhoa
from symhoa.cli import main
from symhoa.cli.options import grid

CALCIUM = "normal calcium.csv -f 'cal ~ log(time)'"
POISONS = "normal poisons.csv -f 'time ~ C(poison)'"
LIVES = "t,status,low\n3,2,1\n5,2,0\n8,1,0\n9,2,0\n14,2,0\n17,1,0\n21,2,0\n"


def calcium() -> Any:
    return symhoa.fit("normal", "calcium.csv", formulas="cal ~ log(time)")


def poisons() -> Any:
    return symhoa.fit("normal", "poisons.csv", formulas="time ~ C(poison)")


def gears() -> Any:
    return symhoa.fit("normal", "gear.csv", formulas="diameter ~ 1 + (1 | batch)")


@pytest.mark.parametrize(
    ("line", "ask", "field"),
    [
        (f"table {CALCIUM} --level 0.9 -m r", lambda: calcium().table(0.9, "r"), "lower"),
        (f"drop1 {POISONS}", lambda: poisons().drop1(), "p_directional"),
        (f"contrasts {POISONS} poison", lambda: poisons().contrasts("poison"), "adjusted"),
        (
            f"curve {CALCIUM} mu --at time=1:3:3 --alternative less",
            lambda: calcium().curve("mu", {"time": [1, 2, 3]}, alternative="less"),
            "upper",
        ),
        (f"solve {CALCIUM} 'mu = 3' time", lambda: calcium().solve("mu = 3", "time"), "lower"),
        (
            f"predict {CALCIUM} --at time=2,5 --replicates 200",
            lambda: calcium().predict({"time": [2, 5]}, replicates=200),
            "upper",
        ),
        (
            "random-effects normal gear.csv -f 'diameter ~ 1 + (1 | batch)'",
            lambda: gears().random_effects(),
            "estimate",
        ),
        (
            "compare weibull gamma bearings.csv",
            lambda: symhoa.compare(["weibull", "gamma"], "bearings.csv"),
            "aicc",
        ),
    ],
)
def test_a_command_is_its_method(run: Any, line: str, ask: Any, field: str) -> None:
    found, expected = json.loads(run(f"{line} --json").stdout), ask()
    assert found[field] == pytest.approx(getattr(expected, field), rel=1e-9, abs=0)
    assert run(line).stdout.endswith(f"{expected}\n")


def test_values_are_crossed_and_drawn(run: Any) -> None:
    line = f"curve {POISONS} 'survival(t)' --at t=0.2,0.4,0.6 --at poison=1,3 --plot s.svg --json"
    found = json.loads(run(line).stdout)
    assert (found["along"], np.shape(found["estimate"])) == ("t", (2, 3))
    assert "poison = 3" in Path("s.svg").read_text("utf-8")


def test_grids() -> None:
    assert grid("1:100:3:log") == pytest.approx([1, 10, 100])
    assert (grid("-1:1:3"), grid("2"), grid('a:b, "c,d"')) == ([-1, 0, 1], [2], ["a:b", "c,d"])
    for text in ("1:5", "1:5:0.5", "1:5:1", "0:5:3:log", "1:inf:3", "1:5:1e12"):
        with pytest.raises(click.BadParameter):
            grid(text)


def test_flags_conditions_and_fixed_values(run: Any) -> None:
    options = "-f 't ~ 1' --event 'status == 2' --left-censored low --fixed k=2 -m r --json"
    found = json.loads(run(f"infer weibull - {options}", input=LIVES).stdout)
    assert found["fixed"] == {"k": 2}
    assert [found["rows"][kind] for kind in ("exact", "right-censored", "left-censored")] == [
        4,
        2,
        1,
    ]


def test_an_equation_with_its_parameters(run: Any) -> None:
    line = "infer normal calcium.csv -c y=cal -f 'mu = a + b*log(time)' -p a=real -p b=0,10 -i b"
    (found,) = json.loads(run(f"{line} --json").stdout)["intervals"]
    assert found["lower"] == pytest.approx(calcium().interval("mu[log(time)]").lower, rel=1e-5)


def test_a_correlation_within_clusters_is_a_random_intercept(run: Any) -> None:
    line = "infer normal gear.csv -c y=diameter --correlation rho -p rho=unit --cluster batch"
    found = json.loads(run(f"{line} -i mu -m wald --json").stdout)
    assert found["loglik"] == pytest.approx(gears().loglik)


def test_one_value_for_all_passes_over_a_scale(run: Any) -> None:
    found = json.loads(run(f"infer {CALCIUM} --value 0 --json").stdout)
    assert [test["interest"] for test in found["tests"]] == ["mu[Intercept]", "mu[log(time)]"]
    assert (list(found["untested"]), found["failures"]) == (["sigma"], {})
    named = run(f"infer {CALCIUM} -i sigma -i mu[Intercept] --value 0", 1)
    assert "mu[Intercept] = 0" in named.stdout and "No answer for sigma" in named.stderr


def test_a_one_sided_bound_is_a_limit_at_twice_the_tail(run: Any) -> None:
    line = "infer weibull bearings.csv -i b10 --json"
    (bound,) = json.loads(run(f"{line} --alternative greater").stdout)["intervals"]
    (interval,) = json.loads(run(f"{line} --level 0.9").stdout)["intervals"]
    assert (bound["lower"], bound["upper"]) == (pytest.approx(interval["lower"]), "inf")


def test_the_bootstrap_takes_over_and_says_so(run: Any) -> None:
    line = "infer poisson - --replicates 400 --seed 7"
    text = " ".join(run(line, input="0\n0\n0\n0\n").stdout.split())
    assert "400 replicates with seed 7" in text and "Tail convention" in text


def test_home_is_expanded(run: Any, monkeypatch: pytest.MonkeyPatch) -> None:
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, os.getcwd())
    run("new mine --from exponential -o ~/mine.toml")
    assert "left alone" in run("new mine -o ~/mine.toml", 1).stderr
    assert "mine.py is missing" in run("generate ~/min*.toml -o ~/out --check", 1).stderr
    os.link("bearings.csv", "alias.png")
    assert "overwrite" in run("infer weibull ~/bearings.csv --plot ~/alias.png", 1).stderr
    assert not Path("~").exists()


def test_click_expands_no_wildcards(monkeypatch: pytest.MonkeyPatch) -> None:
    settings: dict[str, Any] = {}
    monkeypatch.setattr(click.Group, "main", lambda _, **given: settings.update(given))
    main()
    assert settings["windows_expand_args"] is False
