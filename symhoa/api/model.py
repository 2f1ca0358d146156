"""A model that a user writes, inspects and ships."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from symhoa.api.loading import load_model, load_record
from symhoa.compiler.spec.objects import as_text, as_variables
from symhoa.compiler.spec.record import Spec, read_keys
from symhoa.compiler.spec.symbolic import interpret
from symhoa.compiler.spec.tokens import NAME
from symhoa.errors import SymhoaError, SymhoaWarning
from symhoa.files import user_path, write_atomically
from symhoa.stamp import is_generated, is_intact

if TYPE_CHECKING:
    from symhoa.report.results import Check
    from symhoa.typeset.derivation import Derivation


class Model:
    """The distribution of one observation, written with SymPy objects or strings.

    Parameters
    ----------
    name : str
        The name of the generated module.
    response, parameters, covariates : symbol, list of symbols, or dict
        A dict maps each name to ``"real"``, ``"positive"``, ``"unit"``, ``"count"`` or
        ``[low, high]``. Otherwise the domains come from the symbols' assumptions.
    density, log_density : expression
        Exactly one of them.
    pivot : expression or list, optional
        A function of the response and the parameters whose distribution is fixed.
    cdf : expression, optional
        Serves as the pivot, and gives the tails for censoring in closed form.
    mean : expression, optional
        The mean of a count.
    support : inequality, optional
        Where the density is positive, if that depends on the parameters.
    constants, define, interest, start : dict, optional
        Default values, named sub-expressions, named functions of the parameters (``"b10"`` or
        ``"quantile(p)"``), and starting values.
    description : str, optional

    Raises
    ------
    SpecError
        With the key, the place and the remedy.

    Examples
    --------
    >>> model = Model("rayleigh", response={"y": "positive"}, parameters={"s": "positive"},
    ...               density="y/s^2 * exp(-y^2/(2*s^2))", pivot="y/s")
    >>> model.check().passed
    True
    """

    def __init__(
        self,
        name: str,
        *,
        response: Any = None,
        parameters: Any = None,
        covariates: Any = None,
        density: Any = None,
        log_density: Any = None,
        pivot: Any = None,
        cdf: Any = None,
        mean: Any = None,
        support: Any = None,
        constants: Mapping[Any, Any] | None = None,
        define: Mapping[Any, Any] | None = None,
        interest: Mapping[Any, Any] | None = None,
        start: Mapping[Any, Any] | None = None,
        description: str | None = None,
        distribution: Any = None,
        correlation: Any = None,
        within: Mapping[Any, Any] | None = None,
    ) -> None:
        variables = {"response": response, "parameters": parameters, "covariates": covariates}
        numbers = {"constants": constants, "start": start, "within": within}
        texts = {
            "density": density,
            "log_density": log_density,
            "pivot": pivot,
            "cdf": cdf,
            "distribution": distribution,
            "correlation": correlation,
            "mean": mean,
            "support": support,
            "define": define,
            "interest": interest,
            "description": description,
        }
        keys: dict[str, Any] = {"name": name}
        keys |= {key: as_variables(v, key) for key, v in variables.items() if v is not None}
        tables = (*(keys.get(key) for key in variables), constants, define, interest)
        declared = NAME.findall(
            " ".join(str(k) for t in tables if isinstance(t, Mapping) for k in t)
        )
        keys |= {key: as_text(v, declared) for key, v in texts.items() if v is not None}
        for key, table in numbers.items():
            if table is not None:
                keys[key] = (
                    {str(k): v for k, v in table.items()} if isinstance(table, Mapping) else table
                )
        self.__setstate__(read_keys(keys))

    def __getstate__(self) -> Spec:
        return self.spec

    def __setstate__(self, spec: Spec) -> None:
        self.spec, self._symbolic = spec, interpret(spec)

    @property
    def name(self) -> str:
        return self.spec.name

    def derive(self) -> Derivation:
        """The formulas: ℓ, the score, the information, V, φ and φ_θ, as SymPy objects."""
        from symhoa.typeset.derivation import derive

        return derive(self._symbolic)

    def check(self) -> Check:
        """Test numerically that the density integrates to 1, and that the rest agrees with it."""
        from symhoa.api.checking import check

        return check(load_model(self))

    def source(self) -> str:
        """The text of the generated module."""
        from symhoa.compiler.codegen.compiler import compile_spec

        return compile_spec(self.spec)

    def generate(self, directory: str | os.PathLike[str] = "generated") -> Path:
        """Write the module ``<name>.py`` into a directory, and return its path.

        A file that symhoa did not write is never replaced. One that it wrote, and that has
        been edited since, is first copied to ``<name>.py.edited``.
        """
        path, source = user_path(directory) / f"{self.name}.py", self.source()
        existing = read_existing(path)
        if existing is not None and not is_generated(existing):
            raise SymhoaError(
                f"{path} exists and was not generated by symhoa, so it is left alone. "
                "Move it, rename the model, or choose another directory."
            )
        if existing is not None and not is_intact(existing):
            copy = path.with_name(f"{path.name}.edited")
            while copy.exists():
                copy = copy.with_name(f"{copy.name}~")
            write_atomically(copy, path.read_bytes())
            warnings.warn(
                f"{path} had been edited. The edits are kept in {copy}.", SymhoaWarning, 2
            )
        return path if existing == source else write_atomically(path, source)

    def __repr__(self) -> str:
        from symhoa.typeset.model_page import model_text

        return model_text(self._symbolic)

    def _repr_markdown_(self) -> str:
        from symhoa.typeset.model_page import model_markdown

        return model_markdown(self._symbolic)

    def _repr_latex_(self) -> str:
        from symhoa.typeset.model_page import model_latex

        return model_latex(self._symbolic)


def read_existing(path: Path) -> str | None:
    """The text of a file, with any line endings, or None if there is no such file."""
    try:
        return path.read_text("utf-8-sig", errors="replace")
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise SymhoaError(
            f"Cannot read {path}: {error.strerror}. Choose another directory."
        ) from error


def load_spec(path: Any) -> Model:
    """Read a model from a TOML spec, a catalogue name, or a generated module or its path."""
    model, spec = Model.__new__(Model), load_record(path)
    try:
        model.__setstate__(spec)
    except SymhoaError as error:
        raise type(error)(f"{path}: {error}") from None
    return model
