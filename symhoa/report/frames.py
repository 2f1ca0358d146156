"""Each result as a DataFrame. pandas is slow to import, so that waits until one is asked for."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

    from symhoa.report import results

_CORRECTIONS = "nuisance_correction information_correction"


def summary(fit: results.Summary) -> pd.DataFrame:
    """A row for each parameter, and in a batch for each data set and parameter."""
    size, sets = len(fit.estimates), np.size(fit.status)
    columns = {
        "parameter": list(fit.estimates) * sets,
        "estimate": np.transpose(list(fit.estimates.values())).ravel(),
        "standard_error": np.transpose(list(fit.standard_errors.values())).ravel(),
    }
    if not np.ndim(fit.status):
        return frame(columns).set_index("parameter")
    shared = {"data_set": np.arange(sets), "loglik": fit.loglik, "status": fit.status}
    columns |= {name: np.repeat(column, size) for name, column in shared.items()}
    return frame(columns).set_index(["data_set", "parameter"])


def interval(result: results.Interval) -> pd.DataFrame:
    table = _by_data_set(result, "interest method level estimate standard_error lower upper")
    pieces = result.pieces if np.ndim(result.status) else [result.pieces]
    return table.assign(pieces=frame({"pieces": pieces})["pieces"].to_numpy())


def test(result: results.Test) -> pd.DataFrame:
    names = "interest method value alternative estimate standard_error statistic pvalue r q rstar"
    return _by_data_set(result, f"{names} {_CORRECTIONS}")


def joint_test(result: results.JointTest) -> pd.DataFrame:
    return _by_data_set(result, "hypothesis df w w_star p_lr p_skovgaard p_directional error t_max")


def significance(curve: results.Significance) -> pd.DataFrame:
    names = f"wald r q rstar pvalue {_CORRECTIONS}"
    statistics = {name: getattr(curve, name) for name in names.split()}
    pvalues = {f"p_{method.replace('-', '_')}": p for method, p in curve.pvalues.items()}
    return frame({"value": curve.values, **statistics, **pvalues})


def profile(curve: results.ProfileLikelihood) -> pd.DataFrame:
    # Named afterwards, since an interest may itself be called "profile".
    columns = dict(enumerate(np.c_[curve.values, curve.profile, curve.modified].T))
    return frame(columns).set_axis([*curve.interests, "profile", "modified"], axis="columns")


def calibration(study: results.Calibration) -> pd.DataFrame:
    methods = list(study.rates)
    return frame(
        {
            "method": np.repeat(methods, len(study.levels)),
            "level": np.tile(study.levels, len(methods)),
            "rate": np.concatenate([study.rates[method] for method in methods]),
            "standard_error": np.concatenate([study.standard_errors[m] for m in methods]),
        }
    )


def residuals(result: results.Residuals) -> pd.DataFrame:
    return frame({"residual": result.values, "censored": result.censored, "weight": result.weights})


def check(result: results.Check) -> pd.DataFrame:
    names = ("check", "passed", "detail")
    return frame({name: [found[j] for found in result.findings] for j, name in enumerate(names)})


def frame(columns: Mapping[Any, Any]) -> pd.DataFrame:
    import pandas as pd

    return pd.DataFrame(dict(columns))


def _by_data_set(result: Any, names: str) -> pd.DataFrame:
    columns = {name: getattr(result, name) for name in names.split()}
    table = frame(columns | {"status": np.atleast_1d(result.status)})
    return table.rename_axis("data_set") if np.ndim(result.status) else table
