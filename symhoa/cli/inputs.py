"""The options that say how to read data, fit a model, state a hypothesis and simulate."""

# Each call of `pairs` makes a dataclass field, not a shared default.
# ruff: noqa: RUF009

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import click

import symhoa
from symhoa.cli.options import option, pairs
from symhoa.errors import SymhoaError, quote, require

if TYPE_CHECKING:
    from symhoa.api.fits import Fit
    from symhoa.data.read.table import Table

METHODS = "rstar, r, wald, score, lugannani-rice or skovgaard"
_CONNECT_SECONDS = 10


@dataclass(frozen=True)
class Reading:
    delimiter: str | None = option(
        "--delimiter", metavar="CHAR", help="The separator of fields: a character, tab or space."
    )
    decimal: str | None = option("--decimal", metavar="MARK", help="The decimal mark: . or ,")
    encoding: str | None = option("--encoding", metavar="NAME", help="The data's encoding.")
    sheet: str | None = option(
        "--sheet", metavar="NAME", help="A workbook's sheet, by name or by number from 1."
    )

    def table(self, data: str) -> Table:
        return symhoa.read_table(data, **vars(self))


@dataclass(frozen=True)
class Fitting:
    columns: dict[str, str] = pairs(
        "-c", "--column", metavar="NAME=COLUMN", help="The column of a response or covariate."
    )
    formulas: tuple[str, ...] = option(
        "-f",
        "--formula",
        metavar="FORMULA",
        multiple=True,
        help="A linear predictor for a parameter, such as 'log(sigma) ~ group'.",
    )
    at: dict[str, str] = pairs(
        "--at",
        metavar="NAME=VALUE",
        help="Covariates at which a parameter with a formula is meant.",
    )
    constants: dict[str, float] = pairs(
        "--constant", metavar="NAME=NUMBER", numeric=True, help="Override a constant of the model."
    )
    censored: str | None = option(
        "--censored", metavar="COLUMN", help="True where the response is only a lower bound."
    )
    upper: str | None = option("--upper", metavar="COLUMN", help="Upper bounds for censored rows.")
    weights: str | None = option("--weights", metavar="COLUMN", help="The frequency of each row.")
    below: str | None = option(
        "--truncate-below", metavar="LIMIT", help="A number or column below which nothing is seen."
    )
    above: str | None = option(
        "--truncate-above", metavar="LIMIT", help="A number or column above which nothing is seen."
    )
    start: dict[str, float] = pairs(
        "--start", metavar="NAME=NUMBER", numeric=True, help="A starting value; rarely needed."
    )
    threads: int | None = option(
        "--threads", metavar="N", type=int, help="The number of threads. Default: every processor."
    )

    def fit(self, model: str, table: Table) -> Fit:
        if self.threads is not None:
            symhoa.set_threads(self.threads)
        limits = _limit(self.below), _limit(self.above)
        return symhoa.fit(
            model,
            table,
            columns=self.columns,
            formulas=self.formulas,
            constants=self.constants,
            censored=self.censored,
            upper=self.upper,
            weights=self.weights,
            start=self.start,
            truncation=None if limits == (None, None) else limits,
        )


def _limit(text: str | None) -> float | str | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        return text


@dataclass(frozen=True)
class Hypothesis:
    null: tuple[str, ...] = option(
        "--null",
        metavar="FORMULA",
        multiple=True,
        help="A simpler formula, nested in the fit's, such as 'mu ~ 1'.",
    )
    constraints: tuple[str, ...] = option(
        "--constraint", metavar="EQUATION", multiple=True, help="An equation, such as 'a*b = 1'."
    )

    def __bool__(self) -> bool:
        return bool(self.null or self.constraints)


@dataclass(frozen=True)
class Simulation:
    replicates: int | None = option(
        "--replicates", metavar="N", type=int, help="Data sets to simulate. Default: 2000."
    )
    seed: int | None = option(
        "--seed", metavar="N", type=int, help="The same seed gives the same result on any workers."
    )
    workers: int | None = option(
        "--workers", metavar="N", type=int, help="Local threads. Default: every processor."
    )
    scheduler: str | None = option(
        "--scheduler", metavar="ADDRESS", help="Run on the Dask cluster that has this scheduler."
    )
    progress: bool | None = option(
        "--progress/--no-progress",
        default=None,
        help="Show a bar on standard error. Default: if that is a terminal.",
    )

    @contextmanager
    def arguments(self) -> Iterator[dict[str, Any]]:
        """The keywords for ``calibrate``, with a client that stays open while they are in use."""
        given = {name: value for name, value in vars(self).items() if value is not None}
        if given.pop("scheduler", None) is None:
            yield given
            return
        if self.workers is not None:
            raise click.UsageError("--workers counts local threads, so not with --scheduler.")
        with self._client() as client:
            yield given | {"executor": client}

    def _client(self) -> Any:
        distributed = require("distributed", "dask", "--scheduler")
        try:
            return distributed.Client(self.scheduler, timeout=_CONNECT_SECONDS)
        except (OSError, ValueError) as error:
            raise SymhoaError(
                f"Cannot reach a Dask scheduler at {quote(self.scheduler)}: {error}. "
                "Check the address, and that the scheduler is running."
            ) from None
