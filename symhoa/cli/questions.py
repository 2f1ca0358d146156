"""What ``symhoa infer`` asks of a fit."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import click

from symhoa.cli.inputs import METHODS
from symhoa.cli.options import option, refuse_without
from symhoa.errors import FitError, SymhoaWarning

if TYPE_CHECKING:
    from symhoa.api.fits import Fit
    from symhoa.report.analysis import Analysis

T = TypeVar("T")

_BESIDE_RSTAR = ("r", "wald")
#: More interests than this take long enough for a progress bar.
_QUICK = 20


@dataclass(frozen=True)
class Questions:
    interests: tuple[str, ...] = option(
        "-i",
        "--interest",
        metavar="INTEREST",
        multiple=True,
        help="A named interest, or an expression in the parameters. Default: every parameter.",
    )
    level: float = option(
        "--level", metavar="L", default=0.95, help="The level of the intervals. Default: 0.95."
    )
    values: tuple[float, ...] = option(
        "--value",
        metavar="V",
        type=float,
        multiple=True,
        help="Also test interest = V. Give one value for all the interests, or one for each.",
    )
    alternative: str | None = option(
        "--alternative",
        type=click.Choice(["two-sided", "less", "greater"]),
        help="Of the tests. Default: two-sided.",
    )
    methods: tuple[str, ...] = option(
        "-m",
        "--method",
        metavar="METHOD",
        multiple=True,
        help=f"{METHODS}. Default: rstar, with r and wald beside it in tables.",
    )
    prior: str | None = option(
        "--prior", metavar="DENSITY", help="A prior for the parameters, such as 1/sigma."
    )
    continuity: bool = option(
        "--continuity", is_flag=True, help="Correct for the lattice on which counts lie."
    )
    step: float | None = option(
        "--lattice-step",
        metavar="STEP",
        type=float,
        help="The same, with this step of the lattice.",
    )

    def __post_init__(self) -> None:
        refuse_without("--value", self.values, alternative=self.alternative)

    @property
    def chosen(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.methods)) or ("rstar",)

    @property
    def corrected(self) -> bool:
        return self.continuity or self.step is not None

    def names(self, fit: Fit, at: dict[str, str]) -> list[str]:
        """By default the coefficients, or ``at`` some covariates the parameters that they make."""
        every = (name.partition("[")[0] if at else name for name in fit.estimates)
        return list(self.interests or dict.fromkeys(every))

    def answer(self, fit: Fit, at: dict[str, str], compare: bool) -> Analysis:
        """The intervals and tests; ``compare`` puts first-order ones beside the default r*."""
        plain = not (self.methods or self.corrected or self.prior)
        beside = _BESIDE_RSTAR if compare and plain else ()
        with quietly():
            found = self._answer(fit, at, beside)
            # Profiling may have found a higher maximum, which makes the earlier answers stale.
            return found if fit.loglik == found.summary.loglik else self._answer(fit, at, beside)

    def _answer(self, fit: Fit, at: dict[str, str], beside: tuple[str, ...]) -> Analysis:
        from symhoa.report.analysis import Analysis

        found = Analysis(fit.summary(), (*self.chosen, *beside))
        continuity = self.continuity if self.step is None else self.step
        shared: dict[str, Any] = {"at": at, "prior": self.prior, "continuity": continuity}
        with _progress(self._hypotheses(self.names(fit, at))) as hypotheses:
            for name, value in hypotheses:
                for method in found.methods:
                    # A method that nobody asked for may fail without spoiling the run.
                    failures = found.failures if method in self.chosen else {}
                    ask = partial(fit.interval, name, self.level, method, **shared)
                    found.intervals += _attempt(ask, name, failures)
                    if value is not None:
                        side = self.alternative or "two-sided"
                        test = partial(fit.test, name, value, side, method, **shared)
                        found.tests += _attempt(test, name, failures)
        return found

    def _hypotheses(self, names: list[str]) -> list[tuple[str, float | None]]:
        if len(self.values) not in (0, 1, len(names)):
            raise click.UsageError(f"Give one --value, or one for each interest ({len(names)}).")
        values: tuple[float | None, ...] = self.values or (None,)
        return list(dict.fromkeys(zip(names, values * len(names))))


def _attempt(ask: Callable[[], T], name: str, failures: dict[str, str]) -> list[T]:
    try:
        return [ask()]
    except FitError as error:
        failures.setdefault(name, str(error))
        return []


def _progress(items: list[T]) -> Any:
    hidden = len(items) <= _QUICK or not sys.stderr.isatty()
    return click.progressbar(items, file=sys.stderr, hidden=hidden, show_pos=True)


@contextmanager
def quietly() -> Iterator[None]:
    """Results keep their warnings, which are shown later with what they are about."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SymhoaWarning)
        yield
