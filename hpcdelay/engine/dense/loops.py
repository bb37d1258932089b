"""Cuts the code of a step into several loops over the lanes.

A CPU overlaps the turns of a loop only if they are short, and a long one runs out of registers too.
"""

import ast
from collections.abc import Mapping

from hpcdelay.engine.compiled.stepping import LANES

PASSED_ROWS = 2
"""For each value, which may be an interval."""


def as_loops(parts: list[str], reloads: Mapping[str, str]) -> tuple[list[str], int]:
    """Each part, with the lines that take in what earlier ones computed and pass on what later ones need.

    `reloads` has the line for each name that need not be passed. Also returns how many names are.
    """
    heads, tails = [list[str]() for _ in parts], [list[str]() for _ in parts]
    places, last_set = dict[str, str](), dict[str, int]()
    for number, part in enumerate(parts):
        read_first, assigned = _names(part)
        for name in (name for name in read_first if name in last_set):
            if name in reloads:
                heads[number].append(reloads[name])
                continue
            place = places.setdefault(name, f"scratch, {PASSED_ROWS} * ({len(places) * LANES} + lane), {name}")
            tails[last_set[name]].append(f"pass_on({place})")
            heads[number].append(f"{name} = passed({place})")
        last_set |= dict.fromkeys(assigned, number)
    loops = zip(heads, parts, tails, strict=True)
    return ["\n".join([*head, part, *dict.fromkeys(tail)]) for head, part, tail in loops], len(places)


def _names(code: str) -> tuple[list[str], set[str]]:
    """Those that it reads before it is sure to have set them, and those that it is sure to set."""
    read_first, is_set = dict[str, None](), set[str]()
    for statement in ast.parse(code).body:
        found = [node for node in ast.walk(statement) if isinstance(node, ast.Name)]
        read_first |= {node.id: None for node in found if isinstance(node.ctx, ast.Load) and node.id not in is_set}
        if isinstance(statement, ast.Assign):
            is_set.update(node.id for node in found if isinstance(node.ctx, ast.Store))
    return list(read_first), is_set
