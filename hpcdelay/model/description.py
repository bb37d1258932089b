"""A point in words, as it was understood."""

from tabulate import tabulate

from hpcdelay.model.definition import CLOCK, Event, Reaction, Wait
from hpcdelay.model.delays import Delay
from hpcdelay.model.document import change_text
from hpcdelay.model.expression import Expression, Number, has_draw, text
from hpcdelay.model.point import Point


def _shown(formula: Expression) -> str:
    return text(formula).replace(CLOCK, "time")


def _steps(point: Point, reaction: Reaction) -> str:
    steps = [f"draw {name} = {_shown(formula)}" for name, formula in reaction.draws]
    steps += [change_text(reaction.now, reaction.now_sized)] if reaction.now or reaction.now_sized else []
    for stage in reaction.stages:
        law = point.laws[stage.name]
        steps.append(f"{change_text(stage.change, stage.sized)} after {'no delay' if law.is_zero else law}")
    if reaction.cancels:
        steps.append(f"cancels one {reaction.cancels}")
    due, history = point.pending_at_start(reaction)
    steps += [f"{len(due)} pending at time 0"] * bool(due) + [f"at rate {history:g} before time 0"] * bool(history)
    return "; ".join(steps) or "no change"


def _event(point: Point, event: Event) -> tuple[str, str, str]:
    def waited(wait: Wait) -> str:
        return str(wait.law(point.values)) if isinstance(wait, Delay) else _shown(wait)

    timing = [f"when {_shown(event.trigger)}"] if event.trigger else []
    timing += [f"every {waited(event.every)}"] if event.every else []
    timing += [f"after {waited(event.delay)}"] if event.delay else []
    timing += [f"with priority {_shown(event.priority)}"] if event.priority else []
    timing += ["if it still holds"] * (not event.persistent)
    divided = [*event.divided_species, *(f"what {stage} has pending" for stage in event.divided_stages)]
    actions = ["divide " + ", ".join(divided)] if divided else []
    if event.assignments:
        values = ", ".join(f"{name} = {_shown(value)}" for name, value in event.assignments)
        actions.append(f"set {values}" + ", worked out as it runs" * (not event.values_at_trigger))
    return event.name, ", ".join(timing), "; ".join(actions)


def describe(point: Point) -> str:
    model = point.model

    def origin(name: str) -> str:
        formula = model.parameters[name]
        return "(set)" if name in point.settings else "" if isinstance(formula, Number) else f"= {text(formula)}"

    sections: dict[str, list[tuple[str, ...]]] = {
        "Species, at the start": [
            (name, text(start) if has_draw(start) else str(point.counts[name])) for name, start in model.species.items()
        ],
        "Parameters": [(name, f"{value:.7g}", origin(name)) for name, value in point.values.items()],
        "Reactions": [(r.name, _steps(point, r), f"at rate {_shown(r.rate)}") for r in model.reactions],
        "Events" + ", in turn" * model.in_turn: [_event(point, event) for event in model.events],
        "Regions": [(name, _shown(point.resolve(region))) for name, region in model.regions.items()],
        "Observables": [(name,) for name in model.observables],
    }
    lines = [
        model.name + (f": {model.description}" if model.description else ""),
        f"Time is in {model.time_unit}.",
    ]
    for title, rows in sections.items():
        if rows:
            table = tabulate(rows, tablefmt="plain", disable_numparse=True)
            lines += ["", title, *(f"  {line}" for line in table.splitlines())]
    return "\n".join(lines)
