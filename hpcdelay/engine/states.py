"""Collections of whole states, pending completions and all."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from hpcdelay.engine.compiled.cloning import States
from hpcdelay.engine.compiled.stepping import LANES, NOW
from hpcdelay.engine.replicas import Replicas
from hpcdelay.engine.streams import Streams


def _firsts(sizes: NDArray[np.int64]) -> NDArray[np.int64]:
    return sizes.cumsum().reshape(sizes.shape) - sizes


def take(states: States, chosen: NDArray[np.intp]) -> States:
    """A copy of some states, each queue sorted, which suits every layout."""
    sizes = states.sizes[chosen]
    first, queue = _firsts(sizes), np.repeat(np.arange(sizes.size), sizes.ravel())
    items = (states.first[chosen] - first).ravel()[queue] + np.arange(len(queue))
    if ((np.diff(states.pending[items]) < 0) & (np.diff(queue) == 0)).any():
        items = items[np.lexsort((states.pending[items], queue))]
    return States(states.values[chosen], first, sizes, states.pending[items], states.cargo[items])


def join(parts: Sequence[States]) -> States:
    values, _, sizes, pending, cargo = (np.concatenate(column) for column in zip(*parts, strict=True))
    return States(values, _firsts(sizes), sizes, pending, cargo)


def capture(replicas: Replicas) -> States:
    """The present state of each lane."""
    contents, loads, now = replicas.queue_contents(), replicas.cargo_contents(), replicas.row(NOW)
    queues = [times - now[lane] for lane in range(LANES) for times in contents[lane::LANES]]
    sizes = np.array(list(map(len, queues)), np.int64).reshape(LANES, -1)
    pending = np.concatenate([np.empty(0), *queues])
    carried = [items for lane in range(LANES) for items in loads[lane::LANES]]
    cargo = np.concatenate(carried) if carried else np.empty((len(pending), 0))
    return take(States(replicas.values.T, _firsts(sizes), sizes, pending, cargo), np.arange(LANES))


def starting_states(replicas: Replicas, streams: Streams, count: int) -> States:
    """At least `count` independent states at time 0; or one, if every replica starts alike. It restarts `replicas`."""
    parts = []
    for batch in range(-(-count // LANES)):
        replicas.restart(streams.branch(batch))
        parts.append(capture(replicas))
        if not replicas.network.has_random_start:
            return take(parts[0], np.arange(1))
    return join(parts)


def place(replicas: Replicas, states: States, chosen: NDArray[np.int64]) -> None:
    """Put a state in each lane, and set the clocks to 0."""
    spans = [
        slice(first, first + size)
        for first, size in zip(states.first[chosen].T.ravel(), states.sizes[chosen].T.ravel(), strict=True)
    ]
    queues = [states.pending[span] for span in spans]
    cargo = [states.cargo[span] for span in spans] if states.cargo.shape[1] else []
    replicas.place(states.values[chosen].T, queues, int(states.sizes.max(initial=0)), cargo)
