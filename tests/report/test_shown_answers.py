"""What real fits print, where a number needs more than rounding."""

import pytest

import symhoa

COUNTS = [1, 4, 2, 0, 3]


def test_a_predicted_count_is_whole():
    prediction = symhoa.fit("poisson", COUNTS).predict(replicates=500)
    limits = [str(int(limit)) for limit in (prediction.lower, prediction.upper)]
    assert str(prediction).splitlines()[2].split() == ["2", *limits]


def test_a_fit_with_nothing_to_estimate_has_no_table():
    assert "estimate" not in str(symhoa.fit("poisson", COUNTS, fixed={"mu": 2}))


def test_a_failed_model_has_no_count_of_parameters():
    with pytest.warns(symhoa.SymhoaWarning, match="beta"):
        comparison = symhoa.compare(["normal", "beta"], COUNTS)
    assert str(comparison).splitlines()[3].split()[:2] == ["beta", "n/a"]


def test_a_kind_of_plot_in_place_of_the_axes():
    with pytest.raises(symhoa.SpecError, match=r"plot\(kind='survival'\)"):
        symhoa.fit("poisson", COUNTS).plot("survival")
