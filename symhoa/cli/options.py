"""Declare an option beside the field that holds it, so that commands take a few records."""

import csv
import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import click

from symhoa.errors import quote

Command = Callable[..., Any]

#: More settings than this in --at are surely a slip.
MOST_POINTS = 100_000
#: Marks a class whose fields are options. Each method that it does without saves time at the start.
option_group = dataclass(eq=False, repr=False)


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


def level_option() -> Any:
    return option("--level", metavar="L", default=0.95, help="The limits' level. Default: 0.95.")


def alternative_option(
    help: str = "less gives only an upper bound, and greater only a lower one.",
) -> Any:
    choices = click.Choice(["two-sided", "less", "greater"])
    return option("--alternative", type=choices, default="two-sided", help=help)


def pairs(*flags: str, metavar: str, help: str, read: Callable[[str], Any] = str) -> Any:
    """A repeatable ``NAME=VALUE``, as a dict of the values that ``read`` makes."""

    def parse(_: click.Context, __: click.Parameter, texts: Sequence[str]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for text in texts:
            # A coefficient's name or a column's may hold "=", but not a number or a variable.
            split = text.rpartition if read is click.FLOAT else text.partition
            name, sign, value = map(str.strip, split("="))
            if not (name and sign and value):
                raise click.BadParameter(f"write {metavar}, not {quote(text)}.")
            if name in found:
                raise click.BadParameter(f"{quote(name)} is given twice.")
            found[name] = read(value)
        return found

    return option(*flags, metavar=metavar, multiple=True, callback=parse, help=help)


def words(text: str) -> list[str]:
    """Split at commas, as in a CSV file, so that a name in double quotes may hold one."""
    rows = csv.reader(text.splitlines(), skipinitialspace=True)
    return [word.strip() for row in rows for word in row]


def number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def domain(text: str) -> str | list[float]:
    """The name of a domain, or its two ends as LOW,HIGH."""
    return [click.FLOAT(end) for end in text.strip("[]()").split(",")] if "," in text else text


def grid(text: str) -> list[float] | list[str]:
    """Numbers or levels with commas between them, or FROM:TO:COUNT, or that with :log after it."""
    parts = text.removesuffix(":log").split(":")
    numbers = [part for part in map(number_or_text, parts) if isinstance(part, float)]
    if len(parts) == 1 or len(numbers) < len(parts):
        listed = words(text)
        numbers = [word for word in map(number_or_text, listed) if isinstance(word, float)]
        return numbers if len(numbers) == len(listed) else listed
    if len(numbers) != 3 or not all(map(math.isfinite, numbers)) or numbers[2] % 1:
        raise click.BadParameter(f"write a range as FROM:TO:COUNT, not {quote(text)}.")
    first, last, count = numbers
    if not 2 <= count <= MOST_POINTS:
        raise click.BadParameter(f"the COUNT in {quote(text)} must be from 2 to {MOST_POINTS:,}.")
    shares = [k / (count - 1) for k in range(int(count))]
    if not text.endswith(":log"):
        return [first + (last - first) * share for share in shares]
    if min(first, last) <= 0:
        raise click.BadParameter(f"both ends of {quote(text)} must be positive.")
    return [first ** (1 - share) * last**share for share in shares]


def refuse_without(needed: str, present: object, **dependents: object) -> None:
    """An option that would have no effect is a mistake, and is not passed over."""
    for name, value in dependents.items():
        if not present and value is not None and value not in ((), {}):
            raise click.UsageError(f"--{name} has no effect without {needed}.")
