"""Intervals and tests for many interests of one fit: a table's rows, or a curve's points."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from symhoa.api import wording
from symhoa.api.fitting.fitted import Fitted, bounded
from symhoa.api.options import Options
from symhoa.api.questions.fallback import Interests, completed_limits, completed_tests
from symhoa.errors import listing
from symhoa.inference.batches import interest_sets, interest_tests
from symhoa.inference.intervals import ConfidenceSets
from symhoa.inference.statuses import MIRROR, OPEN, UNRELIABLE


def row_limits(fitted: Fitted, interests: Interests, options: Options, what: str) -> dict[str, Any]:
    """The fields that tables and curves share. ``what`` names the rows in warnings."""
    functions, (_, level, alternative, _) = interests(fitted.problem), options
    fitted.require(bounded)
    found = interest_sets(fitted.estimate, functions, options.statistic, level, alternative)
    answers = completed_limits(fitted, found, interests, options)
    trouble = _counted(found, what) + answers.trouble
    return {
        "estimate": found.estimate,
        "standard_error": found.standard_error,
        "lower": found.limits[:, 0],
        "upper": found.limits[:, 1],
        "status": found.status,
        "level": level,
        "method": answers.method,
        "methods": answers.methods,
        "bootstrap": answers.monte_carlo(),
        "warnings": (*trouble, *wording.caveats(fitted.estimate, answers.method)),
        "notes": answers.notes,
    }


def rows_with_pvalues(
    fitted: Fitted, interests: Interests, names: Sequence[str], options: Options, what: str
) -> dict[str, Any]:
    """The same with the two-sided p-value of 0 in each row; NaN where 0 is not inside its range."""
    fields, functions = row_limits(fitted, interests, options, what), interests(fitted.problem)
    zeros = [0.0 if f.ends[0] < 0 < f.ends[1] else np.nan for f in functions]
    values = np.repeat(zeros, [f.count or 1 for f in functions])
    found = interest_tests(fitted.estimate, functions, options.statistic, values)
    answers = completed_tests(fitted, found, interests, values, options)
    pvalue, notes, trouble, labels = found.pvalue, [], [], np.array(names, object)
    simulated = (answers.methods == "bootstrap") & ~np.isnan(pvalue)
    if simulated.any() and (record := answers.monte_carlo()):
        notes.append(
            f"The p-value of {listing(labels[simulated])} is by the bootstrap, which cannot give "
            f"less than {2 / (record.replicates + 1):.2g} with {record.replicates:,} replicates."
        )
    if (lost := np.isnan(pvalue) & ~np.isnan(values)).any():
        trouble.append(f"No p-value was found for {listing(labels[lost])}. test() says why.")
    trouble += [wording.MIRRORED.format(name=n) for n in labels[found.status == MIRROR]]
    warnings = dict.fromkeys([*fields["warnings"], *trouble, *answers.trouble])
    added = {"names": tuple(names), "pvalue": pvalue, "warnings": tuple(warnings)}
    return fields | added | {"notes": (*fields["notes"], *notes)}


def _counted(found: ConfidenceSets, what: str) -> list[str]:
    """A sentence for each kind of unusual row."""
    lost = np.isnan(found.limits).any(axis=1)
    kinds = [
        (lost, f"a limit was not found ({wording.counted(found.status[lost])}). See .status"),
        ((found.limit_status == OPEN).any(axis=1), "a limit is never reached"),
        (np.isin(range(len(lost)), list(found.pieces)), "the limits span a set in several pieces"),
        (
            (found.limit_status == UNRELIABLE).any(axis=1),
            "r* may be unreliable. Check it with method='bootstrap'",
        ),
    ]
    return [
        f"For {rows.sum():,} of {len(rows):,} {what}, {problem}."
        for rows, problem in kinds
        if rows.any()
    ]
