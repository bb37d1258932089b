"""Collections of whole states, pending completions and all, as splitting clones them."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from hpcdelay.engine.compiled.stepping import LANES, NOW
from hpcdelay.engine.replicas import Replicas
from hpcdelay.studies.switching.splitting.watcher import MARK, States


def _firsts(sizes: NDArray[np.int64]) -> NDArray[np.int64]:
    return sizes.cumsum().reshape(sizes.shape) - sizes


def blank_states(replicas: Replicas, count: int, pending: int) -> States:
    sizes = np.zeros((count, len(replicas.network.channels)), np.int64)
    values = np.empty((count, len(replicas.values)))
    return States(values, sizes.copy(), sizes, np.empty(pending), np.zeros(count, MARK))


def take(states: States, chosen: NDArray[np.intp]) -> States:
    """A copy of some states, each queue sorted, which suits every layout."""
    sizes = states.sizes[chosen]
    first, queue = _firsts(sizes), np.repeat(np.arange(sizes.size), sizes.ravel())
    pending = states.pending[(states.first[chosen] - first).ravel()[queue] + np.arange(len(queue))]
    if ((np.diff(pending) < 0) & (np.diff(queue) == 0)).any():
        pending = pending[np.lexsort((pending, queue))]
    return States(states.values[chosen], first, sizes, pending, states.marks[chosen])


def join(parts: Sequence[States]) -> States:
    values, _, sizes, pending, marks = (np.concatenate(column) for column in zip(*parts, strict=True))
    return States(values, _firsts(sizes), sizes, pending, marks)


def capture(replicas: Replicas) -> States:
    """The present state of each lane."""
    contents, now = replicas.queue_contents(), replicas.row(NOW)
    queues = [np.sort(times) - now[lane] for lane in range(LANES) for times in contents[lane::LANES]]
    sizes = np.array(list(map(len, queues)), np.int64).reshape(LANES, -1)
    pending = np.concatenate([np.empty(0), *queues])
    return States(replicas.values.T.copy(), _firsts(sizes), sizes, pending, np.zeros(LANES, MARK))


def place(replicas: Replicas, states: States, chosen: NDArray[np.int64]) -> None:
    """Put a state in each lane, and set the clocks to 0."""
    queues = [
        states.pending[first : first + size]
        for first, size in zip(states.first[chosen].T.ravel(), states.sizes[chosen].T.ravel(), strict=True)
    ]
    replicas.place(states.values[chosen].T, queues, room=int(states.sizes.max(initial=0)))
