"""Decoding a text file and finding what separates its fields."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from symhoa.data.read.cells import is_value, split_bound
from symhoa.errors import DataError, quote
from symhoa.files import detect_encoding

# The delimiter of a file with one column: the csv module needs one, and no text holds this.
NONE = "\x1f"
DELIMITER_OPTION = "delimiter= (--delimiter on the command line)"

_ENCODING_OPTION = "encoding= (--encoding on the command line)"
_NAMED = {"tab": "\t", "\\t": "\t", "space": " ", "whitespace": " "}
_NAMED |= {"comma": ",", "semicolon": ";", "pipe": "|"}


def decode(raw: bytes, encoding: str | None, name: str) -> tuple[str, list[str]]:
    """Return a file's text, and a note if its code page had to be assumed."""
    chosen = encoding or detect_encoding(raw)
    if not encoding and chosen == "cp1252" and _is_damaged_utf8(raw):
        chosen = "utf-8"
    try:
        text = raw.decode(chosen)
    except LookupError:
        raise DataError(
            f"There is no text encoding {quote(chosen)}. Give {_ENCODING_OPTION} a name such as "
            "utf-8, cp1252 or shift_jis."
        ) from None
    except UnicodeError as error:
        line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise DataError(
            f"Line {line} of {name} is not valid {chosen}. Save the file as UTF-8, or name its "
            f"encoding with {_ENCODING_OPTION}."
        ) from None
    if "\0" in text:
        raise DataError(
            f"Cannot read {name}, which is not text. Save it as CSV or xlsx, or name its "
            f"encoding with {_ENCODING_OPTION}."
        )
    if encoding or chosen != "cp1252":
        return text, []
    return text, [
        f"Read {name} as Windows-1252, since it is not UTF-8. If names or levels look wrong, "
        f"name its encoding with {_ENCODING_OPTION}."
    ]


def _is_damaged_utf8(raw: bytes) -> bool:
    """Whether most of the unusual characters are sound UTF-8, which a code page would garble."""
    text = raw.decode(errors="replace")
    return 2 * text.count("\ufffd") < len(text) - len(text.encode("ascii", "ignore"))


def split_lines(text: str) -> tuple[list[str], str | None]:
    """Return the lines, with wrapping blanked out, and the delimiter that a sep= line names."""
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if '" ' in text:
        # The csv module accepts padding before an opening quote, but not after a closing one.
        text = re.sub(r'" +(?=[,;|\t\n]|\Z)', '"', text)
    lines = text.rstrip("\n").split("\n")
    for end in (0, -1):
        if lines[end].startswith("```"):
            lines[end] = ""
    if declared := re.fullmatch(r'"?sep=([^"\w])"?[,; \t]*', lines[0], re.I):
        lines[0] = ""
    return lines, declared[1] if declared else None


def check_delimiter(delimiter: str) -> str:
    """Return the character that the user's option stands for."""
    chosen = _NAMED.get(delimiter, delimiter) if isinstance(delimiter, str) else ""
    if len(chosen) != 1 or chosen in '"\r\n\0':
        raise DataError(
            f"Cannot split fields at {quote(delimiter)}. Give {DELIMITER_OPTION} one character, "
            "or tab or space."
        )
    return chosen


def reader(lines: Iterable[str], delimiter: str, strict: bool = True) -> Any:
    """Return a csv reader of lines that have no line ends."""
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip().removeprefix("# ") for line in lines)
    ended = (line + "\n" for line in lines)
    return csv.reader(ended, delimiter=delimiter, skipinitialspace=True, strict=strict)


def find_delimiter(sample: list[str], decimal: str | None, name: str) -> str:
    """Return the delimiter that splits the top lines most evenly."""
    sample = [line for line in sample if not line.startswith("#")] or sample
    if _is_one_column(sample, decimal, name):
        return NONE
    scores = {delimiter: _evenness(sample, delimiter) for delimiter in "\t;,| "}
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] else NONE


def _rows(sample: list[str], delimiter: str) -> Iterator[list[str]]:
    try:
        yield from filter(None, reader(sample, delimiter, strict=False))
    except csv.Error:
        return  # The full reading reports it, with the line.


def _evenness(sample: list[str], delimiter: str) -> float:
    rows = list(_rows(sample, delimiter))
    widths = Counter(map(len, rows))
    width = max(widths, key=lambda width: (widths[width], width), default=0)
    if width < 2:
        return 0
    if delimiter == " " and not _is_spaced(rows):
        return 0
    # Decimal commas split rows evenly too, but only a true delimiter also splits the header.
    bonus = delimiter in "\t;" and len(rows[0]) == width
    return widths[width] / len(rows) + bonus


def _is_spaced(rows: list[list[str]]) -> bool:
    """Whether the spaces part fields, rather than words or a delimiter and its field."""
    fields = (
        any(map(is_value, row)) and not any(cell.endswith((",", ";", "|")) for cell in row)
        for row in rows
    )
    return 2 * sum(fields) >= len(rows)


def _is_one_column(sample: list[str], decimal: str | None, name: str) -> bool:
    """Whether the lines are single numbers, even if they hold commas or spaces."""
    numbers = [split_bound(line)[1].strip() for line in sample if is_value(line)]
    if 2 * len(numbers) < len(sample):
        return False
    first = next(index for index, line in enumerate(sample) if is_value(line))
    header = re.sub(r'"[^"]*"', "", sample[first - 1]).strip() if first else ""
    if any(mark in header and any(mark in number for number in numbers) for mark in ", "):
        return False
    counted = all(number.startswith(f"{row},") for row, number in enumerate(numbers, 1))
    if counted and len(numbers) > 1 and decimal != ",":
        raise DataError(
            f"In {name}, {quote(numbers[0])} may be one number with a decimal comma, or a row "
            "number and a value. Say which with decimal=',' or delimiter=',' (--decimal or "
            "--delimiter on the command line)."
        )
    return True
