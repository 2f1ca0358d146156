"""`check` tells a density that is sound, though unusual, from one with a missing constant."""

import pytest

import symhoa
from symhoa.api.loading import load_model
from symhoa.likelihood.checks.checking import contradictions, is_normalised


def model(response, parameters, density, **keys):
    return symhoa.Model(
        "m", response={"y": response}, parameters=parameters, density=density, **keys
    )


RATE = {"a": "positive"}
CURE = ("positive", RATE | {"p": "unit"}, "p*a*exp(-a*y)")
AT_INFINITY = {
    "cure": (CURE, {}),
    "cure with a cdf": (CURE, {"cdf": "p*(1 - exp(-a*y))"}),
    "gompertz": (("positive", RATE | {"b": "real"}, "a*exp(b*y - a/b*(exp(b*y) - 1))"), {}),
}
CUTS = (
    "Piecewise((expit(a), y = 0), (expit(b) - expit(a), y = 1), (1 - expit(b), y = 2), (0, True))"
)
SOUND = {
    "a pole": ("real", RATE, "a/2*abs(y)^(a - 1)*exp(-abs(y)^a)"),
    "cut points": ("count", {"a": "real", "b": "real"}, CUTS),
    "a slope": ([-1, 1], {"a": "real"}, "(1 + 3*a*y)/2"),
}
MISSING_FACTOR = {
    "rate": ("positive", RATE, "exp(-a*y)"),
    "cure, halved": (*CURE[:2], "p*a*exp(-a*y)/2"),
    "truncated": ("positive", {"m": "real"}, "exp(-(y - m)^2/2)/sqrt(2*pi)"),
    "a pole": (*SOUND["a pole"][:2], "abs(y)^(a - 1)*exp(-abs(y)^a)/2"),
}


@pytest.mark.parametrize("name", AT_INFINITY)
def test_mass_at_infinity_is_recognised(name):
    arguments, keys = AT_INFINITY[name]
    report = (one := model(*arguments, **keys)).check()
    assert report.passed and "mass at infinity" in report.findings[0][0]
    assert is_normalised(load_model(one)) and not contradictions(load_model(one))


@pytest.mark.parametrize("name", SOUND)
def test_no_false_alarm(name):
    report = (one := model(*SOUND[name])).check()
    assert report.passed and "infinity" not in str(report)
    assert not contradictions(load_model(one))


@pytest.mark.parametrize("name", MISSING_FACTOR)
def test_a_missing_factor_is_caught(name):
    one = model(*MISSING_FACTOR[name])
    assert not one.check().passed and not is_normalised(load_model(one))
    assert "changes with the parameters" in contradictions(load_model(one))[0]


def test_a_plain_constant_may_be_left_out_of_a_fit():
    one = load_model(model("positive", RATE, "a*exp(-a*y)/2"))
    assert not is_normalised(one) and not contradictions(one)


def test_a_cure_fraction_needs_censored_rows():
    with pytest.warns(symhoa.SymhoaWarning) as caught:
        symhoa.fit(model(*CURE), [1, 2, 4])
    assert any("no row is censored" in str(warning.message) for warning in caught)
