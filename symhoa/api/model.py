"""A model that a user writes, inspects and ships."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from symhoa.api.loading import load_model, load_record
from symhoa.compiler.spec.objects import as_keys
from symhoa.compiler.spec.record import Spec, read_keys
from symhoa.compiler.spec.symbolic import interpret
from symhoa.errors import SymhoaError, SymhoaWarning
from symhoa.files import user_path, write_atomically
from symhoa.stamp import is_generated, is_intact
from symhoa.stored import reduced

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
        A dict maps each name to ``"real"``, ``"positive"``, ``"unit"``, ``"count"``,
        ``"integer"`` or ``[low, high]``. Otherwise the domains come from the symbols' assumptions.
    density, log_density : expression
        Exactly one of these and ``distribution``.
    distribution : str or sympy.stats random variable
        A catalogue model with an expression for each parameter, such as
        ``"weibull(scale=exp(a + b*x), k=k)"``. It supplies the response, and a random variable
        supplies its parameters too.
    pivot : expression or list, optional
        A function of the response and the parameters whose distribution is fixed.
    cdf : expression, optional
        Serves as the pivot, and gives the tails for censoring in closed form.
    mean : expression, optional
        The mean of a count.
    support : inequality, optional
        Where the density is positive, if that depends on the parameters.
    correlation : str, optional
        The correlation of two rows of a normal model, such as ``"exp(-distance(x)/range)"``.
    constants, define, interest, start : dict, optional
        Default values, named sub-expressions, named functions of the parameters (``"b10"`` or
        ``"quantile(p)"``), and starting values.
    within : dict, optional
        The domain of a definition, outside which the likelihood is undefined.
    description : str, optional
        One line about the model.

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
    >>> decay = Model("decay", distribution="poisson(mu=a*exp(-t/life))",
    ...               parameters={"a": "positive", "life": "positive"}, covariates="t")
    >>> decay.spec.mean, decay.spec.define
    (('mu',), {'mu': 'a*exp(-t/life)'})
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
        keys = as_keys(
            {
                "name": name,
                "description": description,
                "response": response,
                "parameters": parameters,
                "covariates": covariates,
                "constants": constants,
                "define": define,
                "density": density,
                "log_density": log_density,
                "distribution": distribution,
                "pivot": pivot,
                "cdf": cdf,
                "mean": mean,
                "support": support,
                "correlation": correlation,
                "within": within,
                "interest": interest,
                "start": start,
            }
        )
        self.spec = read_keys(keys)
        self._symbolic = interpret(self.spec)

    @classmethod
    def _of(cls, spec: Spec) -> Model:
        model = cls.__new__(cls)
        model.spec, model._symbolic = spec, interpret(spec)
        return model

    def __reduce__(self) -> tuple[Any, ...]:
        return reduced("Model", {"spec": self.spec.as_written()})

    @classmethod
    def _restored(cls, fields: Mapping[str, Any]) -> Model:
        return cls._of(read_keys(fields["spec"]))

    @property
    def name(self) -> str:
        """The name of the model, and of its generated module."""
        return self.spec.name

    def derive(self) -> Derivation:
        """Derive the formulas: ℓ, the score, the information, V, φ and φ_θ.

        Returns
        -------
        Derivation
            It holds them as SymPy objects, and prints as text or, in a notebook, as mathematics.

        Examples
        --------
        >>> "V" in str(load_spec("exponential").derive())
        True
        """
        from symhoa.typeset.derivation import derive

        return derive(self._symbolic)

    def check(self) -> Check:
        """Test numerically that the density integrates to 1, and that the rest agrees with it.

        Returns
        -------
        Check
            A finding for each test, and whether all have ``passed``.

        Examples
        --------
        >>> Model("half", response={"y": "positive"}, parameters={"rate": "positive"},
        ...       density="rate*exp(-rate*y)/2").check().passed
        False
        """
        from symhoa.likelihood.checks.checking import check

        return check(load_model(self))

    def source(self) -> str:
        """Compile the model.

        Returns
        -------
        str
            The text of a Python module that needs only NumPy and SciPy.

        Examples
        --------
        >>> "def loglik(" in load_spec("exponential").source()
        True
        """
        from symhoa.compiler.codegen.compiler import compile_spec

        return compile_spec(self.spec)

    def generate(self, directory: str | os.PathLike[str] = "generated") -> Path:
        """Write the module ``<name>.py`` into a directory.

        A file that symhoa did not write is never replaced. One that it wrote, and that has
        been edited since, is first copied to ``<name>.py.edited``.

        Parameters
        ----------
        directory : str or path, optional
            It is made if it does not exist.

        Returns
        -------
        pathlib.Path
            The module's path, which `fit` takes as a model.

        Examples
        --------
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     load_spec("exponential").generate(folder).name
        'exponential.py'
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
    """Read a model.

    Parameters
    ----------
    path : str, path or module
        A TOML spec, the name of a catalogue model, or a generated module or its path.

    Returns
    -------
    Model

    Raises
    ------
    SpecError
        With the file, the key, the place and the remedy.

    Examples
    --------
    >>> list(load_spec("weibull").spec.parameters)
    ['scale', 'k']
    """
    spec = load_record(path)
    try:
        return Model._of(spec)
    except SymhoaError as error:
        raise type(error)(f"{path}: {error}") from None
