"""A spec as text whose structure is checked. Nothing here needs SymPy."""

import keyword
import math
import os
import re
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, TypeVar

from symhoa import catalogue, limits
from symhoa.compiler.spec.distribution import build_on, read_distribution
from symhoa.compiler.spec.domain import Domain, read_domain
from symhoa.compiler.spec.labels import normal_text
from symhoa.compiler.spec.tokens import NAME, names_behind, split_call
from symhoa.errors import SpecError, listing, quote, suggest
from symhoa.files import detect_encoding, user_path
from symhoa.version import SPEC_FORMAT

__all__ = ["KEYS", "Spec", "checked", "normal_text", "read_file", "read_keys", "split_call"]

T = TypeVar("T")

_LONGEST = limits.NAME_CHARACTERS
#: A generated module with one of these names would hide a module that it imports.
_IMPORTED = ("collections", "concurrent", "itertools", "math", "numpy", "scipy", "typing")
_VARIABLES = ("response", "parameters", "covariates")
_DENSITIES = ("density", "log_density", "distribution")
_PLAIN_KEYS = (*_DENSITIES, "pivot", "cdf", "support", "correlation")


@dataclass(frozen=True)
class Spec:
    """The keys of a spec, with any ``distribution`` written out. An absent key is empty.

    The parameters that only the correlation uses are kept apart from those of the density.
    """

    name: str
    description: str
    response: dict[str, Domain]
    parameters: dict[str, Domain]
    covariates: dict[str, Domain]
    constants: dict[str, float]
    define: dict[str, str]
    density: str
    log_density: str
    pivot: tuple[str, ...]
    cdf: str
    mean: tuple[str, ...]
    support: str
    interest: dict[str, str]
    start: dict[str, float]
    within: dict[str, Domain] = field(default_factory=dict)
    correlation: str = ""
    correlation_parameters: dict[str, Domain] = field(default_factory=dict)

    @property
    def discrete(self) -> bool:
        return any(domain.discrete for domain in self.response.values())

    def as_written(self) -> dict[str, Any]:
        """Plain data, from which `read_keys` makes the same spec."""
        keys = {key: getattr(self, key) for key in KEYS if getattr(self, key, None)}
        keys["parameters"] = self.parameters | self.correlation_parameters
        for key in keys.keys() & {*_VARIABLES, "within"}:
            keys[key] = {name: domain.as_written() for name, domain in keys[key].items()}
        return keys


#: The keys that a spec may give.
KEYS = (*(f.name for f in fields(Spec) if f.name != "correlation_parameters"), "distribution")


def read_file(path: str | os.PathLike[str]) -> Spec:
    """Read a TOML spec, whichever editor saved it."""
    try:
        with user_path(path).open("rb") as file:
            raw = file.read(limits.SPEC_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise SpecError(f"Cannot read the spec {path}: {reason}. Check the path.") from error
    if len(raw) > limits.SPEC_BYTES:
        raise SpecError(f"{path} is over the limit of {limits.SPEC_BYTES:,} bytes for a spec.")
    try:
        text = raw.decode(detect_encoding(raw)).replace("\N{NO-BREAK SPACE}", " ")
        keys = tomllib.loads(re.sub("\r+\n?", "\n", text).rstrip("\x1a"))
    except UnicodeError as error:
        raise SpecError(f"{path} is not text in a known encoding. Save it as UTF-8.") from error
    except (ValueError, RecursionError) as error:
        raise SpecError(
            f"{path} is not valid TOML: {error}. Write each line as key = value, "
            'with expressions, and names outside A-Z, in straight quotes: "σ" = "positive".'
        ) from error
    try:
        return read_keys(keys)
    except SpecError as error:
        raise SpecError(f"{path}: {error}") from None


def read_keys(keys: Mapping[str, Any]) -> Spec:
    """Check a spec's keys, and the names and domains under them."""
    _check_keys(keys)
    get = keys.get
    spec = Spec(
        name=_model_name(keys["name"]),
        description=_text(get("description", ""), "description"),
        response=_table(keys, "response", read_domain),
        parameters=_table(keys, "parameters", read_domain),
        covariates=_table(keys, "covariates", read_domain),
        constants=_table(keys, "constants", _number),
        define=_table(keys, "define", _text),
        density=_text(get("density", ""), "density"),
        log_density=_text(get("log_density", ""), "log_density"),
        pivot=_texts(get("pivot", ()), "pivot"),
        cdf=_text(get("cdf", ""), "cdf"),
        mean=_texts(get("mean", ()), "mean"),
        support=_text(get("support", ""), "support"),
        interest=_table(keys, "interest", _text),
        start=_table(keys, "start", _number),
        within=_table(keys, "within", read_domain),
        correlation=_text(get("correlation", ""), "correlation"),
    )
    if text := _text(get("distribution", ""), "distribution"):
        _check_names(spec)
        name, arguments = read_distribution(text, catalogue.specs())
        spec = build_on(read_file(catalogue.specs()[name]), arguments, spec, "distribution")
    return checked(spec)


def checked(spec: Spec) -> Spec:
    """Check that a spec's parts fit together, and set the correlation's parameters apart."""
    _check_names(spec)
    _check_response(spec)
    _check_parameters(spec)
    return _with_correlation_apart(spec) if spec.correlation else spec


def _check_keys(keys: Mapping[str, Any]) -> None:
    if keys.get("format", SPEC_FORMAT) not in range(1, SPEC_FORMAT + 1):
        raise SpecError(f"format: {quote(keys['format'])} is not known here. Upgrade symhoa.")
    for key in keys:
        if key not in (*KEYS, "format"):
            raise SpecError(f"{quote(key)} is not a key of a spec. {suggest(key, KEYS)}")
    for key, example in (
        ("name", 'name = "my_model" at the top'),
        ("response", '[response] with y = "real"'),
        ("parameters", '[parameters] with mu = "real"'),
    ):
        if not keys.get(key) and not (key == "response" and keys.get("distribution")):
            raise SpecError(f"{key}: this key is missing or empty. Add {example}.")
    if sum(keys.get(key, "") != "" for key in _DENSITIES) != 1:
        raise SpecError(
            "density: give exactly one of density, log_density and distribution. In a file it "
            "goes above the first [table]."
        )


def _model_name(name: object) -> str:
    if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII)) or (
        len(name) > _LONGEST
    ):
        raise SpecError(
            f"name: {quote(name)} cannot name a module. Use up to {_LONGEST} ASCII letters, "
            "digits and underscores, beginning with a letter."
        )
    if keyword.iskeyword(name):
        raise SpecError(f"name: {quote(name)} is a Python keyword. Choose another.")
    if name in _IMPORTED:
        raise SpecError(f"name: {name}.py would hide a module that it imports. Choose another.")
    return name


def _table(keys: Mapping[str, Any], key: str, read: Callable[[Any, str], T]) -> dict[str, T]:
    table = keys.get(key, {})
    if not isinstance(table, Mapping):
        raise SpecError(f"{key}: expected a table. Write [{key}], then a line for each name.")
    if len(table) > limits.NAMES:
        raise SpecError(f"{key}: {len(table)} entries are over the limit of {limits.NAMES}.")
    entries = {}
    for written, value in table.items():
        name = normal_text(str(written))
        if name in entries:
            raise SpecError(f"{key}: {quote(name)} is declared twice. Rename one.")
        # In TOML, a plain key that is written too low falls into the last table.
        misplaced = f"{key}.{name}: {name} is a top-level key. Move it above [{key}]."
        if key == "interest" and name in ("pivot", "cdf", "support"):
            raise SpecError(misplaced)
        try:
            entries[name] = read(value, f"{key}.{name[:_LONGEST]}")
        except SpecError as error:
            if name in _PLAIN_KEYS:
                raise SpecError(f"{misplaced} If it is a name of your own, {error}") from None
            raise
    return entries


def _text(value: object, key: str) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise SpecError(f"{key}: {quote(value)} is not text. Put one expression in quotes.")
    return normal_text(str(value))


def _texts(value: object, key: str) -> tuple[str, ...]:
    return tuple(_text(one, key) for one in (value if isinstance(value, list | tuple) else [value]))


def _number(value: Any, key: str) -> float:
    try:
        if not isinstance(value, bool) and math.isfinite(number := float(value)):
            return number
    except (TypeError, ValueError, OverflowError):
        pass
    raise SpecError(f"{key}: {quote(value)} is not a finite number. Write one, such as 1.5.")


def _check_names(spec: Spec) -> None:
    declared: dict[str, str] = {}
    for key in (*_VARIABLES, "constants", "define", "interest"):
        for written in getattr(spec, key):
            name, arguments = split_call(written) if key == "interest" else (written, ())
            for word in (name, *arguments):
                if not NAME.fullmatch(word) or len(word) > _LONGEST:
                    raise SpecError(
                        f"{key}: {quote(word)} is not a name. Use up to {_LONGEST} letters, "
                        "digits and underscores, not beginning with a digit."
                    )
            if len(set(arguments)) < len(arguments):
                raise SpecError(f"interest.{name}: an argument is repeated. Rename one.")
            for word in (name, *arguments):
                # An interest may expose a definition under its own name.
                if word in declared and (key, declared[word], word) != ("interest", "define", name):
                    raise SpecError(
                        f"{key}.{name}: {quote(word)} is already declared under {declared[word]}. "
                        "Rename one."
                    )
            if key != "interest":
                declared[name] = key
    for name in spec.within.keys() - spec.define.keys():
        raise SpecError(f"within: {quote(name)} is not defined. {suggest(name, spec.define)}")


def _check_response(spec: Spec) -> None:
    size = len(spec.response)
    if len({domain.discrete for domain in spec.response.values()}) > 1:
        raise SpecError("response: counts and continuous responses cannot be mixed in one model.")
    for key, given in (("pivot", spec.pivot), ("mean", spec.mean)):
        if given and len(given) != size:
            raise SpecError(f"{key}: there are {len(given)} for {size} responses. Give one each.")
    if spec.cdf and size > 1:
        raise SpecError("cdf: a vector response has no single cdf. Give a list of pivots instead.")
    if spec.pivot and spec.discrete:
        raise SpecError("pivot: a count has no pivot. Give its mean instead.")
    if spec.mean and not spec.discrete:
        raise SpecError("mean: this key is for counts. Give a pivot, or list it under [interest].")


def _check_parameters(spec: Spec) -> None:
    if len(spec.parameters) > limits.PARAMETERS:
        raise SpecError(
            f"parameters: {len(spec.parameters)} are over the limit of {limits.PARAMETERS}. "
            "Describe one observation, and add groups and covariates through formulas."
        )
    if len(spec.response) + len(spec.covariates) > limits.COLUMNS:
        raise SpecError(f"covariates: a spec can read {limits.COLUMNS} columns. Use formulas.")
    for name, domain in spec.parameters.items():
        if domain.discrete:
            raise SpecError(f'parameters.{name}: a parameter cannot be a count. Use "positive".')
    for name, value in spec.start.items():
        if name not in spec.parameters:
            raise SpecError(
                f"start.{name[:_LONGEST]}: no such parameter. {suggest(name, spec.parameters)}"
            )
        if not spec.parameters[name].low < value < spec.parameters[name].high:
            raise SpecError(f"start.{name}: it must be {spec.parameters[name].in_words()}.")


def _with_correlation_apart(spec: Spec) -> Spec:
    if spec.discrete or len(spec.response) > 1:
        raise SpecError("correlation: it needs a normal model, with one continuous response.")
    used = names_behind(spec.correlation, spec.define, "correlation")
    own = {name: domain for name, domain in spec.parameters.items() if name in used}
    in_density = names_behind(spec.density or spec.log_density, spec.define, "density")
    if shared := [name for name in own if name in in_density]:
        raise SpecError(
            f"correlation: it involves {listing(shared)}, which the density uses too. Give the "
            "correlation parameters of its own."
        )
    others = {name: domain for name, domain in spec.parameters.items() if name not in own}
    if not others:
        raise SpecError("parameters: the density has none. Give it a mean or a scale to estimate.")
    return replace(spec, parameters=others, correlation_parameters=own)
