"""Columns out of frames, mappings and arrays, without importing pandas or Polars."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from symhoa.errors import DataError


class Coded(NamedTuple):
    """A column that its frame declares to be categorical; the code -1 is missing."""

    codes: np.ndarray
    levels: list[Any]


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


def _is_polars(value: object) -> bool:
    return type(value).__module__.startswith("polars")


def _plain_array(column: Any) -> np.ndarray:
    if hasattr(column, "filled") and np.ma.is_masked(column):
        if column.dtype.kind in "fiu":
            return np.asarray(column.astype(float).filled(np.nan))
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
        return Coded(values.codes, values.categories.tolist())
    if isinstance(column.dtype, np.dtype):
        return np.asarray(column)
    if column.dtype.kind == "f":
        return column.to_numpy(dtype=float, na_value=np.nan)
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
    return column.to_numpy()
