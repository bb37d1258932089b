"""The code with which an event divides one lane's species and queues."""

from hpcdelay.engine.code import Code, Layout, comment
from hpcdelay.engine.compiled.stepping import LANES
from hpcdelay.model.definition import Event


def write_division(code: Code, event: Event) -> None:
    """A molecule that a pending completion will remove shares that completion's fate. The others are halved."""
    emit, channels = code.emit, code.network.channels
    divided = [i for i, c in enumerate(channels) if c.name in event.divided_stages and c.event is None]

    def held(species: str) -> str:
        terms = [
            f"{count} * {_units(code, i)}" for i in divided for name, count in channels[i].holds if name == species
        ]
        return " + ".join(terms)

    for name in filter(held, event.divided_species):
        emit(f"held{code.index[name]} = {held(name)}")
    for i in divided:
        channel, queue = channels[i], f"{i * LANES} + lane"
        emit(f"halve(lanes, {queue}, {len(channel.carries)}){comment(channel.name)}")
        if code.layouts[i] == Layout.HEAP:
            emit(f"reheap(lanes, {queue}, {len(channel.carries)})")
        if channel.counter:
            emit(f"rows[{code.row(channel.counter)}] = length(lanes, {queue})")
        for total, k in channel.totals:
            emit(f"rows[{code.row(total)}] = carried_total(lanes, {queue}, {k})")
    for name in event.divided_species:
        count = f"rows[{code.row(name)}]"
        if held(name):
            free = f"max({count} - held{code.index[name]}, 0.0)"
            emit(f"{count} = min({count}, {held(name)} + half_of(streams, lane, {free})){comment(name)}")
        else:
            emit(f"{count} = half_of(streams, lane, {count}){comment(name)}")


def _units(code: Code, channel: int) -> str:
    queue = f"lanes, {channel * LANES} + lane"
    return f"carried_total({queue}, 0)" if code.network.channels[channel].carries else f"length({queue})"
