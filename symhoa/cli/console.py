"""The terminal: results on standard output, and warnings and errors in words on standard error."""

import atexit
import codecs
import gc
import os
import sys
import unicodedata
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import click

from symhoa.cli.advice import for_command_line
from symhoa.errors import SymhoaError, SymhoaWarning

_INTERRUPTED, _PIPE_CLOSED = 130, 141  # what a shell reports for SIGINT and SIGPIPE
#: Words from Python and R, and the command that does that job.
_OTHER_NAMES = dict.fromkeys(("fit", "interval", "report", "plot"), "infer")
_OTHER_NAMES |= {"summary": "table", "confint": "table", "anova": "drop1"}
_ASCII = {"−": "-", "×": "x", "≤": "<=", "≥": ">=", "≠": "!=", "∈": "in", "∞": "inf", "′": "'"}
_ASCII |= {
    "∂": "d",
    "√": "sqrt",
    "∫": "integral",
    "Σ": "Sum",
    "–": "-",
    "→": "->",
    "\u0302": "_hat",
}


class Program(click.Group):
    """Commands that end with a message and an exit status, never with a traceback."""

    def main(self, *arguments: Any, **settings: Any) -> Any:
        # The process is about to end, and Python's last search for cycles takes a tenth of it.
        atexit.register(gc.freeze)
        # On Windows click would take an interest such as "a*b" for a pattern of files' names.
        return super().main(*arguments, windows_expand_args=False, **settings)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        if args[0] in _OTHER_NAMES and not ctx.resilient_parsing:
            ctx.fail(f"No such command {args[0]!r}. Did you mean {_OTHER_NAMES[args[0]]!r}?")
        return super().resolve_command(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        _tolerate_any_encoding()
        try:
            with _warnings_at_the_end():
                return super().invoke(ctx)
        except SymhoaError as error:
            raise click.ClickException(for_command_line(str(error))) from None
        except KeyboardInterrupt:
            tell("Interrupted.")
            ctx.exit(_INTERRUPTED)
        except BrokenPipeError:
            _abandon_output()
            ctx.exit(_PIPE_CLOSED)
        except OSError as error:
            _abandon_output()
            place = f": {error.filename}" if error.filename else ""
            raise click.ClickException(f"{error.strerror or error}{place}.") from None
        except MemoryError:
            raise click.ClickException("There is not enough memory for this problem.") from None


def examples(*lines: str) -> str:
    """The end of a command's help. The backspace stops click from wrapping the lines."""
    return "\b\nExamples:\n" + "\n".join(f"  symhoa {line}" for line in lines)


def say(text: str) -> None:
    """Print a result."""
    print(text.rstrip("\n"), flush=True)


def tell(text: str) -> None:
    """Print something that is not a result."""
    print(text, file=sys.stderr, flush=True)


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        warnings.warn(message, SymhoaWarning, stacklevel=2)


@contextmanager
def _warnings_at_the_end() -> Iterator[None]:
    """Show each warning once, below the results, unless the error that follows repeats it."""
    failure = ""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SymhoaWarning)
        try:
            yield
        except SymhoaError as error:
            failure = str(error)
            raise
        finally:
            for message in dict.fromkeys(str(warning.message) for warning in caught):
                if message not in failure:
                    tell(f"Warning: {for_command_line(message)}")


def _abandon_output() -> None:
    """Python flushes standard output as it exits, and would complain a second time."""
    with suppress(OSError, ValueError):
        descriptor = sys.stdout.fileno()
        os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)


def _tolerate_any_encoding() -> None:
    codecs.register_error("symhoa.spell", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="symhoa.spell")


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    spelt = "".join(map(_in_ascii, error.object[error.start : error.end]))
    return spelt.replace("^-^", "^-"), error.end


def _in_ascii(character: str) -> str:
    """θ becomes theta, ᵢ becomes _i and ² becomes ^2."""
    if character in _ASCII:
        return _ASCII[character]
    if (parts := unicodedata.normalize("NFKD", character)) != character:
        kind = unicodedata.decomposition(character).partition(" ")[0]
        return {"<sub>": "_", "<super>": "^"}.get(kind, "") + "".join(map(_in_ascii, parts))
    name = unicodedata.name(character, "")
    if name.startswith("GREEK"):
        letter = name.split()[-1].lower().replace("lamda", "lambda")
        return letter.title() if character.isupper() else letter
    if unicodedata.combining(character):
        return ""
    return character.encode("ascii", "backslashreplace").decode()
