"""The numbers by which splitting tells states apart."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcdelay.engine.compiled.cloning import States
from hpcdelay.model.definition import CLOCK, terms_of
from hpcdelay.model.expression import names
from hpcdelay.model.features import stored_times
from hpcdelay.model.network import Effect, Network, timer_of
from hpcdelay.studies.switching.splitting.compiling import loop
from hpcdelay.studies.switching.splitting.formulas import Calculation, Formulas, calculate

COUNTS, MARGIN, COORDINATE = slice(None, -2), -2, -1
"""Columns of the features."""


class _Sources(NamedTuple):
    """Where the features come from, in their order."""

    variables: NDArray[np.int64]
    channels: NDArray[np.int64]
    ageing: NDArray[np.int64]
    timers: NDArray[np.int64]
    clock: int
    mean_delays: NDArray[np.float64]


class Description:
    """A state's features are its counts, the number pending in each delay, how long those have yet to wait, and the
    time until each timer rings; then its margin into H and out of L, and the coordinate.

    The clock, stored times and whatever cannot affect the regions are left out, since they may just grow.
    """

    def __init__(self, network: Network) -> None:
        labels = list(network.variables)
        variables, channels = _what_matters(network)
        timers = [timer for timer in map(timer_of, range(len(network.events))) if timer in variables & {*labels}]
        left_out = {
            CLOCK,
            *timers,
            *stored_times(network.point),
            *(channel.counter for channel in network.channels),
        }
        self.names = [name for name in labels if name in variables and name not in left_out]
        laws = [channel.law for channel in network.channels]
        ageing = [i for i in channels if laws[i].mean and not laws[i].is_exponential]
        self.mean_delays = np.array([law.mean if i in ageing else 0.0 for i, law in enumerate(laws)])
        self._sources = _Sources(
            variables=np.array(list(map(labels.index, self.names)), np.int64),
            channels=np.array(channels, np.int64),
            ageing=np.array(ageing, np.int64),
            timers=np.array(list(map(labels.index, timers)), np.int64),
            clock=labels.index(CLOCK) if timers else 0,
            mean_delays=self.mean_delays,
        )
        self._formulas = Formulas([network.watched["margin"], network.watched["coordinate"]], labels)
        self.size = len(self.names) + len(channels) + len(ageing) + len(timers) + 2

    def write(self, states: States, count: int, waits: NDArray[np.float64], features: NDArray[np.float64]) -> None:
        """Of the first states. `features` are [feature, state]."""
        calculation = self._formulas.prepared(states.values, count)
        _describe(self._sources, calculation, states.values, states.sizes, waits, count, features)

    def text(self, features: NDArray[np.float64]) -> str:
        shown = [f"{name} = {value:.3g}" for name, value in zip(self.names[:8], features, strict=False)]
        return ", ".join(shown) + ", ..." * (len(self.names) > 8)


@loop
def _describe(
    sources: _Sources,
    calculation: Calculation,
    values: NDArray[np.float64],
    sizes: NDArray[np.int64],
    waits: NDArray[np.float64],
    count: int,
    features: NDArray[np.float64],
) -> None:
    row = 0
    for variable in sources.variables:
        for i in range(count):
            features[row, i] = values[i, variable]
        row += 1
    for channel in sources.channels:
        for i in range(count):
            features[row, i] = sizes[i, channel]
        row += 1
    for channel in sources.ageing:
        for i in range(count):
            features[row, i] = waits[i, channel] / sources.mean_delays[channel]
        row += 1
    for timer in sources.timers:
        for i in range(count):
            features[row, i] = max(values[i, timer] - values[i, sources.clock], 0.0)
        row += 1
    # A formula such as X / Y has no value at some states. Any stand-in will do, since it only steers the effort.
    calculate(calculation, values, count, features[row:])


def _what_matters(network: Network) -> tuple[set[str], list[int]]:
    """The variables and channels on which the regions depend, however indirectly."""
    variables = names(network.watched["H"]) | names(network.watched["L"])
    channels: set[int] = set()

    def matters(effect: Effect) -> bool:
        changes = any(name in variables for name, *_ in (*effect.change, *effect.sized))
        return changes or bool(channels & {*effect.starts, effect.cancels})

    def needs(effect: Effect) -> set[str]:
        return {name for name, count in terms_of(effect.change, effect.sized) if count < 0}

    size = -1
    while size < (size := len(variables) + len(channels)):
        for i, channel in enumerate(network.channels):
            if matters(channel.effect) or variables & {channel.counter, *dict(channel.totals)}:
                channels.add(i)
                variables |= needs(channel.effect)
        for firing in network.firings:
            if matters(firing.effect):
                variables.update(names(firing.rate), needs(firing.effect), *(names(draw) for _, draw in firing.draws))
        for number, event in enumerate(network.events):
            if event.divides or variables & dict(event.assignments).keys():
                variables.update([timer_of(number)], *map(names, event.formulas))
                channels.update(i for i, channel in enumerate(network.channels) if channel.event == number)
    return variables, sorted(channels)
