"""Text to expression trees and to changes of counts. Nothing here, or after here, calls `eval`."""

import math
import re
import unicodedata

from hpcdelay.common.errors import InputError, unknown
from hpcdelay.model.expression import (
    CHAINED,
    COMPARISONS,
    DRAWS,
    NEGATION_PRECEDENCE,
    PRECEDENCE,
    Call,
    Expression,
    Name,
    Number,
)

MAX_LENGTH = 100_000
MAX_DEPTH = 100
MAX_COEFFICIENT = 1_000_000

_ARITY = {
    **dict.fromkeys(["abs", "sqrt", "exp", "ln", "log10", "log2", "floor", "ceil", "sin", "cos", "not"], 1),
    **DRAWS,
    "pending": 1,
    "delay": 2,
    "^": 2,
    "if": 3,
    "min": None,
    "max": None,
}
_FUNCTION_ALIASES = {"log": "ln", "pow": "^"}
_OPERATOR_ALIASES = {"**": "^", "&&": "and", "||": "or", "≥": ">=", "≤": "<=", "≠": "!=", "×": "*", "·": "*"}
_IDENTIFIER = r"[^\W\d]\w*"
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_TOKEN = re.compile(rf"\s*({_NUMBER}|{_IDENTIFIER}|\*\*|&&|\|\||[<>=!]=|\S)")
_DASH = re.compile(r"(?<![0-9])–|–(?![0-9])")  # typeset text has it for a minus, but between digits it is a range
_ARROW = re.compile(r"-{1,2}>|[–—=]>|[→⟶]")
_TERM = re.compile(rf"(?:([0-9]+(?:\.[0-9]*)?(?:[eE][0-9]+(?=[\s*]))?)\s*\*?\s*)?({_IDENTIFIER})")
_SIZED_TERM = re.compile(rf"({_IDENTIFIER})(?:\s*\*\s*|\s+)({_IDENTIFIER})")
_NOTHING = ("", "0", "∅")


def normalise(written: str) -> str:
    """Give one spelling to characters that look alike: accents, the micro sign, the minus sign."""
    return unicodedata.normalize("NFC", written).replace("µ", "μ").replace("−", "-").strip()


def is_identifier(name: str) -> bool:
    return re.fullmatch(_IDENTIFIER, name) is not None


def parse_expression(written: str) -> Expression:
    if len(written) > MAX_LENGTH:
        raise InputError(f"it is longer than the limit of {MAX_LENGTH:,} characters")
    parser = _Parser(_DASH.sub("-", normalise(written)))
    expression = parser.expression(0, 0)
    parser.expect("")
    return expression


def parse_change(written: str) -> tuple[dict[str, int], dict[str, int]]:
    """Read `2 A + B -> C` as its reactants and its products. A term such as `n X` comes under the key "n X"."""
    if re.search(r"<[-=]|[⇌↔⇄←]", written):
        raise InputError("a reaction has one direction, left to right; write a reversible one as two")
    sides = _ARROW.split(normalise(written))
    if len(sides) != 2:
        raise InputError("expected one arrow, as in '2 A + B -> C', '-> X' or 'X ->'")
    return _parse_side(sides[0].strip()), _parse_side(sides[1].strip())


def _parse_side(side: str) -> dict[str, int]:
    counts: dict[str, int] = {}
    for term in [] if side in _NOTHING else side.split("+"):
        if sized := _SIZED_TERM.fullmatch(term.strip()):
            key = f"{sized[1]} {sized[2]}"
            counts[key] = counts.get(key, 0) + 1
            continue
        match = _TERM.fullmatch(term.strip())
        if not match:
            raise InputError(f"{term.strip()!r} is not a species with an optional count, such as '2 A'")
        count = float(match[1] or 1)
        if not count.is_integer() or not 1 <= count <= MAX_COEFFICIENT:
            raise InputError(f"the count in {term.strip()!r} must be whole, from 1 to {MAX_COEFFICIENT:,}")
        counts[match[2]] = counts.get(match[2], 0) + int(count)
    return counts


class _Parser:
    """Precedence climbing. Words are operators only where an operator is due, so no name is reserved."""

    def __init__(self, written: str) -> None:
        self.tokens = [_OPERATOR_ALIASES.get(token, token) for token in _TOKEN.findall(written)][::-1]

    def peek(self) -> str:
        return self.tokens[-1] if self.tokens else ""

    def take(self) -> str:
        return self.tokens.pop() if self.tokens else ""

    def expect(self, wanted: str) -> None:
        found = self.take()
        if found == wanted:
            return
        if not found:
            raise InputError(f"it ends where {wanted!r} is expected")
        hints = {"=": "; compare with ==, >= or <=", ",": "; decimals take a point"}
        missing_operator = found == "(" or found[0].isalnum()
        hint = "; is an operator such as * missing?" if missing_operator else hints.get(found, "")
        raise InputError(f"unexpected {found!r} in a formula{hint}")

    def expression(self, lowest: int, depth: int) -> Expression:
        left, previous = self.operand(depth), ""
        while (level := PRECEDENCE.get(self.peek(), -1)) >= lowest:
            operator = self.take()
            if operator in COMPARISONS and previous in COMPARISONS:
                raise InputError("comparisons cannot be chained; join them with 'and'")
            right = self.expression(NEGATION_PRECEDENCE if operator == "^" else level + 1, depth + 1)
            if operator in CHAINED and isinstance(left, Call) and left.function == operator:
                left = Call(operator, (*left.arguments, right))
            else:
                left, depth = Call(operator, (left, right)), depth + 1
            previous = operator
        return left

    def operand(self, depth: int) -> Expression:
        if depth > MAX_DEPTH:
            raise InputError(f"it is nested deeper than the limit of {MAX_DEPTH} levels")
        token = self.take()
        if token in ("-", "+"):
            inner = self.expression(NEGATION_PRECEDENCE, depth + 1)
            if token == "+":
                return inner
            return Number(-inner.value) if isinstance(inner, Number) else Call("negate", (inner,))
        if token == "(":
            inner = self.expression(0, depth + 1)
            self.expect(")")
            return inner
        if re.fullmatch(_NUMBER, token):
            if not math.isfinite(float(token)):
                raise InputError(f"{token} is too large a number")
            return Number(float(token))
        if is_identifier(token):
            return self.function(token, depth) if self.peek() == "(" else Name(token)
        raise InputError(f"unexpected {token!r} in a formula" if token else "it ends where a value is due")

    def function(self, written: str, depth: int) -> Expression:
        function = _FUNCTION_ALIASES.get(written, written)
        if function not in _ARITY:
            raise InputError(unknown("function", written, filter(is_identifier, _ARITY)))
        self.expect("(")
        arguments = [self.expression(0, depth + 1)]
        while self.peek() == ",":
            self.take()
            arguments.append(self.expression(0, depth + 1))
        self.expect(")")
        wanted = 2 if function == "pending" and len(arguments) > 1 else _ARITY[function]
        if len(arguments) != wanted and (wanted is not None or len(arguments) < 2):
            raise InputError(f"{written}() takes {wanted or '2 or more'} argument(s), not {len(arguments)}")
        return Call(function, tuple(arguments))
