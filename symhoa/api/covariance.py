"""Test a pattern of zeros in a Gaussian covariance matrix, or in its inverse."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from symhoa.api.answering import announced
from symhoa.api.options import Simulation, as_list, whole_number
from symhoa.api.questions.joint import joint_fields
from symhoa.data.read.table import read_table
from symhoa.data.samples import Array
from symhoa.errors import DataError, FitError, SpecError, listing, quote, suggest
from symhoa.inference.directional.covariance import (
    Structure,
    correlations,
    fit_structure,
    structure_test,
)
from symhoa.report.results import Calibration, JointTest
from symhoa.solve.diagnosis import CONVERGED
from symhoa.solve.tolerances import SINGULAR

_SCALES = ("covariance", "precision")
#: Two correlations that mirror each other may differ by this much, as rounding in a file does.
_ASYMMETRY = 1e-8
#: A variable is named as part of a combination, of length 1, if it has this much of it.
_TAKES_PART = 0.01


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CovarianceTest(JointTest):
    """The `JointTest` that `covariance_test` returns.

    Attributes
    ----------
    names : tuple of str
        The variables.
    n : int
        The number of rows.
    fitted : numpy.ndarray
        Their covariance matrix under the hypothesis.

    Examples
    --------
    >>> symhoa.covariance_test(covariance=[[4, 1], [1, 1]], n=12, zeros=[(0, 1)]).fitted
    array([[4., 0.],
           [0., 1.]])
    """

    names: tuple[str, ...]
    n: int
    fitted: np.ndarray
    _zeros: np.ndarray
    _precision: bool

    def calibrate(
        self,
        *,
        replicates: int = 2000,
        seed: int | None = None,
        workers: int | None = None,
        executor: Any = None,
        progress: bool | None = None,
    ) -> Calibration:
        """Simulate from the fitted covariance, and see how accurate each test is.

        Parameters
        ----------
        replicates, seed, workers, executor, progress
            As for `Fit.calibrate`.

        Returns
        -------
        Calibration

        Examples
        --------
        >>> test = symhoa.covariance_test(covariance=[[4, 1], [1, 1]], n=12, zeros=[(0, 1)])
        >>> list(test.calibrate(replicates=100, seed=1).rates)
        ['likelihood ratio', 'skovgaard', 'directional', 'bartlett']
        """
        from symhoa.api.questions.calibration import run_calibration
        from symhoa.inference.simulation.jobs import CovarianceJob
        from symhoa.inference.simulation.study import Tally

        job = CovarianceJob(
            correlations(self.fitted), Structure(self._zeros, self._precision, self.n)
        )
        simulation = Simulation(replicates, seed, workers, executor, progress)
        tally = Tally(self.w, self.df, True)
        return announced(run_calibration(simulation, job, tally, self.hypothesis))


@np.errstate(all="ignore")
def covariance_test(
    data: Any = None,
    *,
    covariance: Any = None,
    n: int | None = None,
    zeros: Sequence[Sequence[int | str]] | None = None,
    blocks: Sequence[Sequence[int | str]] | None = None,
    scale: str = "covariance",
    columns: Sequence[str] | None = None,
) -> CovarianceTest:
    """Test that entries of a Gaussian covariance matrix, or of its inverse, are 0.

    Parameters
    ----------
    data : DataFrame, dict of columns, path or array of shape (n, q), optional
    covariance : array or DataFrame, optional
        Instead of data, the unbiased covariance (or the correlation) matrix of ``n`` rows.
    n : int, optional
    zeros : list of pairs, optional
        The entries, by name or by index from 0. Any pattern is allowed.
    blocks : list of lists, optional
        Groups of variables that are independent of one another.
    scale : {"covariance", "precision"}
        Marginal independence, or conditional independence given the other variables.
    columns : list of str, optional
        The variables to use; by default, all.

    Returns
    -------
    CovarianceTest

    Raises
    ------
    DataError
        If n ≤ q, or the matrix is not positive definite.

    Examples
    --------
    For one correlation, the directional test is Student's exact one.

    >>> test = covariance_test(covariance=[[1, 0.5], [0.5, 1]], n=12, zeros=[(0, 1)])
    >>> round(test.p_directional, 4)
    0.0979
    """
    if scale not in _SCALES:
        raise SpecError(f"{quote(scale)} is not a scale. {suggest(scale, _SCALES)}")
    if (data is None) == (covariance is None) or (covariance is None) != (n is None):
        raise SpecError("Give either data, or a covariance matrix and its n.")
    values, names, trouble = _read(covariance if data is None else data, columns, data is None)
    if data is not None:
        complete = ~np.isnan(values).any(axis=1)
        trouble += [f"{(~complete).sum():,} rows with missing values were dropped."] * (
            not complete.all()
        )
        values, n = values[complete], int(complete.sum())
    if (n := whole_number(n, "n", 0)) <= len(names):
        raise DataError(
            f"There are n = {n} rows for q = {len(names)} variables, so the covariance matrix "
            "is singular. The test needs n > q."
        )
    matrix = _checked(values if data is None else np.atleast_2d(np.cov(values.T)), names)
    structure, correlation = (
        Structure(_pattern(names, zeros, blocks), scale == "precision", n),
        correlations(matrix)[None],
    )
    fitted = fit_structure(correlation, structure)
    joint = structure_test(correlation, fitted, structure)
    if np.isnan(joint.directional.log_p[0]):
        raise FitError(
            "The fit under these zeros did not converge. The matrix may be too close to singular."
        )
    sd = np.sqrt(matrix.diagonal())
    return announced(
        CovarianceTest(
            **joint_fields([joint], lambda parts: parts[0].item()),
            hypothesis=f"{structure.df:,} zero{'s' * (structure.df > 1)} in the {scale} matrix",
            status=CONVERGED,
            names=names,
            n=n,
            fitted=fitted[0] * np.outer(sd, sd),
            _zeros=structure.zeros,
            _precision=structure.precision,
            warnings=tuple(trouble),
        )
    )


def _read(source: Any, columns: Any, square: bool) -> tuple[Array, tuple[str, ...], list[str]]:
    has_fields = isinstance(source, np.ndarray) and source.dtype.names
    if isinstance(source, list | tuple | np.ndarray) and not has_fields:
        try:
            values = np.array(source, dtype=float, ndmin=2)
        except (TypeError, ValueError):
            raise DataError(
                "The array must be a rectangle of numbers, with a column for each variable."
            ) from None
        source = {str(j): column for j, column in enumerate(values.T)}
        if columns is None and values.ndim == 2 and values.size and not square:
            return values, tuple(source), []
    table = read_table(source)
    names = tuple(table.find(str(name)) or str(name) for name in as_list(columns)) or table.names
    arrays = [table.numbers(name) for name in names]
    if len({array.shape for array in arrays}) != 1 or arrays[0].ndim != 1:
        raise DataError("The columns must all have one length.")
    values = np.stack(arrays, axis=1)
    if square and len(values) != len(table.names):
        raise DataError(
            f"The covariance matrix has {len(values)} rows and {len(table.names)} columns. It "
            "must be square."
        )
    return (
        values[[table.names.index(name) for name in names]] if square else values,
        names,
        list(table.notes),
    )


def _checked(matrix: Array, names: tuple[str, ...]) -> Array:
    if not np.isfinite(matrix).all():
        raise DataError(
            "The covariance matrix has entries that are missing or infinite. Correct them."
        )
    if flat := [name for name, variance in zip(names, matrix.diagonal()) if not variance > 0]:
        raise DataError(
            f"The covariance matrix is not positive definite: {listing(flat)} has no variance. "
            "Leave it out."
        )
    correlation = correlations(matrix)
    if np.abs(correlation - correlation.T).max() > _ASYMMETRY:
        raise DataError("The covariance matrix is not symmetric. Give both of its triangles.")
    values, vectors = np.linalg.eigh(correlation)
    if values[0] < SINGULAR:
        tangled = [name for name, part in zip(names, vectors[:, 0]) if abs(part) > _TAKES_PART]
        raise DataError(
            f"The covariance matrix is not positive definite: a combination of {listing(tangled)} "
            "has no variance, or a negative one. Leave one out, or give the matrix with more "
            "digits."
        )
    return (matrix + matrix.T) / 2


def _pattern(names: tuple[str, ...], zeros: Any, blocks: Any) -> Array:
    def indices(group: Any) -> list[int]:
        found = []
        for item in as_list(group):
            if isinstance(item, str) and item not in names:
                raise SpecError(f"There is no variable {quote(item)}. {suggest(item, names)}")
            found.append(
                names.index(item) if isinstance(item, str) else whole_number(item, "An index", 0)
            )
            if found[-1] >= len(names):
                raise SpecError(
                    f"There is no variable {item}: the indices run from 0 to {len(names) - 1}."
                )
        return found

    mask, block = np.zeros((len(names),) * 2, dtype=bool), np.full(len(names), -1)
    for pair in map(indices, as_list(zeros)):
        if len(pair) != 2 or pair[0] == pair[1]:
            raise SpecError(
                "Each of the zeros must be a pair of two different variables, off the diagonal."
            )
        mask[pair, pair[::-1]] = True
    for k, members in enumerate(map(indices, as_list(blocks))):
        if (block[members] >= 0).any():
            raise SpecError("A variable is in two blocks. Put each in one.")
        block[members] = k
    mask |= (block[:, None] != block) & (block[:, None] >= 0) & (block >= 0)
    if not mask.any():
        raise SpecError("State a hypothesis: zeros=[pairs], or at least two blocks.")
    return mask
