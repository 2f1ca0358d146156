"""What the numerical checks of a spec found."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from symhoa.report.base import Result
from symhoa.report.display import View
from symhoa.report.tables import frame

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Check(Result):
    """Numerical checks of a spec.

    Attributes
    ----------
    model : str
    findings : list of (str, bool, str)
        For each check, its name, whether it passed, and what was found.

    Examples
    --------
    >>> symhoa.load_spec("exponential").check().passed
    True
    """

    model: str
    findings: list[tuple[str, bool, str]] = field(default_factory=list)

    @property
    def passed(self) -> bool:
        """Whether every check passed."""
        return all(passed for _, passed, _ in self.findings)

    def _view(self) -> View:
        title = f"Model {self.model} {'passes' if self.passed else 'fails'} its checks"
        lines = [
            f"{'ok' if ok else 'FAILED'}: {name}: {found}" for name, ok, found in self.findings
        ]
        return View(title, lines)

    def _frame(self) -> pd.DataFrame:
        names = ("check", "passed", "detail")
        return frame({name: [found[j] for found in self.findings] for j, name in enumerate(names)})
