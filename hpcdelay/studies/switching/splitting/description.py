"""The numbers by which splitting tells states apart."""

import numpy as np
from numpy.typing import NDArray

from hpcdelay.engine.compiled.cloning import States
from hpcdelay.model.definition import CLOCK, terms_of
from hpcdelay.model.expression import names
from hpcdelay.model.features import stored_times
from hpcdelay.model.network import Effect, Network, timer_of
from hpcdelay.studies.switching.splitting.formulas import Formulas

COUNTS, MARGIN, COORDINATE = slice(None, -2), -2, -1
"""Columns of the features."""


class Description:
    """A state's features are its counts, the number pending in each delay, how long those have yet to wait, and the
    time until each timer rings; then its margin into H and out of L, and the coordinate.

    The clock, stored times and whatever cannot affect the regions are left out, since they may just grow.
    """

    def __init__(self, network: Network) -> None:
        self.network, labels = network, list(network.variables)
        variables, self.channels = _what_matters(network)
        timers = [timer for timer in map(timer_of, range(len(network.events))) if timer in variables & {*labels}]
        self._timers = [(labels.index(timer), labels.index(CLOCK)) for timer in timers]
        left_out = {
            CLOCK,
            *timers,
            *stored_times(network.point),
            *(channel.counter for channel in network.channels),
        }
        self.variables = [i for i, name in enumerate(labels) if name in variables and name not in left_out]
        self.names = [labels[i] for i in self.variables]
        laws = [channel.law for channel in network.channels]
        self.ageing = [i for i in self.channels if laws[i].mean and not laws[i].is_exponential]
        self.mean_delays = np.array([law.mean if i in self.ageing else 0.0 for i, law in enumerate(laws)])
        self._formulas = Formulas([network.watched["margin"], network.watched["coordinate"]], labels)

    def features(self, states: States, waits: NDArray[np.float64]) -> NDArray[np.float64]:
        values = states.values.T
        columns = [values[i] for i in self.variables] + [states.sizes[:, i] for i in self.channels]
        columns += [waits[:, i] / self.mean_delays[i] for i in self.ageing]
        columns += [(values[timer] - values[clock]).clip(min=0) for timer, clock in self._timers]
        features = np.empty((len(columns) + 2, len(waits)))
        for number, column in enumerate(columns):
            features[number] = column
        # A formula such as X / Y has no value at some states. Any stand-in will do, since it only steers the effort.
        self._formulas.write(states.values, features[MARGIN:])
        return features.T

    def text(self, features: NDArray[np.float64]) -> str:
        shown = [f"{name} = {value:.3g}" for name, value in zip(self.names[:8], features, strict=False)]
        return ", ".join(shown) + ", ..." * (len(self.names) > 8)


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
