"""Declare an option beside the field that holds it, so that commands take a few records."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import field, fields
from typing import Any

import click

from symhoa.errors import quote

Command = Callable[..., None]


def option(*flags: str, **settings: Any) -> Any:
    """A field of a dataclass, filled from an option; the settings are those of `click.option`."""
    return field(metadata={"flags": flags, "settings": settings})


def takes(**records: type[Any]) -> Callable[[Command], Command]:
    """Give a command the options of some dataclasses, and pass it an instance of each."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def gathered(**values: Any) -> None:
            for name, record in records.items():
                values[name] = record(**{f.name: values.pop(f.name) for f in fields(record)})
            command(**values)

        for one in reversed([f for record in records.values() for f in fields(record)]):
            click.option(*one.metadata["flags"], one.name, **one.metadata["settings"])(gathered)
        return gathered

    return decorate


def pairs(*flags: str, metavar: str, numeric: bool = False, help: str) -> Any:
    """A repeatable ``NAME=VALUE``, as a dict."""

    def parse(_: click.Context, __: click.Parameter, texts: Sequence[str]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for text in texts:
            # A coefficient's name or a column's may hold "=", but not a number or a variable.
            name, sign, value = map(
                str.strip, (text.rpartition if numeric else text.partition)("=")
            )
            if not (name and sign and value):
                raise click.BadParameter(f"write {metavar}, not {quote(text)}.")
            if name in found:
                raise click.BadParameter(f"{quote(name)} is given twice.")
            found[name] = click.FLOAT(value) if numeric else value
        return found

    return option(*flags, metavar=metavar, multiple=True, callback=parse, help=help)


def refuse_without(needed: str, present: object, **dependents: object) -> None:
    """An option that would have no effect is a mistake, and is not passed over."""
    for name, value in dependents.items():
        if not present and value is not None and value not in ((), {}):
            raise click.UsageError(f"--{name} has no effect without {needed}.")
