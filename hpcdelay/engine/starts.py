"""The state of 32 replicas at time 0, drawn where the model says so."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcdelay.engine.compiled.stepping import LANES
from hpcdelay.engine.streams import Streams
from hpcdelay.model.draws import advice, is_count, sample
from hpcdelay.model.network import Channel, Network

Reals = NDArray[np.float64]


class Start(NamedTuple):
    values: Reals
    """[row of `Replicas.values`, lane]"""
    queues: list[Reals]
    cargo: list[Reals]
    """For each queue, [item, what it carries]; empty if no channel carries anything."""


def cargo_width(network: Network) -> int:
    return max((len(channel.carries) for channel in network.channels), default=0)


def draw_start(network: Network, size: int, streams: Streams) -> Start:
    """`size` is the number of rows."""
    known = [*network.variables.values(), *(not event.at_start for event in network.events)]
    values = np.zeros((size, LANES))
    values[: len(known)] = np.c_[known]
    rows = dict(zip(network.variables, values, strict=False))
    for name, shadows in network.drawn_counts.items():
        counts = network.point.draw_counts(name, streams.generator("count", name), LANES)
        for copy in (name, *shadows):
            rows[copy][:] = counts
    queues = [np.array(channel.due) for channel in network.channels for _ in range(LANES)]
    for i, (rate, channels) in enumerate(network.histories):
        _add_history(network, queues, rate, channels, streams.generator("history", i))
    cargo = [np.zeros((len(queue), cargo_width(network))) for queue in queues] if cargo_width(network) else []
    lengths = np.array(list(map(len, queues)), int).reshape(-1, LANES)
    for i, channel in enumerate(network.channels):
        if channel.carries and lengths[i].any():
            state = {name: row.repeat(lengths[i]) for name, row in rows.items()}
            sizes = _draw_sizes(network, channel, state, streams.generator("sizes", i))
            for lane, part in enumerate(np.split(sizes, lengths[i].cumsum()[:-1])):
                cargo[i * LANES + lane][:, : sizes.shape[1]] = part
    for i, channel in enumerate(network.channels):
        if channel.counter:
            rows[channel.counter][:] = lengths[i]
        for total, k in channel.totals:
            rows[total][:] = [items[:, k].sum() for items in cargo[i * LANES : (i + 1) * LANES]]
    return Start(values, queues, cargo)


def _add_history(
    network: Network, queues: list[Reals], rate: float, channels: list[int], generator: np.random.Generator
) -> None:
    laws = [network.channels[channel].law for channel in channels]
    reach = sum(law.longest() for law in laws)
    for lane in range(LANES):
        times = -reach * generator.random(generator.poisson(rate * reach))
        for channel, law in zip(channels, laws, strict=True):
            times += law.sample(generator, len(times))
            queue = channel * LANES + lane
            queues[queue], times = np.sort(np.append(queues[queue], times[times > 0])), times[times <= 0]


def _draw_sizes(network: Network, channel: Channel, state: dict[str, Reals], generator: np.random.Generator) -> Reals:
    """[item, size]. `state` has the initial state of each item's replica."""
    count = len(next(iter(state.values())))
    for name, formula in channel.draws:
        drawn = state[name] = sample(formula, state, generator, count)
        if name in channel.carries and not is_count(drawn).all():
            cause = f"{drawn[~is_count(drawn)][0]:g}: counts must be whole and not negative{advice(formula)}"
            network.point.fail(f"what {channel.name!r} has pending at time 0 draws {name} = {cause}")
    return np.rint(np.column_stack([state[name] for name in channel.carries]))
