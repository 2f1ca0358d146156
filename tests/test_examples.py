"""The example scripts run from any folder, without a warning, and print the known answers."""

import runpy
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"
#: These pin what the scripts print. The methods behind them are tested against independent values
#: elsewhere.
ANSWERS = {
    "cluster_trial": ["0.04174", "(0.070401, 0.85228)"],
    "cure_fraction": ["(0.20440, 0.65318)"],
    "four_parameter_logistic": ["(2.6527, 3.4736)"],
    "meta_analysis": ["(0.32451, 0.71844)", "0.01156"],
    "ordinal": ["(0.042275, 0.99920)"],
    "bearing_life": ["(15.176, 39.906)"],
    "box_cox": ["0.5063", "(-1.1671, -0.33246)"],
    "coefficient_of_variation": ["(0.026507, 0.12509)"],
    "gravity": ["0.03356"],
    "own_model": ["passes its checks", "(2.2960, 5.0654)"],
    "return_level": ["(4.4904, 5.2607)", "(4.5031, 5.3072)"],
}


@pytest.mark.parametrize("script", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.stem)
def test_script(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(script), run_name="__main__")
    printed = capsys.readouterr().out
    for answer in ANSWERS[script.stem]:
        assert answer in printed


def test_every_data_set_is_credited():
    credits = (EXAMPLES / "data" / "README.md").read_text("utf-8")
    assert [path.name for path in EXAMPLES.glob("data/*.csv") if path.name not in credits] == []
