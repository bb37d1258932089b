"""Cuts the code of a step into two loops over the lanes.

A CPU overlaps the turns of a loop only if they are short, and a long one runs out of registers too.
"""

import ast
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from hpcdelay.engine.compiled.stepping import LANES


class Loops(NamedTuple):
    first: str
    second: str
    scratch_rows: int


class _Statement(NamedTuple):
    lines: list[str]
    reads: list[str]
    writes: list[str]
    is_assignment: bool


def as_two_loops(first: str, second: str, reloads: Mapping[str, str]) -> Loops:
    """Adds the lines that pass on what the second needs of the first. `reloads` has those that need not be passed.

    A value is stored as soon as it is final, and loaded as late as can be, to spare the registers.
    """
    earlier, later = list(_statements(first)), list(_statements(second))
    available = {name for statement in earlier if statement.is_assignment for name in statement.writes}
    last_writer = {name: statement for statement in earlier for name in statement.writes}
    rows = 0
    for statement in later:
        needed = statement.reads if statement.is_assignment else [*statement.reads, *statement.writes]
        for name in (name for name in needed if name in available):
            available.remove(name)
            if name in reloads:
                statement.lines.insert(0, reloads[name])
                continue
            place, rows = f"scratch, {rows * LANES} + lane, {name}", rows + 1
            last_writer[name].lines.append(f"pass_on({place})")
            statement.lines.insert(0, f"{name} = passed({place})")
        if statement.is_assignment:
            available.difference_update(statement.writes)
    first, second = ("\n".join(line for statement in loop for line in statement.lines) for loop in (earlier, later))
    return Loops(first, second, rows)


def _statements(code: str) -> Iterator[_Statement]:
    """Each with the comments before it."""
    lines, start = code.splitlines(), 0
    for statement in ast.parse(code).body:
        names = [node for node in ast.walk(statement) if isinstance(node, ast.Name)]
        reads, writes = ([node.id for node in names if isinstance(node.ctx, use)] for use in (ast.Load, ast.Store))
        yield _Statement(lines[start : statement.end_lineno], reads, writes, isinstance(statement, ast.Assign))
        start = statement.end_lineno or start
