"""How the program behaves as a process, whatever the command."""

import os
import subprocess
import sys
from typing import Any

import pytest
from click.testing import CliRunner

import symhoa
from symhoa.cli import main
from symhoa.cli.advice import for_command_line


def test_version(run: Any) -> None:
    assert run("--version").stdout == f"symhoa {symhoa.__version__}\n"


@pytest.mark.parametrize("command", main.commands)
def test_help_has_examples(run: Any, command: str) -> None:
    assert f"Examples:\n    symhoa {command}" in run(f"{command} --help").stdout


@pytest.mark.usefixtures("run")
def test_infer_imports_only_what_it_needs() -> None:
    line = "-X importtime -m symhoa infer weibull bearings.csv -c y=revolutions -i b10"
    done = subprocess.run([sys.executable, *line.split()], capture_output=True, text=True)
    imported = {row.rpartition("|")[2].strip() for row in done.stderr.splitlines()}
    assert "(15.176, 39.906)" in done.stdout and "numpy" in imported
    assert not imported & {"sympy", "jinja2", "matplotlib", "pandas", "formulaic", "tqdm"}


def test_a_closed_pipe_is_silent() -> None:
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "symhoa", "models"]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


def test_ctrl_c(run: Any, monkeypatch: pytest.MonkeyPatch) -> None:
    def interrupted(*_: Any, **__: Any) -> None:
        raise KeyboardInterrupt

    monkeypatch.setattr(symhoa, "fit", interrupted)
    assert run("infer weibull bearings.csv", 130).stderr == "Interrupted.\n"


def test_greek_is_spelt_out_where_it_cannot_be_encoded() -> None:
    result = CliRunner(charset="ascii").invoke(main, ["show", "normal"], catch_exceptions=False)
    assert "V_i = (1, (y_i - mu_hat)/sigma_hat)" in result.stdout


@pytest.mark.parametrize(
    ("python", "shell"),
    [
        ("Use method='r'.", "Use --method r."),
        ('Write event="a b" (--event).', "Write --event 'a b'."),
        ("Give at={...} (--at), or start=.", "Give --at, or --start."),
        ("""Add columns={"y": "t", 'm': 1}.""", "Add -c y=t -c m=1."),
        ("No column 'seed=3'. See check().", "No column 'seed=3'. See `symhoa check`."),
    ],
)
def test_advice_names_options(python: str, shell: str) -> None:
    assert for_command_line(python) == shell
