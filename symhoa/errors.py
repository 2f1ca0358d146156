"""The errors and the warning that symhoa raises, and help with wording them."""

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType


class SymhoaError(Exception):
    """The base of every error that a user can mend."""


class SpecError(SymhoaError, ValueError):
    """A model, interest, formula, constraint, prior or option is faulty."""


class DataError(SymhoaError, ValueError):
    """The data cannot be read, or do not suit the model."""


class FitError(SymhoaError, RuntimeError):
    """The likelihood does not allow the answer that was asked for."""


class SymhoaWarning(UserWarning):
    """An answer was given, with something that its reader should know."""


def quote(text: object, limit: int = 60) -> str:
    """Show a user's text in a message, escaped and cut short."""
    shown = repr(text)
    return shown if len(shown) <= limit else f"{shown[: limit - 4]}...{shown[-1]}"


def listing(names: Iterable[object], limit: int = 12) -> str:
    """Join names with commas, counting those past the limit."""
    shown = [str(name) for name in names]
    more = f" and {len(shown) - limit} more" if len(shown) > limit else ""
    return ", ".join(shown[:limit]) + more


def suggest(name: object, known: Iterable[str], limit: int = 25) -> str:
    """Return a sentence that offers the nearest known name, or lists them all."""
    folded = {option.casefold(): option for option in known}
    nearest = difflib.get_close_matches(str(name)[:200].casefold(), folded, n=1)
    if nearest:
        return f"Did you mean {quote(folded[nearest[0]])}?"
    return f"Choose from: {listing(folded.values(), limit)}." if folded else "There are none."


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or name the extra that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise SymhoaError(
            f"{purpose} needs {module.partition('.')[0]}, which is not installed. "
            f"Install the extra symhoa[{extra}]: in symhoa's folder, pip install '.[{extra}]'."
        ) from error
