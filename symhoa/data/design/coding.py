"""The columns that one factor contributes to a design. formulaic supplies the contrasts."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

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
    contrasts: Any = None  # formulaic's, for a factor with levels
    #: What goes in the brackets of each column's label; None for a plain number.
    fields: list[str] | None = None
    #: Whether the columns add up to 1, so that beside an intercept one must go.
    spans_intercept: bool = False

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
            self.spans_intercept = bool(options.get("include_intercept"))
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
        if self.contrasts is None:
            return [f"{name}[{field}]" for field in self.fields[reduced:]]
        form = self.contrasts.get_factor_format(self.fields, reduced)
        fields = self.contrasts.get_coding_column_names(self.fields, reduced)
        return [form.format(name=name, field=field) for field in fields]

    def lookup(self, values: np.ndarray, reduced: bool, sparse: bool) -> tuple[Any, Any]:
        """Return a table of rows, and the index into it that gives each observation's."""
        if self.contrasts is None:
            return values.reshape(len(values), -1)[:, int(reduced) :], slice(None)
        table = self.contrasts.get_coding_matrix(self.fields, reduced, sparse=sparse)
        return table if sparse else table.to_numpy(), values

    def _learn_levels(self, coded: Coded, options: dict[str, Any], evaluator: Evaluator) -> None:
        from formulaic.transforms.contrasts import SumContrasts, TreatmentContrasts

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
        self.spans_intercept = True
        kind, reference = options.get("contrasts", ("treatment", None))
        base = 0 if reference is None else find_level(self.levels, reference, label)
        self.contrasts = SumContrasts() if kind == "sum" else TreatmentContrasts(self.fields[base])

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
