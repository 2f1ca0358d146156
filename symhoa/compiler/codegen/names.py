"""Python identifiers for the names in a spec."""

import builtins
import keyword
import re
import unicodedata

from symhoa.compiler.codegen.prelude import defined_names

#: Names that the templates use around the generated statements.
_TEMPLATES = (
    "np special theta data eta row order inputs sums arguments outside columns shape centres"
)


class Names:
    """Hands out distinct ASCII identifiers that shadow nothing that the module uses."""

    def __init__(self) -> None:
        self._taken = {*keyword.kwlist, *dir(builtins), *_TEMPLATES.split(), *defined_names()}

    def new(self, wanted: str) -> str:
        name = re.sub(r"[^A-Za-z0-9]+", "_", "".join(map(_spelled, wanted))).strip("_")[:60]
        if not name[:1].isalpha():
            name = f"x{name}"
        # v1, v2, ... are the generated temporaries.
        while name in self._taken or re.fullmatch(r"v\d+|[lIO]", name):
            name += "_"
        self._taken.add(name)
        return name


def _spelled(character: str) -> str:
    words = unicodedata.name(character, "").split()
    return words[-1].lower() if words[:1] == ["GREEK"] else character
