"""Samples and predictors with their rows in another order."""

from dataclasses import replace
from typing import Any

import numpy as np

from symhoa.data.samples import Array, Limits, Sample
from symhoa.parameters.predictor import Predictor


def in_order(sample: Sample, order: Array) -> Sample:
    def moved(array: Any) -> Any:
        return array[:, order] if np.ndim(array) and array.shape[1] > 1 else array

    return replace(
        sample,
        row={name: moved(column) for name, column in sample.row.items()},
        weights=moved(sample.weights),
        censored=moved(sample.censored),
        censoring=sample.censoring and Limits(*map(moved, sample.censoring)),
        truncation=sample.truncation and Limits(*map(moved, sample.truncation)),
    )


def predictor_in_order(one: Predictor, order: Array) -> Predictor:
    if not one.varies:
        return one
    offset = None if one.offset is None else one.offset[order]
    return replace(one, basis=one.basis[order], offset=offset)
