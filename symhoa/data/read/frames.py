"""Columns out of frames, mappings and arrays, without importing pandas or Polars."""

import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from symhoa.errors import DataError, quote


class Coded(NamedTuple):
    """A column that its frame declares to be categorical; the code -1 is missing."""

    codes: np.ndarray
    levels: list[Any]


class Alignment:
    """Pairs the rows of pandas Series by their index, in the order of the first that is used."""

    def __init__(self, columns: Sequence[Any]) -> None:
        self._columns = columns
        self._first: tuple[str, Any] | None = None

    def apply(self, name: str, column: Any, note: Callable[[str], None]) -> Any:
        """Return a column with its rows in that order, or refuse one that cannot be paired."""
        if not _is_series(column):
            return column
        first, index = self._first = self._first or (name, column.index)
        if column.index.equals(index):
            return column
        unique = len(column) == len(index) and index.is_unique and column.index.is_unique
        order = column.index.get_indexer(index) if unique else np.array([-1])
        # A plain list among the columns could be in either order.
        if (order < 0).any() or not all(_is_series(c) or np.isscalar(c) for c in self._columns):
            raise DataError(
                f"The index of {quote(name)} differs from that of {quote(first)}, so it is unclear "
                "which rows go together. Put the columns in one data frame, or pair them by "
                "position with .to_numpy()."
            )
        note(f"The rows of {quote(name)} were paired with those of {quote(first)} by their index.")
        return column.iloc[order]


def widen(array: np.ndarray) -> np.ndarray:
    """Return numbers as float64. A float32 such as 0.2 becomes 0.2, and not 0.200000003."""
    wide = array.astype(float, copy=False)
    if array.dtype.kind != "f" or array.itemsize >= wide.itemsize:
        return wide
    # Every decimal of this many digits survives the narrow type, and most with one more do.
    sure = np.finfo(array.dtype).precision
    with np.errstate(all="ignore"):
        leading, fractional, result = np.floor(np.log10(abs(wide))), wide != np.rint(wide), wide
        for digits in (sure + 1, sure):
            scale = 10.0 ** (digits - 1 - leading)
            decimal = np.rint(wide * scale) / scale
            result = np.where(fractional & (decimal.astype(array.dtype) == array), decimal, result)
    return result


def split_columns(source: Any) -> tuple[list[str] | None, list[Any]]:
    """Return the names, or None for one unnamed column, and the columns as they are."""
    if isinstance(source, Mapping):
        return list(map(str, source)), list(source.values())
    if _is_polars(source) and hasattr(source, "collect"):
        source = source.collect()
    if hasattr(source, "get_columns"):
        return list(source.columns), source.get_columns()
    if hasattr(source, "columns") and hasattr(source, "items"):
        return list(map(str, source.columns)), [column for _, column in source.items()]
    if isinstance(source, np.ndarray) and source.dtype.names:
        return list(source.dtype.names), [source[name] for name in source.dtype.names]
    if hasattr(source, "to_numpy") and len(getattr(source, "shape", ())) == 1:
        name = getattr(source, "name", None)
        return (None if name is None or name == "" else [str(name)]), [source]
    return None, [_only_column(source)]


def _only_column(source: Any) -> np.ndarray:
    array = _plain_array(source)
    if array.ndim == 1 or (array.ndim == 2 and array.shape[1] == 1):
        return array.reshape(-1)
    shape = f" of shape {array.shape}" if array.ndim else ""
    raise DataError(
        f"Cannot take data from this {type(source).__name__}{shape}: it has no named columns. "
        "Give a data frame, a dict of columns, one column of numbers or the path of a file."
    )


def unwrap(column: Any) -> np.ndarray | Coded:
    """Return a column as an array, which shares its memory where it can, or as codes."""
    if type(column) in (np.ndarray, Coded):
        return column
    if _is_polars(column):
        return _from_polars(column)
    if type(column).__module__.startswith("pandas") and hasattr(column, "dtype"):
        return _from_pandas(column)
    return _plain_array(column)


def _is_series(value: object) -> bool:
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].Series)


def _is_polars(value: object) -> bool:
    return type(value).__module__.startswith("polars")


def _plain_array(column: Any) -> np.ndarray:
    if hasattr(column, "filled") and np.ma.is_masked(column):
        if column.dtype.kind in "fiu":
            return np.where(column.mask, np.nan, widen(column.data))
        return np.where(column.mask, np.array(None), column.data.astype(object))
    try:
        array = np.asarray(column)
    except ValueError:
        return np.fromiter(column, object)
    # NumPy would turn the numbers in a mixed list into text.
    return np.array(column, dtype=object) if array.dtype.kind in "Uc" else array


def _from_pandas(column: Any) -> np.ndarray | Coded:
    if column.dtype.name == "category":
        values = getattr(column, "array", column)
        levels = values.categories
        levels = widen(levels.to_numpy()) if levels.dtype == np.float32 else levels
        return Coded(values.codes, levels.tolist())
    if isinstance(column.dtype, np.dtype):
        return np.asarray(column)
    if column.dtype.kind == "f":
        return column.to_numpy(dtype=getattr(column.dtype, "numpy_dtype", float), na_value=np.nan)
    # Nullable integers go through objects when they have gaps, as floats would merge long codes.
    return column.to_numpy(dtype=object) if column.isna().any() else np.asarray(column.to_numpy())


def _from_polars(column: Any) -> np.ndarray | Coded:
    kind = type(column.dtype).__name__
    if kind in ("Enum", "Categorical"):
        cells = column.to_list()
        levels = list(column.dtype.categories) if kind == "Enum" else sorted(set(cells) - {None})
        position = {level: code for code, level in enumerate(levels)}
        return Coded(np.array([position.get(cell, -1) for cell in cells], dtype=int), levels)
    if kind == "Int128" or (column.dtype.is_integer() and column.null_count()):
        return np.array(column.to_list(), dtype=object)
    if kind in ("Date", "Datetime", "Duration"):
        # Early polars 1.x crashes the interpreter when it makes such arrays for NumPy 2.
        unit = getattr(column.dtype, "time_unit", "D")
        ticks = column.to_physical().fill_null(0).to_numpy()
        times = ticks.astype(f"{'timedelta' if kind == 'Duration' else 'datetime'}64[{unit}]")
        times[column.is_null().to_numpy()] = "NaT"
        return times
    return column.to_numpy()
