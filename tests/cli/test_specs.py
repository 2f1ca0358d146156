import json
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path
from typing import Any

import pytest

from symhoa import catalogue
from symhoa.compiler.spec.record import read_file


def test_models_lists_the_catalogue(run: Any) -> None:
    assert "  parameters  scale, k\n" in run("models").stdout
    assert [one["name"] for one in json.loads(run("models --json").stdout)] == [*catalogue.specs()]


def test_a_new_spec_is_its_origin_under_another_name(run: Any) -> None:
    for origin, path in catalogue.specs().items():
        run(f"new mine --from {origin} -o specs/{origin}.toml")
        assert read_file(f"specs/{origin}.toml") == replace(read_file(path), name="mine")


def test_new_has_defaults_and_never_overwrites(run: Any) -> None:
    assert "catalogue's normal model" in run("new mine -o -").stdout
    assert run("new gamma").stdout == "Wrote gamma.toml\n"
    assert list(read_file("gamma.toml").parameters) == ["mu", "beta"]
    Path("gamma.toml").write_text("mine")
    assert "left alone" in run("new gamma", 1).stderr
    assert Path("gamma.toml").read_text() == "mine"
    assert "name" in run("new ../escape", 1).stderr
    assert "Did you mean 'gamma'?" in run("new mine --from gama", 1).stderr


def test_check_fails_on_a_wrong_pivot(run: Any) -> None:
    text = run("new weibull -o -").stdout
    Path("wrong.toml").write_text(text.replace('pivot = "h"', 'pivot = "k*y/scale"'))
    assert "passes its checks" in run("check weibull").stdout
    assert "FAILED: the pivot's distribution" in run("check wrong.toml", 1).stdout


def test_show_has_the_model_and_its_formulas(run: Any) -> None:
    text = run("show normal").stdout
    assert text.startswith("Model normal") and "Canonical parameter" in text
    assert run("show normal --format markdown").stdout.startswith("### Model normal")
    fragment = run("show normal --format latex --fragment").stdout
    assert "\\begin{align*}" in fragment and "document" not in fragment


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_compiles(run: Any) -> None:
    document = run("show normal --format latex").stdout
    assert (
        document.index("Distribution") < document.index("Score") < document.index("end{document}")
    )
    Path("normal.tex").write_text(document)
    subprocess.run(["pdflatex", "-halt-on-error", "normal.tex"], check=True, capture_output=True)


def test_generate_and_check(run: Any) -> None:
    both = "generate poisson exponential -o out"
    assert run(f"{both} --check", 1).stderr.count(".py is missing") == 2
    assert not Path("out").exists()
    assert run(both).stdout.split() == [
        str(Path("out/poisson.py")),
        str(Path("out/exponential.py")),
    ]
    run(f"{both} --check")
    stale = Path("out/poisson.py").read_text("utf-8") + "# edited\n"
    Path("out/poisson.py").write_text(stale, "utf-8")
    errors = run(f"{both} --check", 1).stderr
    assert "poisson.py is stale" in errors and "exponential" not in errors
    assert Path("out/poisson.py").read_text("utf-8") == stale


def test_two_models_cannot_share_a_module(run: Any) -> None:
    run("new poisson --from exponential")
    assert "Two different models" in run("generate poisson poisson.toml -o out", 1).stderr
