import shlex
import shutil
from collections.abc import Callable
from pathlib import Path

import pytest
from click.testing import CliRunner, Result

from symhoa.cli import main

DATA = Path(__file__).parents[2] / "examples" / "data"


@pytest.fixture
def run(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> Callable[..., Result]:
    """Run a command line in a folder that holds the example data, and check its exit status."""
    shutil.copytree(DATA, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)

    def invoke(line: str, status: int = 0, input: str | bytes | None = None) -> Result:
        result = CliRunner().invoke(main, shlex.split(line), input, catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return invoke
