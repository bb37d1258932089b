"""libSBML's trees to ours. Function definitions are written out; what a name means is up to the caller."""

import functools
import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any

import libsbml

from hpcdelay.common.errors import InputError
from hpcdelay.model.definition import CLOCK
from hpcdelay.model.expression import DRAWS, Call, Expression, Name, Number, call, walk
from hpcdelay.model.sbml import draws, functions
from hpcdelay.model.sbml.findings import Findings, UnsupportedError
from hpcdelay.model.sbml.functions import ONE, UNDEFINED, ZERO, as_condition, times
from hpcdelay.model.scope import MAX_EXPANDED_DEPTH, MAX_NODES

Meaning = Callable[[str], Expression]

RATE_OF = "rateOf"
"""The function that stands for SBML's symbol of that name, until the caller has worked it out."""


def _by_type(prefix: str, table: Mapping[str, Any]) -> dict[int, Any]:
    return {getattr(libsbml, f"AST_{prefix}{name}"): meaning for name, meaning in table.items()}


_CONSTANTS = _by_type("CONSTANT_", {"E": math.e, "PI": math.pi, "TRUE": 1.0, "FALSE": 0.0})
_COMPARISONS = _by_type("RELATIONAL_", {"LT": "<", "LEQ": "<=", "GT": ">", "GEQ": ">=", "EQ": "==", "NEQ": "!="})
_FUNCTIONS = {
    getattr(libsbml, constant): name
    for name in functions.NAMES
    for prefix in ("AST_", "AST_FUNCTION_", "AST_LOGICAL_")
    if hasattr(libsbml, constant := prefix + name.upper())
}
_EXTREMES = _by_type("FUNCTION_", {"MIN": "min", "MAX": "max"})
_CHAINS = _by_type(
    "", {"PLUS": ("+", ZERO), "TIMES": ("*", ONE), "LOGICAL_AND": ("and", ONE), "LOGICAL_OR": ("or", ZERO)}
)


def translate(tree: Any, meaning: Meaning, model: Any, findings: Findings) -> Expression:
    budget = MAX_NODES

    def spend(nodes: int, depth: int) -> None:
        nonlocal budget
        if (budget := budget - nodes) < 0 or depth > MAX_EXPANDED_DEPTH:
            raise InputError(
                f"written out, a formula passes the limit of {MAX_NODES:,} terms or {MAX_EXPANDED_DEPTH} levels"
            )

    def convert(node: Any, lookup: Meaning, depth: int) -> Expression:
        spend(1, depth)
        if node.getType() == libsbml.AST_NAME:
            result = lookup(node.getName())
            spend(_size(result) - 1, depth)
            return result
        parts = [convert(child, lookup, depth + 1) for child in _children(node)]
        if node.getType() != libsbml.AST_FUNCTION:
            result = _operation(node, parts)
            if node.getType() not in _CHAINS:  # the others may repeat an argument
                spend(max(0, _size(result) - sum(map(_size, parts)) - 1), depth)
            return result
        function = model.getFunctionDefinition(node.getName())
        if function and (distribution := draws.annotated_distribution(function)):
            return draws.draw(distribution, parts)
        if function and "wiki/Derivative" in function.getAnnotationString():  # COPASI's, from before SBML had one
            return call(RATE_OF, *parts)
        if not function or not function.getBody() or function.getNumArguments() != len(parts):
            raise InputError(f"no function {node.getName()!r} of {len(parts)} arguments is defined")
        if node.getName() in draws.DISTRIBUTIONS:
            findings.note("it is not marked as a random draw, so the function's formula is used", node.getName())
        bound = {function.getArgument(i).getName(): part for i, part in enumerate(parts)}
        return convert(function.getBody(), lambda name: bound.get(name) or meaning(name), depth + 1)

    if tree is None:
        raise InputError("a formula is missing")
    formula = convert(tree, meaning, 0)
    drawn = [node for node in walk(formula) if isinstance(node, Call) and node.function in DRAWS]
    if len(set(map(id, drawn))) < len(drawn):  # written out twice, it would be drawn twice
        raise UnsupportedError("a random draw whose value a function uses twice")
    return formula


def _size(formula: Expression) -> int:
    return sum(1 for _ in itertools.islice(walk(formula), 4 * MAX_NODES))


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
        return functions.number(float(node.getValue()))
    if kind in _CONSTANTS:
        return Number(_CONSTANTS[kind])
    if kind in _CHAINS:
        function, neutral = _CHAINS[kind]
        if function in ("and", "or") and len(parts) == 1:
            return as_condition(parts[0])
        return times(*parts) if function == "*" else call(function, *parts or [neutral])
    if kind in _COMPARISONS and len(parts) > 1 and (len(parts) == 2 or _COMPARISONS[kind] != "!="):
        return call("and", *(call(_COMPARISONS[kind], *pair) for pair in itertools.pairwise(parts)))
    if kind in _FUNCTIONS and len(parts) == functions.arity(_FUNCTIONS[kind]):
        return functions.applied(_FUNCTIONS[kind], parts)
    if kind in _EXTREMES and parts:
        return call(_EXTREMES[kind], *parts)
    if kind in draws.BY_TYPE:
        return draws.draw(draws.BY_TYPE[kind], parts)
    match (kind, *parts):
        case (libsbml.AST_NAME_TIME,):
            return Name(CLOCK)
        case (libsbml.AST_FUNCTION_RATE_OF, value):
            return call(RATE_OF, value)
        case (libsbml.AST_MINUS, value):
            return call("negate", value)
        case (libsbml.AST_MINUS, left, right):
            return call("-", left, right)
        case (libsbml.AST_FUNCTION_LOG, base, value):
            return call("log10", value) if base == Number(10.0) else call("/", call("ln", value), call("ln", base))
        case (libsbml.AST_LOGICAL_XOR, *_):
            return functools.reduce(lambda left, right: call("!=", left, right), map(as_condition, parts or [ZERO]))
        case (libsbml.AST_FUNCTION_PIECEWISE, *_):
            result = parts[-1] if len(parts) % 2 else UNDEFINED
            for value, condition in reversed(list(zip(parts[::2], parts[1::2], strict=False))):
                result = call("if", condition, value, result)
            return result
    raise UnsupportedError("MathML of this form", libsbml.formulaToL3String(node)[:60])
