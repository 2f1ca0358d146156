"""How the names in a model are shown: Greek letters, subscripts and hats."""

import re
from collections import Counter

import sympy as sp

from symhoa.typeset.layout import GREEK, Node, Scripts, Token, Wrapped, call, joined
from symhoa.typeset.notation import Notation


def spell(name: str) -> Node:
    """Show ``sigma1`` as σ with the subscript 1. Longer words stay as they are typed."""
    stem, digits = re.findall(r"(.+?)([0-9]*)$", name)[0]
    letter = GREEK.get(stem, stem)
    if len(letter) > 1:
        return Token("name", name)
    return (
        subscript(Token("name", letter), Token("number", digits))
        if digits
        else Token("name", letter)
    )


def subscript(node: Node, index: Node) -> Scripts:
    if isinstance(node, Scripts) and node.below is not None:
        return Scripts(node.base, joined([node.below, index]))
    return Scripts(node, index)


def hat(node: Node) -> Node:
    return (
        Scripts(hat(node.base), node.below) if isinstance(node, Scripts) else Wrapped("hat", node)
    )


class Names:
    """The appearance of each symbol of a model, such that no two look alike."""

    def __init__(self, notation: Notation) -> None:
        model = notation.model
        symbols = (*model.domains, *model.constants, *model.definitions)
        spelled = {symbol.name: spell(symbol.name) for symbol in symbols}
        uses = Counter([*spelled.values(), spell("pi")])
        self._shown = {k: v if uses[v] == 1 else Token("name", k) for k, v in spelled.items()}
        self._taken = set(self._shown.values())
        for symbol, estimate in notation.estimates.items():
            self._shown[estimate.name] = hat(self._shown[symbol.name])
        for symbol, (response, rows) in model.lags.items():
            arguments = self._shown[response.name], Token("number", str(rows))
            self._shown[symbol.name] = call(Token("function", "lag"), *arguments)
        density = notation.density.__name__
        self._shown[density] = hat(spell(density.removesuffix("hat")))
        only = model.parameters[0] if len(model.parameters) == 1 else None
        #: The vector of all the parameters.
        self.theta = self(only) if only is not None else self.unused("θ", "ϑ")

    def __call__(self, symbol: sp.Symbol | str) -> Node:
        name = symbol if isinstance(symbol, str) else symbol.name
        return self._shown.get(name) or spell(name)

    def unused(self, *letters: str) -> Token:
        """The first of some names for a standard quantity that the user has not taken."""
        tokens = [Token("name" if len(text) == 1 else "function", text) for text in letters]
        return next((token for token in tokens if token not in self._taken), tokens[-1])
