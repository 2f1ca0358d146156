"""The columns that one factor contributes to a design."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from symhoa.data.design.factors import Factor, Node
from symhoa.data.design.transforms import Evaluator, find_level
from symhoa.data.read.frames import Coded
from symhoa.errors import DataError, quote


@dataclass
class Coding:
    """How a factor becomes columns. The data fix it, and it then serves any covariates."""

    factor: Factor
    states: dict[Node, dict[str, Any]] = field(default_factory=dict)
    levels: list[Any] | None = None  # None for a numeric factor
    fields: list[str] | None = None  # what goes in a label's brackets; None for a plain number
    contrast: str = ""  # "T" for treatment, "S" for sum
    dropped: int | None = None  # the column lost to the intercept, if the factor spans it

    def learn(self, evaluator: Evaluator) -> np.ndarray:
        """Fix the coding from the data, and return what `values` would."""
        node = self.factor.node
        options = dict(node.value) if node.kind in ("C", "poly", "bs") else {}
        value = evaluator.value(node)
        if node.kind == "C" or isinstance(value, Coded):
            coded = as_levels(value)
            self._learn_levels(coded, options, evaluator)
            return self._codes(coded)
        if value.ndim == 2:
            # formulaic counts from 0 for raw powers and a complete spline basis, and else from 1.
            first = int(not (options.get("raw") or options.get("include_intercept")))
            self.fields = [str(first + index) for index in range(value.shape[1])]
            self.dropped = 0 if options.get("include_intercept") else None
        return value.astype(float, copy=False)

    def values(self, evaluator: Evaluator) -> np.ndarray:
        """Return each row's numbers, or the position of its level."""
        if self.levels is None:
            return evaluator.numbers(self.factor.node)
        return self._codes(as_levels(evaluator.value(self.factor.node)))

    def labels(self, reduced: bool) -> list[str]:
        """Return the labels of the columns, as formulaic writes them."""
        name = self.factor.label
        if self.fields is None:
            return [name]
        if not reduced:
            return [f"{name}[{field}]" for field in self.fields]
        prefix = f"{self.contrast}." if self.contrast else ""
        return [f"{name}[{prefix}{f}]" for i, f in enumerate(self.fields) if i != self.dropped]

    def lookup(self, values: np.ndarray, reduced: bool) -> tuple[sparse.csr_array, np.ndarray]:
        """Return a table of rows, and which of them each observation takes."""
        if self.levels is None:
            table = (
                values.reshape(len(values), 1) if values.ndim == 1 else values[:, int(reduced) :]
            )
            return sparse.csr_array(table), np.arange(len(values))
        count = len(self.levels)
        rows = np.flatnonzero(np.arange(count) != (self.dropped if reduced else -1))
        width = len(rows)
        columns, entries = np.arange(width), np.ones(width)
        if reduced and self.contrast == "S":
            rows = np.append(rows, np.full(width, count - 1))
            columns, entries = np.tile(columns, 2), np.append(entries, -entries)
        return sparse.csr_array((entries, (rows, columns)), shape=(count, width)), values

    def _learn_levels(self, coded: Coded, options: dict[str, Any], evaluator: Evaluator) -> None:
        label = self.factor.label
        order = np.unique(coded.codes).tolist()
        if "levels" in options:
            listed = dict.fromkeys(_position(coded.levels, level) for level in options["levels"])
            if (outside := np.flatnonzero(~np.isin(coded.codes, list(listed)))).size:
                raise DataError(
                    f"The levels of {label} leave out "
                    f"{quote(coded.levels[coded.codes[outside[0]]])}, which is in "
                    f"{evaluator.place(int(outside[0]))}. Add it to the list."
                )
            present = set(order)
            order = [code for code in listed if code in present]
        self.levels = [coded.levels[code] for code in order]
        self.fields = [str(level) for level in self.levels]
        self.contrast, reference = options.get("contrasts", ("T", None))
        self.dropped = len(order) - 1 if self.contrast == "S" else 0
        if reference is not None:
            self.dropped = find_level(self.levels, reference, label)

    def _codes(self, coded: Coded) -> np.ndarray:
        levels = self.levels or []
        known = {level: index for index, level in enumerate(levels)}
        positions = np.zeros(len(coded.levels), int)
        for code in np.unique(coded.codes).tolist():
            level = coded.levels[code]
            found = known.get(level)
            positions[code] = (
                find_level(levels, level, self.factor.label) if found is None else found
            )
        return positions[coded.codes]


def _position(levels: list[Any], level: Any) -> int:
    try:
        return find_level(levels, level, "")
    except DataError:
        return -1


def as_levels(value: np.ndarray | Coded) -> Coded:
    """Take a column as a factor; numbers become levels in increasing order."""
    if isinstance(value, np.ndarray):
        levels, codes = np.unique(value, return_inverse=True)
        value = Coded(codes, levels.tolist())
    # Whole numbers are labelled 2, not 2.0, whether or not their source held them as floats.
    whole = np.array([isinstance(level, float) and level.is_integer() for level in value.levels])
    if not whole[value.codes].all():
        return value
    return Coded(
        value.codes, [int(v) if is_whole else v for v, is_whole in zip(value.levels, whole)]
    )
