"""Give names to the long expressions that recur in a set of formulas."""

from collections import Counter
from collections.abc import Sequence

import sympy as sp

from symhoa.typeset.notation import Notation
from symhoa.typeset.ordering import size

_MOST_NAMES = 8

#: A name costs the reader a look elsewhere. It pays for an expression with at least so many parts
#: if it saves so many in all.
_LEAST_SIZE, _LEAST_SAVING = 7, 30


def abbreviations(formulas: Sequence[sp.Basic], notation: Notation) -> dict[sp.Expr, sp.Expr]:
    """Each expression that is worth a name, and its name. Apply them in order."""
    found: dict[sp.Expr, sp.Expr] = {}
    remaining = list(formulas)
    letters = notation.spare_letters()
    for letter, _ in zip(letters, range(_MOST_NAMES)):
        counts = Counter(part for formula in remaining for part in sp.preorder_traversal(formula))
        savings = {
            part: (count - 1) * (size(part) - 1)
            for part, count in counts.items()
            if count > 1 and _can_be_named(part, notation)
        }
        best = max(sp.ordered(savings), key=savings.__getitem__, default=None)
        if best is None or savings[best] < _LEAST_SAVING:
            break
        row = tuple(i for i in (notation.index, notation.other_index) if best.has(i))
        found[best] = (
            sp.IndexedBase(letter, real=True)[row] if row else sp.Symbol(letter, real=True)
        )
        remaining = [*(formula.xreplace({best: found[best]}) for formula in remaining), best]
    return found


def _can_be_named(part: sp.Basic, notation: Notation) -> bool:
    whole = part.is_Add or part.is_Function or isinstance(part, sp.Sum | sp.Integral)
    if not isinstance(part, sp.Expr) or not (whole or (part.is_Pow and not part.exp.is_Number)):
        return False
    bound = any(isinstance(s, sp.Dummy) or s in notation.dummies for s in part.free_symbols)
    return size(part) >= _LEAST_SIZE and not (
        bound or part.has(notation.size, *notation.directions)
    )
