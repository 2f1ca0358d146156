"""Match a coefficient's label, such as ``mu[I(age / 10)]``, however a user has typed it."""

import unicodedata
from collections.abc import Iterable

_SPELLINGS = str.maketrans({'"': "'", "`": None, "−": "-"})


def normal_text(text: str) -> str:
    """One spelling for letters that keyboards encode in several ways, such as µ and μ."""
    return unicodedata.normalize("NFC", text).replace("\N{MICRO SIGN}", "μ").strip()


def label_key(text: str) -> str:
    """What is left of a label without its spaces and its choice of quotes and signs."""
    return "".join(normal_text(text).split()).translate(_SPELLINGS).replace("**", "^")


def find_label(text: str, labels: Iterable[str]) -> str | None:
    """The label that a text means, or None if it could mean none or several."""
    if text in (labels := list(labels)):
        return text
    key = label_key(text)
    alike = [label for label in labels if label_key(label) == key]
    if len(alike) > 1:  # levels may differ only in their spaces
        alike = [label for label in alike if normal_text(label) == normal_text(text)]
    return alike[0] if len(alike) == 1 else None


def labels_in(text: str, labels: Iterable[str]) -> list[str]:
    """The labels that an expression may mention."""
    key = label_key(text)
    return [label for label in labels if label_key(label) in key]
