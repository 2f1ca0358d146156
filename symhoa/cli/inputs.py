"""The options that say how to read data, fit a model, state a hypothesis and simulate."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import click

import symhoa
from symhoa import catalogue
from symhoa.cli.options import (
    MOST_POINTS,
    domain,
    grid,
    number_or_text,
    option,
    option_group,
    pairs,
)
from symhoa.errors import SymhoaError, quote, require

if TYPE_CHECKING:
    from symhoa import Fit, Table

METHODS = "auto, rstar, bootstrap, r, wald, score, lugannani-rice or skovgaard"
_CONNECT_SECONDS = 10


@option_group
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
        if data in catalogue.specs() and not os.path.exists(data):
            raise click.UsageError(f"{quote(data)} is a model. Put it first, and then the data.")
        return symhoa.read_table(data, **vars(self))


@option_group
class Fitting:
    columns: dict[str, str] = pairs(
        "-c", "--column", metavar="NAME=COLUMN", help="The column of a response or covariate."
    )
    formulas: tuple[str, ...] = option(
        "-f",
        "--formula",
        metavar="FORMULA",
        multiple=True,
        help="Such as 'time ~ x', 'log(sigma) ~ group', 'y ~ x + (1 | g)' or 'mu = a*exp(b*x)'.",
    )
    parameters: dict[str, Any] = pairs(
        "-p",
        "--parameter",
        metavar="NAME=DOMAIN",
        read=domain,
        help="A new name in an equation or a correlation: real, positive, unit or LOW,HIGH.",
    )
    fixed: dict[str, float] = pairs(
        "--fixed",
        metavar="NAME=NUMBER",
        read=click.FLOAT,
        help="Hold a parameter or a coefficient at a known value.",
    )
    constants: dict[str, float] = pairs(
        "--constant", metavar="NAME=NUMBER", read=click.FLOAT, help="Override a model's constant."
    )
    event: str | None = option(
        "--event",
        metavar="ROWS",
        help="Where the event was seen: a column, or a condition such as 'status == 2'.",
    )
    censored: str | None = option(
        "--censored", metavar="ROWS", help="Where the response is only a lower bound."
    )
    left_censored: str | None = option(
        "--left-censored", metavar="ROWS", help="Where the response is only an upper bound."
    )
    upper: str | None = option("--upper", metavar="COLUMN", help="Upper bounds for censored rows.")
    weights: str | None = option("--weights", metavar="COLUMN", help="The frequency of each row.")
    below: str | None = option(
        "--truncate-below", metavar="LIMIT", help="A number or column below which nothing is seen."
    )
    above: str | None = option(
        "--truncate-above", metavar="LIMIT", help="A number or column above which nothing is seen."
    )
    correlation: str | None = option(
        "--correlation",
        metavar="EXPRESSION",
        help="That of two rows of a normal model, such as 'exp(-distance(t)/range)'.",
    )
    cluster: str | None = option(
        "--cluster", metavar="COLUMN", help="Rows of different clusters are independent."
    )
    start: dict[str, float] = pairs(
        "--start", metavar="NAME=NUMBER", read=click.FLOAT, help="A starting value; rarely needed."
    )
    threads: int | None = option(
        "--threads", metavar="N", type=int, help="The number of threads. Default: every processor."
    )

    def fit(self, model: str, table: Table) -> Fit:
        return symhoa.fit(model, table, **self.arguments())

    def arguments(self) -> dict[str, Any]:
        """The keywords for `symhoa.fit`. This also sets the number of threads."""
        given = dict(vars(self))
        if given.pop("threads") is not None:
            symhoa.set_threads(self.threads)
        limits = given.pop("below"), given.pop("above")
        if limits != (None, None):
            given["truncation"] = tuple(text and number_or_text(text) for text in limits)
        return given


@option_group
class Place:
    at: dict[str, str] = pairs(
        "--at",
        metavar="NAME=VALUE",
        help="Covariates at which a parameter with a formula is meant.",
    )


@option_group
class Places:
    """Every combination of some values. The name with the most of them changes fastest."""

    at: dict[str, Any] = pairs(
        "--at",
        metavar="NAME=VALUES",
        read=grid,
        help="One value, a list such as 1,2,5, or a range FROM:TO:COUNT or FROM:TO:COUNT:log.",
    )

    def __post_init__(self) -> None:
        import numpy as np

        if math.prod(map(len, self.at.values())) > MOST_POINTS:
            raise click.UsageError(f"--at gives over {MOST_POINTS:,} combinations. Use fewer.")
        names = [name for name, values in self.at.items() if len(values) > 1]
        names.sort(key=lambda name: len(self.at[name]))
        crossed: dict[str, Any] = dict(
            zip(names, np.meshgrid(*map(self.at.get, names), indexing="ij", sparse=True))
        )
        self.at = {name: crossed.get(name, values[0]) for name, values in self.at.items()}


@option_group
class JointMethod:
    method: str = option(
        "-m",
        "--method",
        type=click.Choice(["auto", "asymptotic", "bootstrap"]),
        default="auto",
        help="auto, the default, adds the bootstrap where the directional test is not enough.",
    )


@option_group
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


@option_group
class Simulation:
    replicates: int | None = option(
        "--replicates", metavar="N", type=int, help="The number of data sets to simulate."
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
        help="Show a bar on standard error. Default: for slow work on a terminal.",
    )

    @contextmanager
    def arguments(self) -> Iterator[dict[str, Any]]:
        """The keywords for a simulation, with a client that stays open while they are in use."""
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
