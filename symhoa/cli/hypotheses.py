"""The commands that test a vector hypothesis, or simulate under any hypothesis."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

import symhoa
from symhoa.cli.console import examples, warn
from symhoa.cli.inputs import Fitting, Hypothesis, JointMethod, Place, Reading, Simulation
from symhoa.cli.options import option, option_group, refuse_without, takes, words
from symhoa.cli.outputs import Output

if TYPE_CHECKING:
    from symhoa import CovarianceTest, Table


@click.command(
    epilog=examples(
        "test normal trial.csv -f 'mu ~ group' -f 'log(sigma) ~ group' --null 'mu ~ 1'",
        "test gamma hours.csv --constraint 'mu = 100' --constraint 'beta = 1' --plot tail.png",
    )
)
@click.argument("model")
@click.argument("data")
@takes(
    hypothesis=Hypothesis,
    place=Place,
    choice=JointMethod,
    simulation=Simulation,
    fitting=Fitting,
    reading=Reading,
    output=Output,
)
def test(
    model: str,
    data: str,
    hypothesis: Hypothesis,
    place: Place,
    choice: JointMethod,
    simulation: Simulation,
    fitting: Fitting,
    reading: Reading,
    output: Output,
) -> None:
    """Test several parameters at once, with the directional test.

    The likelihood ratio and Skovgaard's w* are given beside it. --null and --constraint can be
    repeated and combined.
    """
    if not hypothesis:
        raise click.UsageError("State a hypothesis with --null FORMULA or --constraint EQUATION.")
    output.check(model, data)
    fit = fitting.fit(model, reading.table(data))
    with simulation.arguments() as arguments:
        result = fit.joint_test(**vars(hypothesis), at=place.at, method=choice.method, **arguments)
    output.present(result, fit=fit.summary())
    output.draw([result.plot])


@option_group
class Pattern:
    zeros: tuple[str, ...] = option(
        "--zero", metavar="A,B", multiple=True, help="Two variables whose entry is 0."
    )
    blocks: tuple[str, ...] = option(
        "--block", metavar="A,B,C", multiple=True, help="Variables independent of the other blocks."
    )
    scale: str = option(
        "--scale",
        type=click.Choice(["covariance", "precision"]),
        default="covariance",
        help="Test marginal (the default) or conditional independence.",
    )
    columns: str | None = option(
        "--columns", metavar="A,B,C", help="The variables to use. Default: all."
    )
    n: int | None = option(
        "--n", metavar="N", type=int, help="DATA is the unbiased covariance matrix of N rows."
    )

    def __post_init__(self) -> None:
        if not self.zeros and len(self.blocks) < 2:
            raise click.UsageError("State a hypothesis with --zero A,B, or two or more --block.")

    def test(self, table: Table) -> CovarianceTest:
        def variables(text: str) -> list[int | str]:
            return [
                table.find(word) or (int(word) if word.isdecimal() else word)
                for word in words(text)
            ]

        return symhoa.covariance_test(
            table if self.n is None else None,
            covariance=None if self.n is None else _without_row_names(table),
            n=self.n,
            zeros=list(map(variables, self.zeros)),
            blocks=list(map(variables, self.blocks)),
            scale=self.scale,
            columns=None if self.columns is None else words(self.columns),
        )


def _without_row_names(matrix: Table) -> Table | dict[str, Any]:
    """A matrix is often saved with its variables' names down the first column too."""
    first, *names = matrix.names
    if [str(label) for label in matrix.values(first, factor=True)] != names:
        return matrix
    columns = {name: matrix.numbers(name) for name in names}
    warn(matrix.notes)
    return columns


@click.command(
    epilog=examples(
        "covariance marks.csv --zero algebra,mechanics --scale precision",
        "covariance matrix.csv --n 14 --block a,b --block c,d --calibrate --seed 1",
    )
)
@click.argument("data")
@takes(pattern=Pattern, simulation=Simulation, reading=Reading, output=Output)
@click.option("--calibrate", is_flag=True, help="Also simulate each method's error rates.")
def covariance(
    data: str,
    pattern: Pattern,
    simulation: Simulation,
    reading: Reading,
    output: Output,
    calibrate: bool,
) -> None:
    """Test zeros in a Gaussian covariance or precision matrix.

    DATA has a named column for each variable. A variable is given by that name, or by its
    position from 0. --zero and --block can be repeated.
    """
    refuse_without("--calibrate", calibrate, **vars(simulation))
    output.check(data)
    result = pattern.test(reading.table(data))
    studies = {}
    if calibrate:
        with simulation.arguments() as arguments:
            studies["calibration"] = result.calibrate(**arguments)
    output.present(result, **studies)
    output.draw([result.plot, *(study.plot for study in studies.values())])


@option_group
class Target(Hypothesis):
    interest: str | None = option(
        "-i", "--interest", metavar="INTEREST", help="A scalar interest, instead of those two."
    )
    value: float | None = option(
        "--value",
        metavar="V",
        type=float,
        help="Its true value. Default: the estimate, which checks the intervals.",
    )
    methods: tuple[str, ...] = option(
        "-m",
        "--method",
        metavar="METHOD",
        multiple=True,
        help="Any that infer takes and that does not itself simulate. Default: wald, r and rstar.",
    )

    def __post_init__(self) -> None:
        if bool(self) == (self.interest is not None):
            raise click.UsageError("Give either -i INTEREST, or --null or --constraint.")
        refuse_without("-i", self.interest, value=self.value, method=self.methods)


@click.command(
    epilog=examples(
        "calibrate weibull bearings.csv -c y=revolutions -i b10 --seed 1",
        "calibrate normal trial.csv -f 'mu ~ group' --null 'mu ~ 1' --replicates 10000",
    )
)
@click.argument("model")
@click.argument("data")
@takes(
    target=Target,
    place=Place,
    simulation=Simulation,
    fitting=Fitting,
    reading=Reading,
    output=Output,
)
def calibrate(
    model: str,
    data: str,
    target: Target,
    place: Place,
    simulation: Simulation,
    fitting: Fitting,
    reading: Reading,
    output: Output,
) -> None:
    """Simulate to see how accurate each method is for your data.

    This also gives the parametric bootstrap p-value and the Bartlett correction.
    """
    output.check(model, data)
    fit = fitting.fit(model, reading.table(data))
    given = {name: value for name, value in vars(target).items() if value != ()}
    with simulation.arguments() as arguments:
        result = fit.calibrate(**given, at=place.at, **arguments)
    output.present(result, fit=fit.summary())
    output.draw([result.plot])
