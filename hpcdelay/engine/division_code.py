"""The code with which an event divides one lane's species and queues."""

from hpcdelay.engine.code import Code, Layout, comment
from hpcdelay.engine.compiled.stepping import LANES
from hpcdelay.model.definition import Event


def write_division(code: Code, event: Event) -> None:
    """A molecule that a pending completion will remove shares that completion's fate. The others are halved."""
    emit, channels = code.emit, code.network.channels
    stages = set(event.divided_stages)
    divided = [i for i, channel in enumerate(channels) if channel.name in stages and channel.event is None]
    holding = [i for i in divided if channels[i].holds]

    def held(species: str) -> str:
        terms = [
            f"{count} * {_units(code, i)}" for i in holding for name, count in channels[i].holds if name == species
        ]
        return " + ".join(terms)

    for name in filter(held, event.divided_species):
        emit(f"held{code.index[name]} = {held(name)}")
    # Loops over lists, so that the code does not grow with the network.
    with code.each(
        "queue, width, is_heap",
        [(i * LANES, len(channels[i].carries), code.layouts[i] == Layout.HEAP) for i in divided],
    ):
        if any(code.layouts[i] == Layout.HEAP for i in divided):
            place = "[queue + lane]"
            emit(f"if is_heap:\n    sort_heap(lanes.queues{place}, lanes.cargo{place}, lanes.tail{place}, width)")
        emit("halve(lanes, queue + lane, width)")
    with code.each(
        "row, queue", [(code.index[counter] * LANES, i * LANES) for i in divided if (counter := channels[i].counter)]
    ):
        emit("rows[VARIABLES + row + lane] = length(lanes, queue + lane)")
    with code.each(
        "row, queue, k", [(code.index[total] * LANES, i * LANES, k) for i in divided for total, k in channels[i].totals]
    ):
        emit("rows[VARIABLES + row + lane] = carried_total(lanes, queue + lane, k)")
    with code.each("row", [(code.index[name] * LANES,) for name in event.divided_species if not held(name)]):
        emit("rows[VARIABLES + row + lane] = half_of(streams, lane, rows[VARIABLES + row + lane])")
    for name in filter(held, event.divided_species):
        count = f"rows[{code.row(name)}]"
        free = f"max({count} - held{code.index[name]}, 0.0)"
        emit(f"{count} = min({count}, {held(name)} + half_of(streams, lane, {free})){comment(name)}")


def _units(code: Code, channel: int) -> str:
    queue = f"lanes, {channel * LANES} + lane"
    return f"carried_total({queue}, 0)" if code.network.channels[channel].carries else f"length({queue})"
