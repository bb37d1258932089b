"""Delays, and the uniform numbers that pick cancellations, drawn ahead by numpy."""

import numpy as np

from hpcdelay.common.tables import Arrays
from hpcdelay.engine.compiled.stepping import LANES, SUPPLY
from hpcdelay.engine.streams import Streams
from hpcdelay.model.delays import DelayLaw

_FIRST_SIZE = 2**10


class Supplies:
    """Each filling has a stream of its own, so a checkpoint need only count them. They start small, for short runs."""

    def __init__(self, laws: list[DelayLaw | None]) -> None:
        self._laws, self._refills = laws, np.zeros(len(laws), np.int64)
        self.numbers, self.used = np.empty((len(laws), SUPPLY)), np.zeros(len(laws), np.uint64)

    def restart(self, streams: Streams) -> None:
        self._streams, self._refills[:] = streams, 0
        for supply in range(len(self._laws)):
            self._fill(supply)

    def refill(self) -> None:
        """Those that have run low."""
        for supply in np.flatnonzero(self.used > SUPPLY - LANES).tolist():
            self._refills[supply] += 1
            self._fill(supply)

    def _fill(self, supply: int) -> None:
        law, refills = self._laws[supply], int(self._refills[supply])
        generator, size = (
            self._streams.generator("delays", supply, refills),
            min(SUPPLY, _FIRST_SIZE << min(refills, 30)),
        )
        self.numbers[supply, -size:] = law.sample(generator, size) if law else generator.random(size)
        self.used[supply] = SUPPLY - size

    def save(self) -> Arrays:
        return {"refills": self._refills.copy(), "used": self.used.copy()}

    def restore(self, saved: Arrays) -> None:
        self._refills[:] = saved["refills"]
        for supply in range(len(self._laws)):
            self._fill(supply)
        self.used[:] = saved["used"]
