"""How models, data, fits and results are pickled.

A pickle holds a call of `restore`, with a format number, the public name of a class, and fields
that are plain data. It names nothing else in the package, so the rest is free to move. Pickles
from before there were formats are opened by `symhoa.unversioned`.
"""

import importlib
from collections.abc import Mapping
from typing import Any

from symhoa.errors import SymhoaError

#: The layout of the fields. To change it, add a migration to `restore` and a frozen sample.
PICKLE_FORMAT = 1


def reduced(kind: str, fields: Mapping[str, Any]) -> tuple[Any, ...]:
    """What ``__reduce__`` returns for the class ``symhoa.<kind>``, which has ``_restored``."""
    return restore, (PICKLE_FORMAT, kind, dict(fields))


def restore(version: int, kind: str, fields: dict[str, Any]) -> Any:
    """Rebuild an object. Pickles name this function, so it must never move."""
    if version > PICKLE_FORMAT:
        raise SymhoaError(
            f"This {kind} was pickled in format {version}, and this symhoa reads formats up to "
            f"{PICKLE_FORMAT}. Upgrade symhoa."
        )
    return getattr(importlib.import_module("symhoa"), kind)._restored(fields)
