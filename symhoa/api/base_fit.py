"""What one fit and a batch of fits share: how they are shown, converted and stored."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, Self

from symhoa.api.fitting.problem import Problem
from symhoa.api.fitting.request import Request
from symhoa.data.read.table import Table
from symhoa.likelihood.kernel import Compiled, compiled_from_source
from symhoa.report.results import Summary
from symhoa.stored import reduced

if TYPE_CHECKING:
    import pandas as pd


class BaseFit(ABC):
    """A fit pickles as its model, data and arguments, and is made again from them."""

    _problem: Problem

    @abstractmethod
    def __init__(self, model: Compiled, table: Table, request: Request) -> None: ...

    @abstractmethod
    def summary(self) -> Summary:
        """The estimates as a result, which is how a fit shows itself."""

    @property
    def dropped(self) -> int:
        """The number of rows left out because of missing values."""
        return self._problem.selection.dropped

    def to_frame(self) -> "pd.DataFrame":
        """The estimates and standard errors.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> symhoa.fit("normal", [1, 2, 6]).to_frame().shape[0]
        2
        """
        return self.summary().to_frame()

    def to_dict(self) -> dict[str, Any]:
        """The summary as plain data.

        Returns
        -------
        dict

        Examples
        --------
        >>> symhoa.fit("normal", [1, 2, 6]).to_dict()["status"]
        'converged'
        """
        return self.summary().to_dict()

    def to_json(self) -> str:
        """The summary as strict JSON.

        Returns
        -------
        str

        Examples
        --------
        >>> symhoa.fit("normal", [1, 2, 6]).to_json()
        '{"model": "normal", ...}'
        """
        return self.summary().to_json()

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def __reduce__(self) -> tuple[Any, ...]:
        problem = self._problem
        fields = {"module": problem.given.source, "data": problem.table.to_plain()}
        return reduced(
            type(self).__name__, fields | {"arguments": problem.request.as_plain(problem.table)}
        )

    @classmethod
    def _restored(cls, fields: dict[str, Any]) -> Self:
        model = compiled_from_source(fields["module"])
        return cls(model, Table.from_plain(fields["data"]), Request.checked(fields["arguments"]))
