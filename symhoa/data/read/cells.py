"""What the text of a cell means: a number, a bound, a missing value or a word."""

import contextlib
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

# Missing in any column. Case counts, since Na is sodium and Nan is a name.
MISSING = frozenset(
    {"", ".", "?", "NA", "na", "N/A", "n/a", "N/a", "N.A.", "n.a.", "#N/A", "#NA", "<NA>", "\\N"}
    | {"NaN", "nan", "NAN", "NaT", "NULL", "null"}
)
# Missing among numbers only: "none" is a common treatment, and "-" the low level of a factor.
MISSING_NUMBER = frozenset({"-", "--", "---", "—", "none", "missing", "null", "nan", "na"})
SPREADSHEET_ERROR = re.compile(r"#(DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!|SPILL!|#+)")
#: Past this, distinct whole numbers can be the same float.
EXACT = 2.0**53

#: The ways to write the sign of a bound, as in <5. The longer ones come first.
SIGNS = dict.fromkeys(("<=", "=<", "≤", "≦", "⩽"), "<=") | {"<": "<", "＜": "<"}
SIGNS |= dict.fromkeys((">=", "=>", "≥", "≧", "⩾"), ">=") | {">": ">", "＞": ">"}

_SIGN = re.compile("|".join(SIGNS))
_OTHER = {".": ",", ",": "."}
_PLAIN = str.maketrans({"−": "-", "–": "-", "‐": "-", "’": "'", "\u200b": None, "\ufeff": None})


def _grammar(mark: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}([{_OTHER[mark]} '])\d{{3}}(?:\1\d{{3}})*)"
    return re.compile(rf"[-+]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?")


_NUMBER = {mark: _grammar(mark) for mark in _OTHER}


class Style(NamedTuple):
    """What is known, from outside a column, about how its numbers are written."""

    decimal: str | None = None  # the user's choice
    delimiter: str | None = None
    marks: frozenset[str] = frozenset()  # decimal marks that the file shows beyond doubt

    @property
    def doubts_point(self) -> bool:
        """Whether 1.234 may well be a number above a thousand."""
        if self.delimiter == ",":
            return False
        return "," in self.marks or (self.delimiter == ";" and not self.marks)


class AmbiguousNumber(Exception):
    """A cell, the only argument, has a mark that may be decimal or may group thousands."""


def as_text(cell: object, decimal: str | None = None) -> str:
    """Write a Python value as the cell that reads back as exactly that value."""
    if isinstance(cell, str):
        return cell
    if isinstance(cell, bytes):
        return cell.decode(errors="replace")
    if isinstance(cell, float | np.floating):
        # Through str, a float32 gives the decimal that it stands for: 0.2, not 0.200000003.
        text = "" if math.isnan(cell) else repr(float(str(cell))).removesuffix(".0")
        return text.replace(".", decimal or ".")
    absent = cell is None or cell is np.ma.masked or type(cell).__name__ in ("NAType", "NaTType")
    return "" if absent else str(cell)


def tidy(cell: str) -> str:
    """Trim a cell, and give its digits, spaces and signs their ASCII forms."""
    if cell.isascii():
        return cell.strip()
    # NFKC would also turn 10² into 102, so superscripts and the like are left as they are.
    plain = (
        c if unicodedata.category(c) == "No" else unicodedata.normalize("NFKC", c) for c in cell
    )
    return "".join(plain).translate(_PLAIN).strip()


def fold(name: str) -> str:
    """Give one spelling to text that differs in spacing or in Unicode form, as µ and μ do."""
    return " ".join(unicodedata.normalize("NFKC", name).split())


def split_bound(cell: str) -> tuple[str, str]:
    """Split a cell such as ``≤ 5`` into "<=" and "5". Any other cell comes with no sign."""
    text = tidy(cell)
    if (sign := _SIGN.match(text)) and possible_marks(number := text[sign.end() :]):
        return SIGNS[sign[0]], number.strip()
    return "", cell


def is_value(cell: str) -> bool:
    """Whether a cell is a number or a bound."""
    return bool(possible_marks(split_bound(cell)[1]))


def is_missing(cell: str) -> bool:
    """Whether a cell stands for a missing value in a column of numbers."""
    text = tidy(cell)
    return text in MISSING or text.lower() in MISSING_NUMBER


def possible_marks(cell: str) -> str:
    """Return the decimal marks with which a cell is a number: none, one or both."""
    text = tidy(cell)
    return "".join(mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(text))


def certain_marks(cells: Iterable[str]) -> frozenset[str]:
    """Return the decimal marks that some cell proves."""
    texts = set(map(tidy, cells))
    # A mark is proved by being there, or by the other one's grouping thousands twice.
    found = {m: [t for t in texts if m in t or t.count(_OTHER[m]) > 1] for m in _OTHER}
    return frozenset(mark for mark, some in found.items() if mark in map(possible_marks, some))


def choose_mark(cells: Sequence[str], style: Style) -> str:
    """Return a column's decimal mark, or raise `AmbiguousNumber` where that would be a guess."""
    if style.decimal:
        return style.decimal
    joined = "".join(cells)
    present = {mark for mark in _OTHER if mark in joined}
    if not present or (present == {"."} and not style.doubts_point):
        return "."
    votes: Counter[str] = Counter()
    doubtful: dict[str, str] = {}
    for cell in cells:
        marks = possible_marks(cell)
        if len(marks) == 2:
            doubtful.update({mark: cell for mark in present - set(doubtful) if mark in cell})
        elif marks and (len(present) == 1 or _OTHER[marks] in cell):
            return marks
        elif marks:
            votes[marks] += 1
    if not votes:
        return _mark_from_file(doubtful, style)
    mark = votes.most_common(1)[0][0]
    if _OTHER[mark] in doubtful:
        # Among 0.996 and 0.998, the cell 1,006 is as likely a slip as a thousand.
        raise AmbiguousNumber(doubtful[_OTHER[mark]])
    return mark


def _mark_from_file(doubtful: dict[str, str], style: Style) -> str:
    if not doubtful or (set(doubtful) == {"."} and not style.doubts_point):
        return "."
    if set(doubtful) == {","}:
        if style.marks == {","}:
            return ","
        if style.marks == {"."} and style.delimiter == ",":
            return "."
    raise AmbiguousNumber(doubtful.get(",") or doubtful["."])


def read_numbers(cells: Sequence[str], mark: str) -> tuple[np.ndarray, list[int]]:
    """Return the cells as floats, with NaN for the others, and the positions of stray words."""
    joined = "".join(cells)
    # Python's float takes 1_2 for 12, and knows no other mark than the point.
    if "_" not in joined and _OTHER[mark] not in joined:
        plain = cells if mark == "." else [cell.replace(",", ".") for cell in cells]
        for usual in (plain, ("nan" if cell in MISSING else cell for cell in plain)):
            with contextlib.suppress(ValueError):
                return np.fromiter(map(float, usual), float, len(cells)), []
    known = {cell: _read_number(cell, mark) for cell in set(cells)}
    values = [known[cell] for cell in cells]
    return np.array(values, dtype=float), [i for i, value in enumerate(values) if value is None]


def _read_number(cell: str, mark: str) -> float | None:
    text = tidy(cell)
    if match := _NUMBER[mark].fullmatch(text):
        return float(text.replace(match[1] or " ", "").replace(",", "."))
    if text.lower().lstrip("+-") in ("inf", "infinity", "∞"):
        return -math.inf if text.startswith("-") else math.inf
    return math.nan if is_missing(text) else None
