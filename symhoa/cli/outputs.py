"""Print results, and write plots to files that are none of the user's inputs."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from symhoa.cli.advice import for_command_line
from symhoa.cli.console import say
from symhoa.cli.options import option, option_group
from symhoa.errors import SymhoaError, listing, require
from symhoa.files import user_path, write_atomically
from symhoa.report.display import View, as_text

if TYPE_CHECKING:
    from symhoa.report.results import Result

Panel = Callable[[Any], Any]

_PICTURES = (".png", ".svg", ".pdf")
#: Hundreds of points that only a plot needs, and that would bury the answer.
_CURVES = ("t", "integrand", "grid", "curves")


@option_group
class Printing:
    json: bool = option("--json", is_flag=True, help="Print strict JSON instead of tables.")

    def check(self, *inputs: str) -> None:
        """Refuse a file to be written before the work, rather than after it."""

    def print(self, views: Iterable[View], data: Mapping[str, Any]) -> None:
        """Print the tables or the JSON. Warnings have their own stream."""
        from symhoa.report.base import strict_json

        if self.json:
            say(strict_json(data, indent=2))
        else:
            say("\n\n".join(as_text(_for_terminal(view)) for view in views))

    def present(self, main: Result, **others: Result) -> None:
        """Print a result with others that go with it, which its JSON has by name."""
        from symhoa.report.base import view_of

        # The fit comes first, as what the rest is about.
        results = [others["fit"], main] if "fit" in others else [main, *others.values()]
        data = _brief(main) | {name: _brief(result) for name, result in others.items()}
        self.print(map(view_of, results), data)


@option_group
class Output(Printing):
    plot: str | None = option("--plot", metavar="FILE", help="Draw to a .png, .svg or .pdf file.")

    def check(self, *inputs: str) -> None:
        if self.plot is not None:
            check_target("--plot", self.plot, _PICTURES, inputs)

    def draw(self, panels: Sequence[Panel]) -> None:
        from symhoa.report.plots.canvas import figure_bytes

        if self.plot is not None:
            write_atomically(self.plot, figure_bytes(panels, Path(self.plot).suffix[1:].lower()))


def _brief(result: Result) -> dict[str, Any]:
    return {name: value for name, value in result.to_dict().items() if name not in _CURVES}


def _for_terminal(view: View) -> View:
    return view._replace(warnings=(), notes=[for_command_line(note) for note in view.notes])


def check_target(flag: str, path: str, suffixes: Sequence[str], inputs: Iterable[str]) -> None:
    """Refuse a file for plots that is an input, a folder or of an unknown kind."""
    target = user_path(path)
    for source in map(user_path, inputs):
        if os.path.exists(target) and os.path.exists(source) and target.samefile(source):
            raise SymhoaError(f"{flag} {path} would overwrite an input. Choose another name.")
    if os.path.isdir(target) or target.suffix.lower() not in suffixes:
        raise SymhoaError(
            f"{flag} needs the name of a file that ends in one of {listing(suffixes)}, not {path}."
        )
    require("matplotlib", "plot", flag)
