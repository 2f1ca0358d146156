"""The command line.

Each command imports what it needs when it runs. So help is instant, a catalogue model never
loads SymPy, and Ctrl-C during a slow import is handled like any other.
"""

import click

from symhoa.cli import hypotheses, infer, questions, specs
from symhoa.cli.console import Program, examples
from symhoa.version import VERSION

__all__ = ["main"]


@click.group(
    cls=Program,
    commands=[
        specs.models,
        specs.new,
        specs.check,
        specs.show,
        specs.generate,
        infer.infer,
        questions.table,
        questions.drop1,
        questions.contrasts,
        questions.curve,
        questions.solve,
        questions.predict,
        questions.random_effects,
        questions.compare,
        hypotheses.test,
        hypotheses.covariance,
        hypotheses.calibrate,
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog=examples("models", "infer weibull bearings.csv -c y=revolutions -i b10", "infer --help"),
)
@click.version_option(VERSION, prog_name="symhoa", message="%(prog)s %(version)s")
def main() -> None:
    """Accurate confidence intervals and tests from small samples, for any smooth likelihood.

    A MODEL is a name from the catalogue, a TOML spec or a generated module. DATA is a CSV, TSV
    or xlsx file, or - for standard input.
    """
