"""One column, read as numbers, as flags or as the levels of a factor."""

from __future__ import annotations

import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from symhoa.data.read import cells as text
from symhoa.data.read import words
from symhoa.data.read.frames import Coded, widen
from symhoa.errors import DataError, listing, quote

if TYPE_CHECKING:
    import pandas as pd

_TRUTH = {"true": 1.0, "false": 0.0}
_FLAGS = _TRUTH | {"yes": 1.0, "no": 0.0, "t": 1.0, "f": 0.0, "y": 1.0, "n": 0.0}
# A last value is suspected of being a total if it is the sum of at least this many, this closely.
_TOTAL_PARTS = 4
_TOTAL_TOLERANCE = 1e-9
_AS_FACTOR = " If the column is a factor, put it inside C()."


@dataclass
class Column:
    """A column's content, and what is needed to read it and to speak of it."""

    name: str
    content: np.ndarray | Coded | list[str]
    style: text.Style
    place: Callable[[int], str]
    note: Callable[[str], None]
    from_file: bool = False

    def numbers(self) -> np.ndarray:
        """Return floats, with NaN for missing values."""
        if isinstance(self.content, np.ndarray) and self._kind in "fiub":
            self._note_total(self.content)
            return widen(self.content)
        return self._numbers(self._cells())

    def numbers_or_bounds(self) -> tuple[np.ndarray, np.ndarray | None]:
        """Return floats, and the sign before each if there are cells such as <5."""
        if self._kind in "fiub":
            return self.numbers(), None
        cells = self._cells()
        joined = "".join(cells)
        if joined.isascii() and "<" not in joined and ">" not in joined:
            return self._numbers(cells), None
        signs, numbers = zip(*map(text.split_bound, cells))
        return self._numbers(list(numbers)), self._shaped(np.array(signs)) if any(signs) else None

    def flags(self) -> np.ndarray:
        """Return 0 and 1, with NaN for missing values."""
        strays: Sequence[int] = []
        if self._kind in "fiub":
            values, cells = widen(np.asarray(self.content)), None
        else:
            cells = self._cells()
            values, strays = self._read(cells, _FLAGS, mixed=True)
        wrong = strays or np.flatnonzero((values != 0) & (values != 1) & ~np.isnan(values))
        if len(wrong):
            index = wrong[0]
            cell = text.as_text(values.flat[index]) if cells is None else cells[index]
            raise DataError(
                f"{self._has(cell, index)}, which is neither true nor false. "
                "Write 1 and 0, true and false, or yes and no; or for censoring give a condition, "
                "such as status == 2."
            )
        return values if cells is None else self._shaped(values)

    def values(self, factor: bool) -> np.ndarray | pd.Categorical:
        """Return floats for a column of numbers, and levels for any other."""
        content = self.content
        if isinstance(content, Coded):
            return _categorical(content.codes, [_level(level) for level in content.levels])
        if isinstance(content, np.ndarray) and self._kind in "fiub":
            numbers = widen(content)
            if not factor or content.dtype.kind == "f" or content.ndim != 1:
                return numbers
            if content.dtype.kind != "b" and not (abs(numbers) >= text.EXACT).any():
                return numbers
        cells = self._cells()
        return self._as_factor(cells) if factor else self._as_either(cells)

    @property
    def _kind(self) -> str:
        """NumPy's letter for the type of the content."""
        return self.content.dtype.kind if isinstance(self.content, np.ndarray) else "O"

    def _numbers(self, cells: list[str]) -> np.ndarray:
        values, strays = self._read(cells, _TRUTH)
        if strays:
            raise self._stray(cells, strays)
        self._note_total(values)
        return self._shaped(values)

    def _as_factor(self, cells: list[str]) -> np.ndarray | pd.Categorical:
        try:
            values, strays = self._read(cells, {})
        except DataError:
            return self._levels(cells)
        if not strays:
            return (
                self._levels(cells) if (abs(values) >= text.EXACT).any() else self._shaped(values)
            )
        values, strays = self._read(cells, _TRUTH)
        if strays:
            return self._levels(cells)
        return _categorical(np.nan_to_num(values, nan=-1).astype(int), [False, True])

    def _as_either(self, cells: list[str]) -> np.ndarray | pd.Categorical:
        values, strays = self._read(cells, _TRUTH)
        if not strays:
            if not self._digits_as_text():
                return self._shaped(values)
            self.note(
                f"Column {quote(self.name)} holds digits as text, so it is taken as a factor. "
                "Convert it to numbers if it is a quantity."
            )
            return self._levels(cells)
        found = {cells[index] for index in strays}
        quantities = found if self._kind in "mM" else set(filter(words.is_quantity, found))
        numbers = np.count_nonzero(~np.isnan(values))
        dressed = [index for index in strays if cells[index] in quantities]
        if numbers + len(dressed) >= len(strays) - len(dressed):
            raise self._stray(cells, strays, _AS_FACTOR)
        times = all(words.TIME_OR_LEVEL.fullmatch(w.strip()[: words.LONGEST]) for w in found)
        if times or (numbers and all(map(text.is_value, found))):
            otherwise = ", and otherwise convert it to numbers" if times else ""
            self.note(
                f"{self._has(cells[strays[0]], strays[0])}, and is taken as a factor. Put it "
                f"inside C() if it is one{otherwise}."
            )
        return self._levels(cells)

    def _digits_as_text(self) -> bool:
        """Whether this looks like ``astype(str)``, which is how many users declare a factor."""
        if not isinstance(self.content, np.ndarray) or self.content.ndim != 1:
            return False
        present = [cell for cell in self.content if isinstance(cell, str) or text.as_text(cell)]
        return bool(present) and all(isinstance(c, str) and c.strip().isdigit() for c in present)

    def _cells(self) -> list[str]:
        content, decimal = self.content, self.style.decimal
        if isinstance(content, list):
            return content
        if isinstance(content, Coded):
            levels = [*(text.as_text(level, decimal) for level in content.levels), ""]
            return [levels[code] for code in content.codes]
        return [text.as_text(cell, decimal) for cell in content.flat]

    def _shaped(self, values: np.ndarray) -> np.ndarray:
        content = self.content
        return values.reshape(content.shape) if isinstance(content, np.ndarray) else values

    def _read(
        self, cells: list[str], meanings: dict[str, float], mixed: bool = False
    ) -> tuple[np.ndarray, list[int]]:
        """Read numbers, and the words in ``meanings`` if there are only those, or if ``mixed``."""
        try:
            values, strays = text.read_numbers(cells, text.choose_mark(cells, self.style))
        except text.AmbiguousNumber as doubt:
            cell = doubt.args[0]
            raise DataError(
                f"{self._has(cell, cells.index(cell))}, whose mark may be decimal or may group "
                f"thousands. Name the decimal mark with {words.DECIMAL_OPTION}."
            ) from None
        if strays and (mixed or np.isnan(values).all()):
            meant = [meanings.get(cells[index].strip().lower()) for index in strays]
            if mixed or None not in meant:
                values[strays] = np.array(meant, dtype=float)
                strays = [index for index, meaning in zip(strays, meant) if meaning is None]
        return values, strays

    def _levels(self, cells: list[str]) -> pd.Categorical:
        spelled = {cell: _level(cell) for cell in set(cells)}
        levels = sorted(set(spelled.values()) - text.MISSING)
        if broken := list(filter(_is_broken, spelled)):
            raise self._stray(cells, [min(map(cells.index, broken))])
        if all(level.isdecimal() and len(level) < words.LONGEST for level in levels):
            levels.sort(key=int)
        self._note_spellings(set(spelled.values()), levels)
        position = {level: code for code, level in enumerate(levels)}
        return _categorical(np.array([position.get(spelled[c], -1) for c in cells], int), levels)

    def _note_spellings(self, found: set[str], levels: list[str]) -> None:
        start = f"In column {quote(self.name)},"
        for word in sorted(found & text.MISSING - {""}):
            self.note(f"{start} {quote(word)} is taken as missing. Rename it if it is a level.")
        seen: dict[str, str] = {}
        for level in levels:
            if text.is_missing(level) and not (level == "-" and "+" in found):
                self.note(f"{start} {quote(level)} is taken as a level. Blank it if it is missing.")
            if (other := seen.setdefault(level.casefold(), level)) != level:
                self.note(f"{start} {listing(map(quote, (other, level)))} are different levels.")

    def _note_total(self, values: np.ndarray) -> None:
        """Point out an unlabelled total; it can be chance, so it is no error."""
        if not self.from_file or np.count_nonzero(values[:-1] > 0) < _TOTAL_PARTS:
            return
        with np.errstate(all="ignore"):
            close = abs(np.nansum(values[:-1]) / values[-1] - 1) < _TOTAL_TOLERANCE
        if close:
            self.note(
                f"In column {quote(self.name)}, {self.place(len(values) - 1)} is the sum of the "
                "values above it. Delete it if it is a total."
            )

    def _has(self, cell: str, index: int) -> str:
        shape = self.content.shape if isinstance(self.content, np.ndarray) else ()
        where = self.place(int(index))
        if len(shape) > 1:
            where = f"{self.place(int(index) % shape[-1])} of data set {index // shape[-1] + 1}"
        return f"Column {quote(self.name)} has {quote(cell.strip())} in {where}"

    def _stray(self, cells: list[str], strays: list[int], hint: str = "") -> DataError:
        fault, remedy = words.explain(cells[strays[0]], duration=self._kind == "m")
        more = f" ({len(strays)} such cells in all)" if len(strays) > 1 else ""
        return DataError(f"{self._has(cells[strays[0]], strays[0])}, {fault}{more}. {remedy}{hint}")


def _is_broken(cell: str) -> bool:
    """Whether a cell is a spreadsheet's error, or a formula in place of its result."""
    cell = cell.strip()[: words.LONGEST]
    return bool(text.SPREADSHEET_ERROR.fullmatch(cell) or words.FORMULA.fullmatch(cell))


def _level(value: Any) -> Any:
    if isinstance(value, str):
        return unicodedata.normalize("NFC", " ".join(value.split()))
    return value


def _categorical(codes: np.ndarray, levels: list[Any]) -> pd.Categorical:
    """Make a categorical, merging the levels that trimming has made equal."""
    import pandas as pd

    position = {level: code for code, level in enumerate(dict.fromkeys(levels))}
    merged = np.array([*(position[level] for level in levels), -1])
    return pd.Categorical.from_codes(merged[codes], pd.Index(list(position), tupleize_cols=False))
