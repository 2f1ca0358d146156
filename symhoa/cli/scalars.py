"""The intervals and tests that ``symhoa infer`` asks of a fit."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Any

import click

from symhoa.cli.inputs import METHODS
from symhoa.cli.options import alternative_option, level_option, option, option_group
from symhoa.errors import FitError, SpecError, SymhoaWarning

if TYPE_CHECKING:
    from symhoa import Fit
    from symhoa.report.analysis import Analysis

#: The methods that a table shows beside the default one.
_FIRST_ORDER = ("r", "wald")


@option_group
class Scalars:
    interests: tuple[str, ...] = option(
        "-i",
        "--interest",
        metavar="INTEREST",
        multiple=True,
        help="A named interest, or an expression in the parameters. Default: every parameter.",
    )
    level: float = level_option()
    values: tuple[float, ...] = option(
        "--value",
        metavar="V",
        type=float,
        multiple=True,
        help="Also test interest = V. Give one value for all the interests, or one for each.",
    )
    alternative: str = alternative_option(
        "Of the tests. With no --value, less gives upper bounds and greater lower ones."
    )
    methods: tuple[str, ...] = option(
        "-m",
        "--method",
        metavar="METHOD",
        multiple=True,
        help=f"{METHODS}. Default: auto, with r and wald beside it in tables.",
    )
    prior: str | None = option(
        "--prior",
        metavar="DENSITY",
        help="A prior for the parameters, such as 1/sigma, or default.",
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

    @property
    def chosen(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.methods)) or ("auto",)

    @property
    def corrected(self) -> bool:
        return self.continuity or self.step is not None

    def names(self, fit: Fit, at: dict[str, str]) -> list[str]:
        """By default the coefficients, or ``at`` some covariates the parameters that they make."""
        every = (name.partition("[")[0] if at else name for name in fit.estimates)
        return list(self.interests or dict.fromkeys(every))

    def answer(
        self, fit: Fit, at: dict[str, str], simulation: dict[str, Any], compare: bool
    ) -> Analysis:
        """The intervals and tests; ``compare`` puts first-order ones beside the default."""
        from symhoa.report.analysis import Analysis
        from symhoa.report.progress import progress

        plain = not (self.methods or self.corrected or self.prior)
        beside = _FIRST_ORDER if compare and plain else ()
        continuity = self.continuity if self.step is None else self.step
        shared: dict[str, Any] = {"at": at, "prior": self.prior, "continuity": continuity}
        found, hypotheses = Analysis(fit.summary()), self._hypotheses(self.names(fit, at))
        with warnings.catch_warnings(), progress("Interests", len(hypotheses)) as advance:
            # Results keep their warnings, which are shown later with what they are about.
            warnings.simplefilter("ignore", SymhoaWarning)
            for name, value in hypotheses:
                answered = False
                for method in self.chosen:
                    options = shared | simulation | {"method": method}
                    answered |= self._ask(fit, name, value, options, found, found.failures)
                # A first-order answer must not stand alone, and may fail without spoiling the run.
                for method in beside if answered else ():
                    self._ask(fit, name, value, shared | {"method": method}, found, {})
                advance()
        if self.values and not found.tests:
            found.failures = found.untested | found.failures
        return found

    def _ask(
        self,
        fit: Fit,
        name: str,
        value: float | None,
        options: dict[str, Any],
        found: Analysis,
        failures: dict[str, str],
    ) -> bool:
        """Add an interval and any test, or the reasons for their lack. Say if either was found."""
        before = len(found.answers)
        try:
            side = "two-sided" if self.values else self.alternative
            found.intervals.append(fit.interval(name, self.level, alternative=side, **options))
        except FitError as error:
            failures.setdefault(name, str(error))
        try:
            if value is not None:
                found.tests.append(fit.test(name, value, self.alternative, **options))
        except FitError as error:
            failures.setdefault(name, str(error))
        except SpecError as error:
            # The interval took the rest of the question, so the value is outside the range. That
            # is no mistake if one value was given for all the parameters.
            shared = not self.interests and len(self.values) == 1
            (found.untested if shared else failures).setdefault(name, str(error))
        return len(found.answers) > before

    def _hypotheses(self, names: list[str]) -> list[tuple[str, float | None]]:
        if len(self.values) not in (0, 1, len(names)):
            raise click.UsageError(f"Give one --value, or one for each interest ({len(names)}).")
        values: tuple[float | None, ...] = self.values or (None,)
        return list(dict.fromkeys(zip(names, values * len(names))))
