"""Use an installed symhoa, without extras, as a user would. Run this in an empty folder."""

import subprocess
import sys
from importlib import resources
from pathlib import Path

import symhoa

ROOT = Path(__file__).resolve().parents[1]
EXAMPLES = ROOT / "examples"
B10 = ["infer", "weibull", EXAMPLES / "data/bearings.csv", "-c", "y=revolutions", "-i", "b10"]
SCRIPT = Path(sys.executable).with_name("symhoa")


def expect(text: str, *command: str | Path, status: int = 0) -> None:
    done = subprocess.run(command, capture_output=True, encoding="utf-8")
    shown = done.stdout + done.stderr
    assert done.returncode == status and text in shown and "Traceback" not in shown, shown


package = Path(str(resources.files(symhoa)))
assert package.is_relative_to(sys.prefix), package
for source, target in [("symhoa", "."), ("generated", "generated"), ("templates", "templates")]:
    for file in (ROOT / source).rglob("*"):
        if file.suffix in (".py", ".toml", ".jinja", ".typed"):
            assert (package / target / file.relative_to(ROOT / source)).is_file(), file

expect(symhoa.__version__, sys.executable, "-m", "symhoa", "--version")
expect("(15.176, 39.906)", SCRIPT, *B10)
expect("symhoa[plot]", SCRIPT, *B10, "--plot", "b10.png", status=1)
expect("mine.toml", SCRIPT, "new", "mine", "--from", "weibull")
expect("(15.176, 39.906)", SCRIPT, "infer", "mine.toml", *B10[2:])
expect("(2.2960, 5.0654)", sys.executable, EXAMPLES / "own_model.py")
expect("0.03356", sys.executable, EXAMPLES / "gravity.py")
print(f"symhoa {symhoa.__version__} works as installed")
