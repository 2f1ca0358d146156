"""The curves of a fit that ``symhoa infer`` can tabulate and plot."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import click

from symhoa.cli.console import warn
from symhoa.cli.outputs import Panel
from symhoa.cli.questions import Questions, quietly
from symhoa.errors import FitError

if TYPE_CHECKING:
    from symhoa.api.fits import Fit

TABLES = ("significance", "profile", "contour", "residuals")
PLOTS = ("significance", "correction", "profile", "contour", "residuals")
_MOST_PLOTTED = 12


class Curves:
    """Each curve is computed once, however many outputs use it."""

    def __init__(self, fit: Fit, questions: Questions, at: dict[str, str]) -> None:
        self.fit, self.questions, self.at = fit, questions, at
        self.names = list(dict.fromkeys(questions.names(fit, at)))
        self._known: dict[tuple[str, str], Any] = {}

    def subjects(self, kind: str) -> list[str]:
        """What a kind of curve is drawn for: each interest, or the fit as a whole."""
        if kind == "contour" and len(self.names) != 2:
            raise click.UsageError("A contour needs exactly two interests. Name each with -i.")
        return ["the fit"] if kind in ("contour", "residuals") else self.names

    def plotted(self, kinds: Sequence[str]) -> list[tuple[str, str]]:
        """The kind and the subject of each panel."""
        if any(len(self.subjects(kind)) > _MOST_PLOTTED for kind in kinds):
            warn([f"Only the first {_MOST_PLOTTED} interests are plotted. Choose others with -i."])
        if self.questions.corrected and "significance" in kinds:
            warn(["The significance function is plotted without the continuity correction."])
        return [
            (k, name) for k in dict.fromkeys(kinds) for name in self.subjects(k)[:_MOST_PLOTTED]
        ]

    def panel(self, kind: str, subject: str) -> Panel:
        if kind == "correction":
            return self.result("significance", subject).plot_correction
        plot = self.result(kind, subject).plot
        return partial(plot, level=self.questions.level) if kind == "significance" else plot

    def result(self, kind: str, subject: str) -> Any:
        if (kind, subject) not in self._known:
            try:
                with quietly():
                    self._known[kind, subject] = result = self._compute(kind, subject)
            except FitError as error:
                raise FitError(f"There is no {kind} curve for {subject}. {error}") from None
            warn(f"The {kind} curve for {subject}: {message}" for message in result.warnings)
        return self._known[kind, subject]

    def _compute(self, kind: str, subject: str) -> Any:
        if kind == "significance":
            return self.fit.significance(subject, at=self.at, prior=self.questions.prior)
        if kind == "residuals":
            return self.fit.residuals()
        return self.fit.profile(self.names if kind == "contour" else subject, at=self.at)
