"""libSBML's trees to ours. Function definitions are written out; what a name means is up to the caller."""

import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any

import libsbml

from hpcdelay.common.errors import InputError
from hpcdelay.model.definition import CLOCK
from hpcdelay.model.expression import Call, Expression, Name, Number, call, is_condition, walk
from hpcdelay.model.scope import MAX_EXPANDED_DEPTH, MAX_NODES

ZERO, ONE = Number(0.0), Number(1.0)
UNDEFINED = Call("/", (ZERO, ZERO))


def _by_type(prefix: str, table: Mapping[str, Any]) -> dict[int, Any]:
    return {getattr(libsbml, f"AST_{prefix}{name}"): meaning for name, meaning in table.items()}


_CONSTANTS = _by_type("CONSTANT_", {"E": math.e, "PI": math.pi, "TRUE": 1.0, "FALSE": 0.0})
_COMPARISONS = _by_type("RELATIONAL_", {"LT": "<", "LEQ": "<=", "GT": ">", "GEQ": ">=", "EQ": "==", "NEQ": "!="})
_PLAIN = {name.upper(): name for name in ("abs", "exp", "ln", "floor", "sin", "cos", "min", "max")}
_FUNCTIONS = _by_type("FUNCTION_", _PLAIN | {"CEILING": "ceil", "POWER": "^", "DELAY": "delay"})
_FUNCTIONS |= _by_type("", {"POWER": "^", "DIVIDE": "/", "LOGICAL_NOT": "not"})
_CHAINS = _by_type(
    "", {"PLUS": ("+", ZERO), "TIMES": ("*", ONE), "LOGICAL_AND": ("and", ONE), "LOGICAL_OR": ("or", ZERO)}
)


def times(*factors: Expression) -> Expression:
    return call("*", *[factor for factor in factors if factor != ONE] or [ONE])


def over(numerator: Expression, denominator: Expression) -> Expression:
    return numerator if denominator == ONE else call("/", numerator, denominator)


def as_condition(node: Expression) -> Expression:
    return node if is_condition(node) else call("!=", node, ZERO)


def translate(tree: Any, meaning: Callable[[str], Expression], model: Any) -> Expression:
    budget = MAX_NODES

    def convert(node: Any, lookup: Callable[[str], Expression], depth: int) -> Expression:
        nonlocal budget
        if (budget := budget - 1) < 0 or depth > MAX_EXPANDED_DEPTH:
            raise InputError(f"written out, it passes the limit of {MAX_NODES:,} terms or {MAX_EXPANDED_DEPTH} levels")
        if node.getType() == libsbml.AST_NAME:
            result = lookup(node.getName())
            budget -= sum(1 for _ in itertools.islice(walk(result), MAX_NODES))
            return result
        parts = [convert(child, lookup, depth + 1) for child in _children(node)]
        if node.getType() != libsbml.AST_FUNCTION:
            return _operation(node, parts)
        function = model.getFunctionDefinition(node.getName())
        if not function or not function.getBody() or function.getNumArguments() != len(parts):
            raise InputError(f"no function {node.getName()!r} of {len(parts)} arguments is defined")
        if "sbml.org/annotations/distribution" in function.getAnnotationString():
            raise InputError(f"the function {node.getName()!r} stands for a random draw, which is not supported")
        bound = {function.getArgument(i).getName(): part for i, part in enumerate(parts)}
        return convert(function.getBody(), lambda name: bound.get(name) or meaning(name), depth + 1)

    if tree is None:
        raise InputError("its formula is missing")
    return convert(tree, meaning, 0)


def _children(node: Any) -> list[Any]:
    """libSBML nests a long sum or product to the left, two terms at a time."""
    kind, rest = node.getType(), list[Any]()
    while kind in _CHAINS and node.getNumChildren() == 2 and node.getChild(0).getType() == kind:
        rest.append(node.getChild(1))
        node = node.getChild(0)
    return [*(node.getChild(i) for i in range(node.getNumChildren())), *reversed(rest)]


def _operation(node: Any, parts: list[Expression]) -> Expression:
    kind = node.getType()
    if node.isNumber() or kind == libsbml.AST_NAME_AVOGADRO:
        if not math.isfinite(node.getValue()):
            raise InputError(f"the number {node.getValue()} is not supported")
        return Number(float(node.getValue()))
    if kind in _CONSTANTS:
        return Number(_CONSTANTS[kind])
    if kind in _CHAINS:
        function, neutral = _CHAINS[kind]
        return times(*parts) if function == "*" else call(function, *parts or [neutral])
    if kind in _COMPARISONS and len(parts) > 1:
        return call("and", *(call(_COMPARISONS[kind], *pair) for pair in itertools.pairwise(parts)))
    if kind in _FUNCTIONS and parts:
        return call(_FUNCTIONS[kind], *parts)
    match (kind, *parts):
        case (libsbml.AST_NAME_TIME,):
            return Name(CLOCK)
        case (libsbml.AST_MINUS, value):
            return call("negate", value)
        case (libsbml.AST_MINUS, left, right):
            return call("-", left, right)
        case (libsbml.AST_FUNCTION_ROOT, degree, value):
            return call("^", value, call("/", ONE, degree))
        case (libsbml.AST_FUNCTION_LOG, base, value):
            return call("log10", value) if base == Number(10.0) else call("/", call("ln", value), call("ln", base))
        case (libsbml.AST_FUNCTION_TAN, value):
            return call("/", call("sin", value), call("cos", value))
        case (libsbml.AST_FUNCTION_TANH, value):
            return call("-", ONE, call("/", Number(2.0), call("+", call("exp", times(Number(2.0), value)), ONE)))
        case (libsbml.AST_LOGICAL_XOR, left, right):
            return call("!=", as_condition(left), as_condition(right))
        case (libsbml.AST_FUNCTION_PIECEWISE, *_):
            result = parts[-1] if len(parts) % 2 else UNDEFINED
            for value, condition in reversed(list(zip(parts[::2], parts[1::2], strict=False))):
                result = call("if", condition, value, result)
            return result
    raise InputError(f"the MathML in {libsbml.formulaToL3String(node)[:60]} is not supported")
