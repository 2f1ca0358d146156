"""Likely mistakes get a warning with the call that was meant, and sound calls get none."""

import warnings

import numpy as np
import pytest

import symhoa

LIFE = {"y": [3, 5, 6, 8, 9, 11, 14, 20], "x": [1, 2, 3, 4, 1, 2, 3, 4], "g": list("aabbaabb")}
FLAGS = [1, 1, 0, 1, 0, 1, 1, 0]


def said(model, data, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        symhoa.fit(model, data, **options)
    return " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("option", "name", "meant"),
    [
        ("censored", "Failed", 'event="Failed"'),
        ("censored", "is dead", 'event="is dead"'),
        ("censored", "uncensored", 'event="uncensored"'),
        ("censored", "belowLOD", 'left_censored="belowLOD"'),
        ("censored", "detected", 'left_censored="detected == False"'),
        ("event", "is_censored", 'censored="is_censored"'),
        ("event", "nd", 'left_censored="nd"'),
        ("left_censored", "detected", 'left_censored="detected == False"'),
    ],
)
def test_a_flag_named_for_another_role(option, name, meant):
    data = LIFE | {name: FLAGS}
    assert meant in said("weibull", data, **{option: name})
    assert not said("weibull", data, **{option: f"`{name}` == True"})


@pytest.mark.parametrize(
    ("option", "names"),
    [
        ("censored", "censored running not_failed event_free end"),
        ("event", "failed not_censored detected"),
        ("left_censored", "censored not_detected nd"),
    ],
)
def test_a_flag_named_for_its_role(option, names):
    for name in names.split():
        assert not said("weibull", LIFE | {name: FLAGS}, **{option: name})


def test_variances_given_as_standard_errors():
    studies = LIFE | {"vi": LIFE["x"], "sei": LIFE["x"]}
    assert "named like a variance" in said("meta", studies, columns={"se": "vi"})
    assert not said("meta", studies, columns={"se": "sei"})


def test_a_link_is_suggested_only_where_it_changes_the_fit():
    assert '"log(scale) ~ x"' in said("weibull", LIFE, formulas="scale ~ x")
    for formula in ("identity(scale) ~ x", "log(scale) ~ x", "scale ~ g", "scale ~ I(x > 2)"):
        assert not said("weibull", LIFE, formulas=formula)
    assert not said("normal", LIFE, formulas="mu ~ x")


def test_a_continuous_model_for_binary_data():
    assert '"logit(p) ~ x"' in said("logistic", LIFE | {"y": FLAGS}, formulas="mu ~ x")
    assert not said("binomial", LIFE | {"y": FLAGS}, formulas="logit(p) ~ x")


def test_weights_that_are_no_frequencies():
    assert "count as 20 observations" in said("normal", LIFE | {"w": [2.5] * 8}, weights="w")
    assert not said("normal", LIFE | {"w": np.full(8, 0.1 * 3 * 10)}, weights="w")


def test_flagged_rows_with_equal_bounds():
    data = LIFE | {"c": FLAGS, "to": LIFE["y"]}
    assert "5 rows are flagged" in said("weibull", data, censored="c", upper="to")
    assert not said("weibull", data, upper="to")
