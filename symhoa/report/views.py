"""What each result shows."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from symhoa.report import numbers
from symhoa.report.display import Table, View, elided
from symhoa.report.labels import RELATIONS, interest_name, method_name, set_name, with_prior

if TYPE_CHECKING:
    from symhoa.report import results

ESTIMATE = ("estimate", "std. error")
#: Coefficients that fit across a table which has a row for each data set.
_MOST_COLUMNS = 4
#: Picks a data set's own number from a field, which a batch may also share.
Pick = Callable[[Any], Any]


def estimated(value: float, error: float) -> list[str]:
    return [numbers.estimate(value, error), numbers.standard_error(error)]


def summary(fit: results.Summary) -> View:
    given = [*fit.formulas, *(f"{k} = {numbers.exact(v)}" for k, v in fit.constants.items())]
    blocks: list[str | Table] = [f"with {'; '.join(given)}"] if given else []
    if np.ndim(fit.status):
        title = f"Model {fit.model}, fitted to {numbers.counted(len(fit.status), 'data set')}"
        return View(title, [*blocks, *_batch_estimates(fit)])
    names = list(fit.estimates)

    def row(k: int) -> list[str]:
        return [names[k], *estimated(fit.estimates[names[k]], fit.standard_errors[names[k]])]

    title = f"Model {fit.model}, fitted to {numbers.counted(fit.observations, 'observation')}"
    blocks.append(Table(("parameter", *ESTIMATE), elided(len(names), row)))
    blocks.append(f"log-likelihood {numbers.statistic(fit.loglik)}, status {fit.status}")
    return View(title + f" ({fit.dropped:,} dropped)" * bool(fit.dropped), blocks)


def _batch_estimates(fit: results.Summary) -> list[str | Table]:
    names = list(fit.estimates)[:_MOST_COLUMNS]

    def cells(own: Pick) -> list[str]:
        pairs = (estimated(own(fit.estimates[n]), own(fit.standard_errors[n])) for n in names)
        return [
            *(f"{value} ({error})" for value, error in pairs),
            numbers.statistic(own(fit.loglik)),
        ]

    more = len(fit.estimates) - len(names)
    rest = f" to_frame() has {numbers.counted(more, 'more coefficient')}." * bool(more)
    table = _by_data_set(fit.status, [*names, "log-likelihood"], cells)
    return [table, f"Standard errors are in brackets.{rest}"]


def interval(result: results.Interval) -> View:
    many = bool(np.ndim(result.status))

    def cells(own: Pick) -> list[str]:
        pieces, error = own(result.pieces) if many else result.pieces, own(result.standard_error)
        return [*estimated(own(result.estimate), error), numbers.confidence_set(pieces, error)]

    kind = "set" if not many and len(result.pieces) > 1 else "interval"
    title = (
        f"{numbers.percent(result.level)} {set_name(result.prior)} {kind}{'s' * many} for "
        f"{interest_name(result.interest, result.at)}, by {method_name(result.method)}"
    )
    table = _by_data_set(result.status, [*ESTIMATE, kind], cells)
    return View(title + with_prior(result.prior), [table], notes=_shapes(result) if many else ())


def _shapes(batch: results.Interval) -> list[str]:
    """A single interval has warnings that say this."""
    counts = {
        "an open end, which is never reached": np.sum(
            np.isinf(batch.lower) | np.isinf(batch.upper)
        ),
        "several pieces": sum(len(pieces) > 1 for pieces in batch.pieces),
    }
    return [f"{count:,} of the sets have {shape}." for shape, count in counts.items() if count]


def test(result: results.Test) -> View:
    def cells(own: Pick) -> list[str]:
        value, error = own(result.estimate), own(result.standard_error)
        return [
            *[numbers.exact(own(result.value))] * np.ndim(result.value),
            *estimated(value, error),
            *(numbers.statistic(own(field)) for field in (result.r, result.q, result.statistic)),
            numbers.probability(own(result.pvalue)),
        ]

    value = "value" if np.ndim(result.value) else numbers.exact(result.value)
    title = (
        f"Test of {interest_name(f'{result.interest} = {value}', result.at)} against "
        f"{result.interest} {RELATIONS[result.alternative]} {value}, "
        f"by {method_name(result.method)}{with_prior(result.prior)}"
    )
    header = [*["value"] * np.ndim(result.value), *ESTIMATE, "r", "q", "statistic", "p-value"]
    blocks: list[str | Table] = [_by_data_set(result.status, header, cells)]
    if (
        np.ndim(result.status) == 0
        and result.statistic == result.rstar
        and np.isfinite(result.nuisance_correction)
    ):
        parts = map(numbers.statistic, (result.nuisance_correction, result.information_correction))
        blocks.append("corrections to r: nuisance {}, information {}".format(*parts))
    return View(title, blocks)


def significance(curve: results.Significance) -> View:
    def row(k: int) -> list[str]:
        statistics = (numbers.statistic(s[k]) for s in (curve.wald, curve.r, curve.q, curve.rstar))
        value = numbers.limit(curve.values[k], curve.standard_error)
        return [value, *statistics, numbers.probability(curve.pvalue[k])]

    title = f"Significance function of {interest_name(curve.interest, curve.at)}"
    header = ("value", "Wald", "r", "q", "r*", "Phi(r*)")
    about = "estimate {}, std. error {}".format(*estimated(curve.estimate, curve.standard_error))
    centre = "posterior median" if curve.prior else "median-unbiased"
    about += f", {centre} {numbers.estimate(curve.median_unbiased, curve.standard_error)}"
    table = Table(header, elided(len(curve.values), row, spread=True), ())
    return View(title + with_prior(curve.prior), [about, table])


def profile(curve: results.ProfileLikelihood) -> View:
    values = curve.values.reshape(len(curve.profile), len(curve.interests))
    peaks = np.c_[np.atleast_1d(curve.estimate), np.atleast_1d(curve.modified_estimate)]
    scales = np.ptp(np.r_[values, peaks.T], axis=0) / 10

    def peak(j: int) -> list[str]:
        return [curve.interests[j], *(numbers.limit(x, scales[j]) for x in peaks[j])]

    def row(k: int) -> list[str]:
        heights = map(numbers.statistic, (curve.profile[k], curve.modified[k]))
        return [*map(numbers.limit, values[k], scales), *heights]

    blocks: list[str | Table] = [
        Table(("interest", "estimate", "modified estimate"), elided(len(peaks), peak))
    ]
    if len(peaks) <= _MOST_COLUMNS:
        header = (*curve.interests, "profile", "modified")
        blocks += ["", Table(header, elided(len(values), row, spread=True), ())]
    return View(interest_name("Profile and modified profile log-likelihoods", curve.at), blocks)


def joint_test(result: results.JointTest) -> View:
    title = f"Test of {result.hypothesis} ({numbers.counted(result.df, 'degree')} of freedom)"
    names = ("likelihood ratio", "Skovgaard", "directional")
    pvalues = (result.p_lr, result.p_skovgaard, result.p_directional)
    if np.ndim(result.status):

        def cells(own: Pick) -> list[str]:
            return [numbers.statistic(own(result.w)), *map(numbers.probability, map(own, pvalues))]

        return View(title, [_by_data_set(result.status, ["w", *(f"p {n}" for n in names)], cells)])
    statistics = (numbers.statistic(result.w), numbers.statistic(result.w_star), "")
    rows = list(zip(names, statistics, map(numbers.probability, pvalues)))
    return View(title, [Table(("method", "statistic", "p-value"), rows)])


def calibration(study: results.Calibration) -> View:
    blocks: list[str | Table] = [
        "Error rates in percent, with Monte Carlo standard errors in brackets. Each should be "
        "close to the nominal rate above it."
    ]
    if study.joint:
        blocks.append(_rates(study, list(study.rates), (0.01, 0.025, 0.05, 0.1)))
    else:
        methods = [method for method in study.rates if method != "bartlett"]
        blocks.append("Left: the value falls above the upper limit. Right: below the lower limit.")
        blocks.append(_rates(study, methods, (0.01, 0.025, 0.05, 0.95, 0.975, 0.99), sided=True))
        blocks += ["Two-sided:", _rates(study, ["bartlett"], (0.01, 0.025, 0.05, 0.1))]
    observed = [
        ("likelihood ratio w", numbers.statistic(study.w)),
        ("bootstrap p-value", _simulated(study.p_bootstrap, study.p_bootstrap_error)),
        ("Bartlett factor", _simulated(study.bartlett_factor, study.bartlett_factor_error)),
        ("Bartlett-corrected w", numbers.statistic(study.w_bartlett)),
        ("its p-value", numbers.probability(study.p_bartlett)),
    ]
    replicates = numbers.counted(study.replicates, "replicate")
    title = f"Calibration under {study.hypothesis} ({replicates}, seed {study.seed})"
    if not study.w:  # under the estimate itself, the data have nothing to test
        return View(title, blocks)
    return View(title, [*blocks, "For the observed data:", Table((), observed, (0, 1))])


def _simulated(value: float, error: float) -> str:
    return f"{numbers.significant(value, 4)} ({numbers.significant(error, 2)})"


def _rates(
    study: results.Calibration, methods: Sequence[str], levels: Sequence[float], sided: bool = False
) -> Table:
    def heading(level: float) -> str:
        side = ("left " if level < 0.5 else "right ") * sided
        return side + numbers.percent(min(level, 1 - level))

    def cell(method: str, level: float) -> str:
        k = int(np.abs(study.levels - level).argmin())
        rate, error = study.rates[method][k], study.standard_errors[method][k]
        shown = f"{100 * (rate if level < 0.5 else 1 - rate):.2f} ({100 * error:.2f})"
        return numbers.MISSING if np.isnan(rate) else shown

    def failed(method: str) -> str:
        return f"{sum(study.failures[method].values()):,}" if method in study.failures else ""

    rows = [[method_name(m), *(cell(m, level) for level in levels), failed(m)] for m in methods]
    last = "failed" * any(row[-1] for row in rows)
    return Table(("method", *map(heading, levels), last), rows)


def residuals(result: results.Residuals) -> View:
    def row(k: int) -> list[str]:
        bound = "> " * bool(result.censored[k])
        return [str(k), bound + numbers.statistic(result.values[k]), f"{result.weights[k]:g}"]

    title = f"Quantile residuals of {numbers.counted(len(result.values), 'row')}"
    censored = f", {result.censored.sum():,} censored" * bool(result.censored.any())
    table = Table(("row", "residual", "weight"), elided(len(result.values), row))
    return View(title + censored, [table])


def check(result: results.Check) -> View:
    title = f"Model {result.model} {'passes' if result.passed else 'fails'} its checks"
    lines = [f"{'ok' if ok else 'FAILED'}: {name}: {found}" for name, ok, found in result.findings]
    return View(title, lines)


def _by_data_set(status: Any, header: Sequence[str], cells: Callable[[Pick], list[str]]) -> Table:
    """One row of cells for a single fit; for a batch, a numbered row with a status for each."""
    if not np.ndim(status):
        return Table(header, [cells(lambda field: field)], ())

    def row(k: int) -> list[str]:
        return [str(k), *cells(lambda field: field if np.isscalar(field) else field[k]), status[k]]

    return Table(("data set", *header, "status"), elided(len(status), row), (0, len(header) + 1))
