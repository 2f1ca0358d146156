"""The kinds of plot that a fit has. The command line reads this, so it imports nothing heavy."""

from collections.abc import Sequence

#: Kinds that are drawn once for each interest.
OF_AN_INTEREST = ("significance", "correction", "profile")
KINDS = (
    *OF_AN_INTEREST,
    "contour",
    "residuals",
    "probability",
    "survival",
    "return-level",
    "curve",
    "forest",
)
#: Of more interests than this, only the first are drawn.
MOST_INTERESTS = 12


def panels(
    kinds: Sequence[str], interests: Sequence[str]
) -> list[tuple[str, str | list[str] | None]]:
    """The kind and the interest of each panel. A contour takes all the interests."""
    found: list[tuple[str, str | list[str] | None]] = []
    for kind in dict.fromkeys(kinds):
        if kind in OF_AN_INTEREST:
            found += [(kind, interest) for interest in interests[:MOST_INTERESTS]]
        else:
            found.append((kind, list(interests) if kind == "contour" else None))
    return found
