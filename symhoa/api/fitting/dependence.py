"""Turn random terms, a correlation and ``cluster=`` into further parameters and a likelihood."""

import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from symhoa import limits
from symhoa.compiler.spec.domain import Domain
from symhoa.data.design.formula import Formula, formula_columns
from symhoa.data.read.table import Table
from symhoa.data.samples import Array, Sample
from symhoa.data.select import Selection
from symhoa.errors import DataError, SpecError, listing
from symhoa.likelihood.gaussian.effects import Effects
from symhoa.likelihood.gaussian.identification import check_covariance, check_design
from symhoa.likelihood.gaussian.loadings import stays_normal
from symhoa.likelihood.gaussian.marginal import Gaussian
from symhoa.likelihood.gaussian.structure import Structure
from symhoa.likelihood.integrated.marginal import Integrated
from symhoa.likelihood.interface import Likelihood
from symhoa.likelihood.kernel import Compiled
from symhoa.parameters.coordinates import Coordinates
from symhoa.parameters.links import named_link
from symhoa.solve.maximum import find_maximum

#: Rows whose entries in an orthogonal basis agree to this many decimals have the same covariates.
_DECIMALS = 6


class Dependence:
    """How a problem's rows depend on one another.

    ``designs`` has each random term's design, which gives its row at new covariates. ``cluster`` is
    the column within whose levels a correlation acts, and ``codes`` numbers those levels.
    """

    def __init__(
        self,
        model: Compiled,
        sample: Sample,
        designs: Mapping[Effects, Any],
        cluster: str | None,
        codes: Array,
    ) -> None:
        self.designs, self.cluster, self.codes = designs, cluster, codes
        self.terms = terms = list(designs)
        #: The columns that the random slopes use.
        self.variables = [name for design in designs.values() for name in design.variables]
        self.correlation = model.spec.correlation
        #: Whether the rows are jointly normal. If not, there is one intercept to integrate out.
        self.normal = sample.complete and stays_normal(model, terms)
        #: The parameters that follow the model's own.
        self.domains: dict[str, Domain] = dict(model.spec.correlation_parameters)
        for term in terms:
            self.domains |= term.domains
        self.groups = {term.grouping: len(term.levels) for term in terms}
        if cluster is not None:
            self.groups[cluster] = int(codes.max()) + 1
        self._first: Likelihood | None = None

    def likelihood(self, model: Compiled, sample: Sample, coordinates: Coordinates) -> Likelihood:
        """The first call arranges the rows, and refuses a design that cannot be fitted."""
        if self._first is not None:
            return self._first.replaced(sample, coordinates)
        check_design(model, sample, coordinates, self.terms, self.normal)
        order = self._order(model, sample, coordinates)
        if self.normal:
            structure = Structure(model, sample.row, self.terms, self.codes, order)
            gaussian = Gaussian(model, sample, coordinates, structure, fit_rows)
            check_covariance(gaussian, self.cluster)
            self._first = gaussian
        else:
            self._first = Integrated(model, sample, coordinates, self.terms[0], order, fit_rows)
        return self._first

    def _order(self, model: Compiled, sample: Sample, coordinates: Coordinates) -> Array:
        """Sort the rows by their groups, then their covariates, and last their responses."""
        keys = [*(term.codes for term in self.terms), self.codes]
        keys += [column for term in self.terms for column in term.design.T]
        for one in coordinates.predictors:
            if one.varies:
                keys += list(one.spread(np.eye(len(one.names))).round(_DECIMALS))
                keys += [] if one.offset is None else [one.offset]
        columns = [sample.row[name] for name in (*model.spec.covariates, *model.responses)]
        columns += [sample.censored, *(sample.censoring or ()), *(sample.truncation or ())]
        keys += [np.broadcast_to(column[0], sample.rows) for column in columns if np.ndim(column)]
        return np.lexsort(keys[::-1])

    def written_out(self, text: str) -> str:
        """An expression with each correlation that is no parameter in terms of those that are."""
        for term in self.terms:
            for label, definition in term.correlations.items():
                pieces = re.split(r"\s*".join(map(re.escape, "".join(label.split()))), text)
                text = f"({definition})".join(pieces)
        return text

    @property
    def in_words(self) -> str:
        """A sentence or two on the dependence and on how it is fitted."""
        parts = [
            f"{term.parameter} has normal random effects ({' + '.join(term.labels)} | "
            f"{term.grouping}), with {len(term.levels)} levels."
            for term in self.terms
        ]
        if self.correlation:
            rows = f"Two rows with the same {self.cluster}" if self.cluster else "Any two rows"
            parts.append(f"{rows} have the correlation {self.correlation}.")
        integrated = "The effects are integrated out by adaptive Gauss–Hermite quadrature."
        return " ".join([*parts, "The rows are jointly normal." if self.normal else integrated])


def fit_rows(likelihood: Likelihood) -> Array:
    """The maxima of a likelihood of independent rows, or its starts where it has none."""
    maximum = find_maximum(likelihood)
    return np.where(maximum.best.converged[:, None], maximum.best.u, maximum.start)


def find_dependence(
    model: Compiled,
    table: Table,
    selection: Selection,
    formulas: Mapping[str, Formula],
    cluster: str | None,
    design: Callable[[Formula], Any],
) -> Dependence:
    """Read the dependence, or say why the model cannot have it.

    ``formulas`` are by parameter, and ``design`` builds one's design on the rows that are kept.
    """
    from symhoa.data.design.matrix import find_grouping

    kept, sample = selection.kept, selection.sample
    if cluster is not None and not model.spec.correlation:
        raise SpecError(
            "cluster= says within which rows a correlation acts, and there is none. Give "
            f"correlation=, or for a random intercept add (1 | {cluster}) to a formula."
        )
    designs = {
        term: own
        for name, formula in formulas.items()
        for term, own in _read_terms(model, name, formula, table, kept, design)
    }
    codes = np.zeros(len(kept), int)
    if cluster is not None:
        column = {cluster: table.values(cluster, factor=True)[kept]}
        codes = find_grouping([cluster], column, rows=len(kept))[0]
    dependence = Dependence(model, sample, designs, cluster, codes)
    if not dependence.normal:
        _require_one_intercept(model, sample, dependence.terms)
    return dependence


def _read_terms(
    model: Compiled,
    name: str,
    formula: Formula,
    table: Table,
    kept: Array,
    design: Callable[[Formula], Any],
) -> Iterator[tuple[Effects, Any]]:
    from symhoa.data.design.matrix import find_grouping

    columns = formula_columns(formula, table) if formula.random else {}
    link = named_link(formula.link, model.spec.parameters[name])
    for term in formula.random:
        groups = {g: columns[g][kept] if np.ndim(columns[g]) else columns[g] for g in term.groups}
        codes, levels = find_grouping(term.groups, groups, rows=len(kept))
        own = design(term.formula)
        labels = ["1" if label == "Intercept" else label for label in own.labels]
        if len(labels) > limits.CORRELATED_EFFECTS:
            raise SpecError(
                f"A random term by {term.label} has {len(labels)} correlated effects, and the "
                f"limit is {limits.CORRELATED_EFFECTS}. For a factor f, write (1 | {term.label}/f)."
            )
        sizes = np.linalg.norm(own.matrix, axis=0)
        if not sizes.all() or np.linalg.matrix_rank(own.matrix / sizes) < len(labels):
            raise DataError(
                f"The columns of the random term ({' + '.join(labels)} | {term.label}) are "
                "collinear, or one is 0 in every row. Remove that one from the formula."
            )
        yield Effects(name, link, term.label, levels, codes, labels, own.matrix), own


def _require_one_intercept(model: Compiled, sample: Sample, terms: list[Effects]) -> None:
    """Outside the normal model the effects are integrated out, which needs a single one."""
    if not model.is_normal:
        cause = f"{model.spec.name} is not a normal or lognormal model"
    elif not sample.complete:
        cause = "the rows are censored or truncated"
    else:
        names = listing(dict.fromkeys(term.parameter for term in terms))
        cause = f"effects on {names} do more than shift the mean linearly"
    if model.spec.correlation:
        raise SpecError(
            f"A correlation needs jointly normal rows, but {cause}. Leave out the correlation; a "
            "single random intercept, as in (1 | g), works for any model."
        )
    first = terms[0]
    if len(terms) > 1 or list(first.labels) != ["1"]:
        several = len({(term.parameter, term.grouping) for term in terms}) > 1
        what = "Crossed, nested or several random effects" if several else "Random slopes"
        raise SpecError(
            f"{what} need jointly normal rows, but {cause}. Keep a single random intercept, such "
            f"as (1 | {first.grouping})."
        )
    if model.lags:
        raise SpecError(
            "A model with lags cannot have random effects. For series in clusters, fit a normal "
            f'model with correlation="rho^distance(time)" and cluster="{first.grouping}".'
        )
    domain = model.spec.parameters[first.parameter]
    if first.link[0] < domain.low or first.link[1] > domain.high:
        link = "logit" if np.isfinite(domain[:2]).all() else "log"
        remedy = f"Write {link}({first.parameter}) on the left of its formula."
        if link == "log" and domain.low != 0:
            remedy = "Write the model in terms of a parameter whose domain is the whole line."
        raise SpecError(
            f"{first.parameter} must be {domain.in_words()}, and a normal random effect on this "
            f"scale would carry it outside. {remedy}"
        )
