"""A parser's place among the tokens of an expression, and the errors that point to it."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import sympy as sp

from symhoa import limits
from symhoa.compiler.spec import guards
from symhoa.compiler.spec.tokens import Token, fault, tokenise
from symhoa.errors import SpecError, quote


class Cursor:
    """Steps through a text, whose ``key`` locates it in a message. ``names`` includes labels."""

    def __init__(self, text: str, key: str, names: Iterable[str]) -> None:
        self.text, self.key, self.tokens = text, key, tokenise(text, key, names)
        self.position = self.depth = 0

    @property
    def token(self) -> Token:
        return self.tokens[self.position]

    def fault(self, problem: str, token: Token | None = None) -> SpecError:
        return fault(self.key, self.text, (token or self.token).start, problem)

    def take(self, *options: str) -> str:
        """Consume the next token if it is one of these."""
        if (text := self.token.text) in options:
            self.position += 1
            return text
        return ""

    def expect(self, text: str) -> None:
        if not self.take(text):
            raise self.unexpected(f"'{text}'")

    def unexpected(self, wanted: str) -> SpecError:
        if self.token.kind == "end":
            return self.fault(f"the expression stops early. Add {wanted}.")
        hint = " To multiply, write *." if self.token.kind != "operator" else ""
        return self.fault(f"expected {wanted}, not {quote(self.token.text)}.{hint}")

    def whole(self, rule: Callable[[], Any]) -> Any:
        result = rule()
        if self.token.kind != "end":
            raise self.unexpected("an operator or the end")
        return result

    @contextmanager
    def nested(self) -> Iterator[None]:
        self.depth += 1
        if self.depth > limits.NESTING:
            raise self.fault(f"the nesting is over the limit of {limits.NESTING}. Simplify it.")
        yield
        self.depth -= 1

    def numeric(self, rule: Callable[[], Any]) -> sp.Expr:
        start = self.token
        return self.as_number(rule(), start)

    def as_number(self, value: Any, start: Token) -> sp.Expr:
        if not isinstance(value, sp.Expr):
            raise self.fault("expected a value here, not a condition. Use Piecewise.", start)
        return value

    def logical(self, rule: Callable[[], Any]) -> sp.Basic:
        start = self.token
        return self.as_condition(rule(), start)

    def as_condition(self, value: Any, start: Token) -> sp.Basic:
        if isinstance(value, sp.Expr):
            raise self.fault("expected a condition here. Write one, such as y > 0.", start)
        return value

    def build(self, token: Token, function: Callable[..., Any], *arguments: Any) -> Any:
        """Apply a function, and refuse a result that is not a finite real number."""
        try:
            value = function(*arguments)
        except SpecError as error:
            raise self.fault(str(error), token) from None
        except (TypeError, ValueError, ArithmeticError, NotImplementedError) as error:
            raise self.fault(f"{quote(token.text)} cannot take these arguments.", token) from error
        if isinstance(value, sp.Expr) and not guards.is_sound(value):
            raise self.fault(guards.UNSOUND, token)
        return value
