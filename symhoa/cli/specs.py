"""The commands that need no data: list, start, check, show and generate models."""

import glob
import os
from pathlib import Path

import click

import symhoa
from symhoa import catalogue
from symhoa.cli.console import examples, say
from symhoa.errors import SymhoaError, quote, suggest
from symhoa.files import user_path, write_atomically
from symhoa.report.display import Table, View, as_text


@click.command(epilog=examples("models", "models --json", "show weibull"))
@click.option("--json", "as_json", is_flag=True, help="Print each model's whole spec as JSON.")
def models(as_json: bool) -> None:
    """List the catalogue's models, parameters and interests."""
    from symhoa.compiler.spec.record import read_file

    specs = [read_file(path) for path in catalogue.specs().values()]
    if as_json:
        from symhoa.report.base import strict_json

        say(strict_json([spec.as_written() for spec in specs], indent=2))
        return
    for spec in specs:
        parts = {
            "columns": [*spec.response, *spec.covariates],
            "parameters": spec.parameters,
            "constants": spec.constants,
            "interests": spec.interest,
        }
        rows = [(label, ", ".join(names)) for label, names in parts.items() if names]
        say(as_text(View(f"{spec.name}: {spec.description}", [Table((), rows, (0, 1))])))


@click.command(epilog=examples("new weibull", "new lifetime --from gamma -o specs/lifetime.toml"))
@click.argument("name")
@click.option(
    "--from",
    "origin",
    metavar="MODEL",
    help="The catalogue model to start from. Default: NAME if it is one, and otherwise normal.",
)
@click.option("-o", "--output", metavar="FILE", help="Default: NAME.toml; - prints the spec.")
def new(name: str, origin: str | None, output: str | None) -> None:
    """Start a commented spec of your own. No file is ever overwritten."""
    from symhoa.compiler.spec.record import read_file, read_keys
    from symhoa.report.pages import fill

    known = catalogue.specs()
    origin = origin or (name if name in known else "normal")
    if origin not in known:
        raise SymhoaError(f"The catalogue has no model {quote(origin)}. {suggest(origin, known)}")
    read_keys(read_file(known[origin]).as_written() | {"name": name})  # refuses a bad name
    lines = known[origin].read_text("utf-8").splitlines()
    split = next(k for k, line in enumerate(lines) if line.startswith("["))
    text = fill(
        "spec.toml.jinja", name=name, origin=origin, head=lines[:split], tables=lines[split:]
    )
    path = output or f"{name}.toml"
    if path == "-":
        say(text)
    elif os.path.lexists(user_path(path)):
        raise SymhoaError(f"{path} exists, and is left alone. Choose another file with -o.")
    else:
        say(f"Wrote {write_atomically(path, text)}")


@click.command(epilog=examples("check lifetime.toml"))
@click.argument("model")
@click.option("--json", "as_json", is_flag=True, help="Print strict JSON.")
def check(model: str, as_json: bool) -> None:
    """Test numerically that a spec's density, pivot and cdf agree.

    A wrong pivot gives answers that look plausible, so check every new spec. The exit status is
    1 if a check fails.
    """
    result = symhoa.load_spec(model).check()
    say(result.to_json(indent=2) if as_json else repr(result))
    click.get_current_context().exit(0 if result.passed else 1)


@click.command(epilog=examples("show weibull", "show lifetime.toml --format latex > lifetime.tex"))
@click.argument("model")
@click.option(
    "--format",
    type=click.Choice(["text", "latex", "markdown"]),
    default="text",
    help="Default: text. The LaTeX is a whole document.",
)
@click.option(
    "--fragment", is_flag=True, help="LaTeX without a preamble, for a paper with amsmath."
)
def show(model: str, format: str, fragment: bool) -> None:
    """Print a model and its formulas.

    These are the log-likelihood, the score, the information, V, and phi with its derivatives.
    """
    if fragment and format != "latex":
        raise click.UsageError("--fragment has no effect without --format latex.")
    from symhoa.cli.formulas import formulas_of

    say(formulas_of(model, format, fragment))


@click.command(
    epilog=examples("generate lifetime.toml -o generated", "generate specs/*.toml -o src --check")
)
@click.argument("sources", metavar="MODEL...", nargs=-1, required=True)
@click.option("-o", "--output", metavar="DIR", required=True, help="The folder for the modules.")
@click.option("--check", is_flag=True, help="Write nothing, and fail if a module is out of date.")
def generate(sources: tuple[str, ...], output: str, check: bool) -> None:
    """Write models as Python modules.

    A module needs only NumPy and SciPy. A file that symhoa did not write is never replaced.
    """
    chosen: dict[str, symhoa.Model] = {}
    # Shells on Windows leave wildcards to the program.
    paths = [path for source in sources for path in _matching(source)]
    for model in map(symhoa.load_spec, paths):
        # Some file systems ignore case.
        if chosen.setdefault(model.name.casefold(), model).spec != model.spec:
            raise SymhoaError(f"Two different models are named {model.name}. Rename one of them.")
    if check:
        _check_fresh(list(chosen.values()), user_path(output))
    else:
        for model in chosen.values():
            say(str(model.generate(output)))


def _matching(source: str) -> list[str]:
    path = user_path(source)
    return [source] if os.path.lexists(path) else sorted(glob.glob(str(path))) or [source]


def _check_fresh(chosen: "list[symhoa.Model]", directory: Path) -> None:
    from symhoa.api.model import read_existing

    faults = []
    for model in chosen:
        path = directory / f"{model.name}.py"
        if (existing := read_existing(path)) is None:
            faults.append(f"{path} is missing.")
        elif existing != model.source():
            faults.append(f"{path} is stale.")
        else:
            say(f"{path} is up to date.")
    if faults:
        raise SymhoaError("\n".join([*faults, "Run the same command without --check."]))
