"""The library words its remedies for Python. Say them as options and commands."""

import re
import shlex

_FLAGS = {
    "columns": "-c",
    "formulas": "-f",
    "parameters": "-p",
    "constants": "--constant",
    "constraints": "--constraint",
    "left_censored": "--left-censored",
    **{
        name: f"--{name}"
        for names in (
            ("method", "alternative", "prior", "at", "null", "kind", "replicates", "seed"),
            ("event", "censored", "upper", "weights", "start", "fixed", "correlation", "cluster"),
            ("sheet", "delimiter", "decimal", "encoding"),
        )
        for name in names
    },
}
_QUOTED = r"""'[^']*'|"[^"]*\""""
#: A keyword, any value, and any note of its option. One that opens a quotation is the user's text.
_KEYWORD = re.compile(
    rf"""(?<![\w'"`-])({"|".join(_FLAGS)})=(\{{[^{{}}]*\}}|{_QUOTED}|\d+)?(?: \(-[^()]+\))?"""
)
_ENTRY = re.compile(rf"({_QUOTED}): ({_QUOTED}|[^,}}]+)")
_PHRASES = (
    (r"\b(calibrate|check|curve|predict|table)\(\)", r"`symhoa \1`"),
    (r"\bprofile\(\)", "--curve profile"),
    (r"\binterval\(\)", "`symhoa infer`"),
    (r"See \.status", "See the status"),
    (r"; see \.pieces", ""),
)


def for_command_line(message: str) -> str:
    """``method='r'`` becomes ``--method r``, and ``fixed={"k": 2}`` becomes ``--fixed k=2``."""
    for pattern, replacement in _PHRASES:
        message = re.sub(pattern, replacement, message)
    return _KEYWORD.sub(_as_option, message)


def _as_option(match: re.Match[str]) -> str:
    flag, value = _FLAGS[match[1]], match[2] or ""
    if value.startswith("{"):
        words = [f"{_bare(name)}={_bare(entry)}" for name, entry in _ENTRY.findall(value)]
    else:
        words = [_bare(value)] if value else []
    return " ".join(f"{flag} {shlex.quote(word)}" for word in words) or flag


def _bare(text: str) -> str:
    return text[1:-1] if text[0] in "'\"" else text
