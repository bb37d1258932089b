"""What identifies a model's dynamics. Streams and stored results depend on it, so it must not change."""

import functools
from collections.abc import Callable

from hpcdelay.model.definition import Definition, Wait, digest
from hpcdelay.model.delays import Delay
from hpcdelay.model.expression import Expression, text


@functools.lru_cache(maxsize=16)
def model_fingerprint(model: Definition) -> str:
    """Identifies a model's dynamics and defaults, however its file is laid out."""

    def texts(*formulas: Expression | None) -> list[str]:
        return [text(formula) for formula in formulas if formula is not None]

    reactions = [
        (
            texts(r.rate),
            r.now,
            [
                (
                    s.name,
                    s.change,
                    s.delay.distribution,
                    texts(*s.delay.arguments, s.delay.shift),
                    s.delay.weights,
                )
                for s in r.stages
            ],
            r.cancels,
            texts(*r.pending),
            texts(r.history),
        )
        for r in model.reactions
    ]
    events = [
        (e.trigger and text(e.trigger), [(n, text(v)) for n, v in e.assignments], e.at_start) for e in model.events
    ]
    tables = [sorted((name, text(f)) for name, f in table.items()) for table in (model.parameters, model.species)]
    return digest(tables, reactions, events, *further_keys(model, text))


def further_keys(model: Definition, written: Callable[[Expression], str]) -> list[object]:
    """Bursts, and all that events have beyond a trigger and values. Empty for a model with none of that."""

    def wait(part: Wait | None) -> object:
        if isinstance(part, Delay):
            return part.distribution, [written(formula) for formula in (*part.arguments, part.shift)], part.weights
        return part and written(part)

    keys: list[object] = [
        (i, [(name, written(formula)) for name, formula in r.draws], r.now_sized, [stage.sized for stage in r.stages])
        for i, r in enumerate(model.reactions)
        if r.draws or r.has_named_coefficients
    ]
    keys += [
        (
            i,
            *map(wait, (e.every, e.delay, e.priority)),
            e.persistent,
            e.values_at_trigger,
            e.divided_species,
            e.divided_stages,
        )
        for i, e in enumerate(model.events)
        if not e.is_plain or model.in_turn
    ]
    return [*keys, "in turn"] if model.in_turn and model.events else keys
