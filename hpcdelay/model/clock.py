"""How a formula depends on the clock: in steps at times that can be solved for, or in some other way."""

import math
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

from hpcdelay.model.definition import CLOCK
from hpcdelay.model.expression import (
    COMPARISONS,
    Call,
    Expression,
    Name,
    Number,
    call,
    is_condition,
    names,
    substitute,
    walk,
)

TICK = "<tick>"
"""The clock rounded down to 12 digits. A condition that cannot be solved for the time reads this instead, so that
rounding errors do not make it flicker where it turns."""

_ZERO, _ONE = Number(0.0), Number(1.0)


class _Line(NamedTuple):
    """(slope * t + intercept) / divisor. With the divisor kept apart, `t / 60 > 2` turns at exactly 120."""

    slope: Expression
    intercept: Expression
    divisor: Expression


def mirrored(operator: str) -> str:
    """The comparison that holds with its sides swapped."""
    return operator.translate(str.maketrans("<>", "><"))


def is_step(node: Expression) -> bool:
    """Whether it compares the clock, on its left, with something that does not flow."""
    is_comparison = isinstance(node, Call) and node.function in COMPARISONS
    return (
        isinstance(node, Call) and is_comparison and node.arguments[0] == Name(CLOCK) and not flows(node.arguments[1])
    )


def flows(node: Expression) -> bool:
    """Whether it can change with time alone, other than at its steps."""
    if not isinstance(node, Call):
        return node in (Name(CLOCK), Name(TICK))
    if node.function in COMPARISONS and node.arguments[0] == Name(CLOCK):
        return flows(node.arguments[1])
    return node.function != "pending" and any(map(flows, node.arguments))


def steps_in(formulas: Iterable[Expression]) -> list[Call]:
    found = (node for formula in formulas for node in walk(formula) if isinstance(node, Call) and is_step(node))
    return list(dict.fromkeys(found))


def _times(left: Expression, right: Expression) -> Expression:
    if _ZERO in (left, right):
        return _ZERO
    return left if right == _ONE else right if left == _ONE else substitute(call("*", left, right), {})


def _plus(left: Expression, right: Expression) -> Expression:
    return left if right == _ZERO else right if left == _ZERO else substitute(call("+", left, right), {})


def _line(node: Expression) -> _Line | None:
    if not flows(node):
        return _Line(_ZERO, node, _ONE)
    if not isinstance(node, Call):
        return _Line(_ONE, _ZERO, _ONE)
    function, parts = node.function, node.arguments
    if function == "-":
        return _line(call("+", parts[0], call("negate", parts[1]) if flows(parts[1]) else _negated(parts[1])))
    if function == "+":
        total = _Line(_ZERO, _ZERO, _ONE)
        for line in map(_line, parts):
            if line is None:
                return None
            slope = _plus(_times(total.slope, line.divisor), _times(line.slope, total.divisor))
            intercept = _plus(_times(total.intercept, line.divisor), _times(line.intercept, total.divisor))
            total = _Line(slope, intercept, _times(total.divisor, line.divisor))
        return total
    flowing = [part for part in parts if flows(part)]
    if function not in ("*", "/", "negate") or len(flowing) > 1 or not (line := _line(flowing[0])):
        return None
    if function == "/":
        return None if flows(parts[1]) else line._replace(divisor=_times(line.divisor, parts[1]))
    factor = Number(-1.0) if function == "negate" else call("*", *(part for part in parts if not flows(part)))
    return _Line(_times(factor, line.slope), _times(factor, line.intercept), line.divisor)


def _negated(node: Expression) -> Expression:
    if isinstance(node, Call) and node.function == "*" and node.arguments[0] == Number(-1.0):
        return call("*", *node.arguments[1:])
    return _times(Number(-1.0), node)


def solved(node: Expression) -> Expression:
    """With each comparison that is affine in the clock written as steps: `t - t0 > 2` is `t > t0 + 2`."""
    if not isinstance(node, Call) or CLOCK not in names(node):
        return node
    node = Call(node.function, tuple(map(solved, node.arguments)))
    if node.function not in COMPARISONS or not flows(node) or not (line := _line(call("-", *node.arguments))):
        return node
    moment = _negated(line.intercept)
    if line.slope != _ONE:
        moment = line.intercept if line.slope == Number(-1.0) else substitute(call("/", moment, line.slope), {})
    rising, falling = (call(operator, Name(CLOCK), moment) for operator in (node.function, mirrored(node.function)))
    level = call(node.function, call("/", line.intercept, line.divisor), _ZERO)
    direction = _times(line.slope, line.divisor)
    if isinstance(direction, Number):
        return rising if direction.value > 0 else falling if direction.value < 0 else level
    cases = zip((">", "<", "=="), (rising, falling, level), strict=True)
    return call("or", *(call("and", call(sign, direction, _ZERO), case) for sign, case in cases))


def on_ticks(node: Expression) -> Expression:
    """A solved condition, reading `TICK` wherever it flows."""
    if not flows(node):
        return node
    return Call(node.function, tuple(map(on_ticks, node.arguments))) if isinstance(node, Call) else Name(TICK)


def fleeting_equalities(formula: Expression) -> Iterator[Call]:
    """Those, such as `sin(t) == 0.5`, that hold at instants which no floating-point time need hit."""

    def is_continuous(node: Expression) -> bool:
        if not isinstance(node, Call):
            return flows(node)
        is_stepwise = is_condition(node) or node.function in ("floor", "ceil", "pending")
        return not is_stepwise and any(map(is_continuous, node.arguments))

    for node in walk(solved(formula)):
        is_equality = isinstance(node, Call) and node.function in ("==", "!=") and not is_step(node)
        if isinstance(node, Call) and is_equality and any(map(is_continuous, node.arguments)):
            yield node


def is_fixed_step(node: Expression) -> bool:
    """Whether it compares the bare clock with a number, on either side."""
    if not isinstance(node, Call) or node.function not in COMPARISONS or Name(CLOCK) not in node.arguments:
        return False
    return any(isinstance(side, Number) for side in node.arguments)


def reads_time(node: Expression) -> bool:
    """Whether it reads the clock other than in fixed steps."""
    if not isinstance(node, Call):
        return node == Name(CLOCK)
    return node.function != "pending" and not is_fixed_step(node) and any(map(reads_time, node.arguments))


def shift_of(node: Expression, stored_times: Collection[str]) -> float | None:
    """How far it moves if the clock and the stored times all move by 1; None if that is no one number.

    Fixed steps do not count, since they are soon past.
    """
    if not isinstance(node, Call):
        return float(isinstance(node, Name) and (node.name == CLOCK or node.name in stored_times))
    function, parts = node.function, node.arguments
    if function == "pending" or (function in COMPARISONS and names(node) == {CLOCK} and not flows(solved(node))):
        return 0.0
    shifts = [shift for part in parts if (shift := shift_of(part, stored_times)) is not None]
    if len(shifts) < len(parts):
        return None
    if not any(shifts):
        return 0.0
    numbers = [part.value for part in parts if isinstance(part, Number)]
    match function:
        case "+":
            return sum(shifts)
        case "-":
            return shifts[0] - shifts[1]
        case "negate":
            return -shifts[0]
        case "*" if len(numbers) == len(parts) - 1:
            return sum(shifts) * math.prod(numbers)
        case "/" if isinstance(parts[1], Number) and parts[1].value:
            return shifts[0] / parts[1].value
        case "min" | "max" | "uniform" if len(set(shifts)) == 1:
            return shifts[0]
        case "if" if not shifts[0] and shifts[1] == shifts[2]:
            return shifts[1]
    return 0.0 if function in COMPARISONS and shifts[0] == shifts[1] else None
