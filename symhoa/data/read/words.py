"""Cells that are not numbers and yet are hardly levels: dates, durations, amounts and so on."""

import re

from symhoa.data.read.cells import SIGNS, possible_marks, split_bound, tidy

DECIMAL_OPTION = "decimal='.' or decimal=',' (--decimal on the command line)"

_MONTH = r"""(jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?
    |sep(t|tember)?|oct(ober)?|nov(ember)?|dec(ember)?)\.?"""
_DAY = r"\d\d?(st|nd|rd|th)?"
_CLOCK = r"\d\d?:\d\d(:\d\d(\.\d+)?)?(\ ?[ap]m)?"
_DATE = re.compile(
    rf"""(?P<weekday>(mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\ )?
    (\d{{1,4}}(?P<mark>[-/.])\d\d?(?P=mark)\d{{1,4}}    # 2024-01-05
    |\d\d?\.\ \d\d?\.\ \d{{4}}                          # 5. 1. 2024
    |\d{{4}}年\d\d?月\d\d?日
    |{_DAY}[-/.\ ]*{_MONTH}[-/,\ ]*\d{{2,4}}            # 5 Jan 2024, 05JAN24
    |{_MONTH}[-/\ ]{_DAY}[-/,\ ]+\d{{2,4}}              # January 5, 2024
    |\d{{4}}[-/\ ]{_MONTH}[-/\ ]{_DAY}                  # 2024-Jan-05
    )(,?[\ T].*)?|{_CLOCK}""",
    re.IGNORECASE | re.VERBOSE,
)
# As Python, pandas, spreadsheets and ISO 8601 write them: 2 days, 3:00:00; 100:30:00; P2DT3H.
_DURATION = re.compile(r"-?(\d+ days?,? \+?)?\d+:\d\d:\d\d(\.\d+)?|P(\d+D)?T([\d.]+[HMS])+")
_AMOUNT = re.compile(r"[-+(]?[$€£¥]? ?[-+]?\d[\d.,' ]*[%$€£¥]?\)?")
_NON_DETECT = re.compile(r"n\.?d\.?|non-?detect|not detected|b[dq]l|blq|(below )?l?lo[dq]", re.I)

#: A formula with a call or a cell's address in it, which no level would have.
FORMULA = re.compile(r"=.*(\w\(|[A-Z]\$?\d).*")
#: Times that are as often the levels of a factor as a quantity: 24 h, 3 days, Jan 2024, 2024-01.
TIME_OR_LEVEL = re.compile(
    rf"""(-?[\d.,]+\ ?(ms|s|secs?|seconds?|mins?|minutes?|h|hrs?|hours?|d|days?|wks?|weeks?
        |months?|yrs?|years?)\b\ ?)+|\d+h\ ?\d+m(in)?
    |{_MONTH}[-/\ ]\d{{1,4}}|{_DAY}[-/.\ ]+{_MONTH}
    |(19|20)\d\d[-/](0[1-9]|1[0-2])|\d\d?/(19|20)\d\d""",
    re.IGNORECASE | re.VERBOSE,
)
#: No date or amount is longer, and the patterns are slow on very long cells.
LONGEST = 100


def is_quantity(cell: str) -> bool:
    """Whether a word is a date, a duration, a percentage, a price or a formula."""
    cell = tidy(cell)[:LONGEST]
    patterns = (_DATE, _DURATION, _AMOUNT)
    return any(pattern.fullmatch(cell) for pattern in patterns) or bool(re.match("=.", cell))


def explain(cell: str, duration: bool = False) -> tuple[str, str]:
    """Say why a cell cannot be read as a number, and what to do about it."""
    cell = tidy(cell)[:LONGEST]
    if possible_marks(cell):
        return (
            "but the column's decimal mark is the other one",
            f"Use one mark throughout, or name it with {DECIMAL_OPTION}.",
        )
    if split_bound(cell)[0]:
        return (
            "which is not a number but a bound",
            "Only the response may have bounds, in a model with one response.",
        )
    if cell.startswith(tuple(SIGNS)) or _NON_DETECT.fullmatch(cell):
        return (
            "which is not a number",
            "If the response was beyond a limit, write the sign and that limit, as in <5 or >100.",
        )
    if _DATE.fullmatch(cell) and not duration:
        return (
            "which is a date or a time",
            "Convert it to a number, such as the days since a start.",
        )
    if duration or _DURATION.fullmatch(cell):
        return "which is a duration", "Convert it to a number in one unit, such as days or hours."
    if cell.startswith("="):
        return (
            "a formula with no saved result",
            "Open the file in a spreadsheet program and save it again.",
        )
    return (
        "which is not a number",
        "Write a plain number there, or leave the cell empty if it is missing.",
    )
