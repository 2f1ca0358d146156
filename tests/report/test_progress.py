import io
import sys
import threading

import pytest

from symhoa.report import progress as module
from symhoa.report.progress import progress


class Terminal(io.StringIO):
    def __init__(self) -> None:
        super().__init__()
        self.written = threading.Event()

    def isatty(self) -> bool:
        return True

    def flush(self) -> None:
        self.written.set()


def test_quick_work_and_pipes_stay_silent(monkeypatch: pytest.MonkeyPatch) -> None:
    for stream, patience in [(Terminal(), 3600), (io.StringIO(), 0)]:
        monkeypatch.setattr(sys, "stderr", stream)
        monkeypatch.setattr(module, "_PATIENCE", patience)
        with progress("Fitting"):
            pass
        assert stream.getvalue() == ""


def test_slow_work_shows_one_line_and_clears_it(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    monkeypatch.setattr(module, "_PATIENCE", 0)
    with progress("Fitting"):
        assert terminal.written.wait(60)
        with progress("Replicates", 40) as advance:
            advance(10)
            while "10/40" not in terminal.getvalue():
                terminal.written.clear()
                assert terminal.written.wait(60)
    shown = terminal.getvalue()
    assert shown.startswith("\rFitting: 00:") and shown.endswith(" \r") and "\n" not in shown


def test_a_wish_overrides_the_terminal(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(module, "_PATIENCE", 0)
    for stream, shown in [(io.StringIO(), True), (Terminal(), False)]:
        monkeypatch.setattr(sys, "stderr", stream)
        with progress("Replicates", 40, shown), progress("Fitting"):
            pass
        assert ("0/40" in stream.getvalue()) == shown
