"""Python identifiers for the names in a spec."""

import builtins
import keyword
import re
import unicodedata
from collections.abc import Iterable
from functools import cache

from symhoa.compiler.codegen.prelude import defined_names

#: Names that the templates use around the generated statements.
_TEMPLATES = """
np special theta data eta row order inputs values arguments outside columns shape centres n_rows
value gradient hessian minus_hessian jet entries distribution
"""
#: A longer name is cut, so that lines of code stay readable.
_LONGEST = 60


class Names:
    """Hands out distinct ASCII identifiers that shadow nothing that the module uses."""

    def __init__(self, outer: "Names | None" = None) -> None:
        self._taken: set[str] = set(_reserved() if outer is None else outer._taken)

    def reserve(self, names: Iterable[str]) -> None:
        """Keep clear of identifiers that were handed out elsewhere."""
        self._taken.update(names)

    def new(self, wanted: str) -> str:
        """An identifier that is as like ``wanted`` as it can be."""
        name = re.sub(r"[^A-Za-z0-9]+", "_", "".join(map(_spelled, wanted))).strip("_")[:_LONGEST]
        if not name[:1].isalpha():
            name = f"x{name}"
        # v1, v2, ... are the generated temporaries.
        while name in self._taken or re.fullmatch(r"v\d+|[lIO]", name):
            name += "_"
        self._taken.add(name)
        return name


@cache
def _reserved() -> frozenset[str]:
    return frozenset({*keyword.kwlist, *dir(builtins), *_TEMPLATES.split(), *defined_names()})


def _spelled(character: str) -> str:
    words = unicodedata.name(character, "").split()
    return words[-1].lower() if words[:1] == ["GREEK"] else character
