"""Tells standard error how a run is going: a bar on a terminal, a plain line now and then in a log."""

import contextlib
import sys
import time
from typing import Any

from hpcdelay.batch.forecast import Forecast
from hpcdelay.common.phrases import duration_text

_FIRST_LINE, _LONGEST_SILENCE = 4.0, 600.0


class Progress:
    def __init__(self, is_quiet: bool, terminal_width: int | None) -> None:
        self.is_quiet, self.began = is_quiet, time.monotonic()
        self._next_line = _FIRST_LINE
        self._bar: Any = None
        self._width = terminal_width

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.began

    def warn(self, message: str) -> None:
        if self._bar is not None:
            self._bar.clear()
        with contextlib.suppress(OSError):  # a closed or full log must not end the run
            print(f"hpcdelay: {message}", file=sys.stderr, flush=True)

    def say(self, message: str) -> None:
        if not self.is_quiet:
            self.warn(message)

    def show(self, forecast: Forecast, ranks: int) -> None:
        left = forecast.seconds_left(ranks)
        text = f"{forecast.done} of {forecast.tasks} tasks done in {duration_text(self.elapsed)}"
        text += "" if left is None else f", about {duration_text(left)} left"
        if self._width and not self.is_quiet:
            if self._bar is None:
                from tqdm import tqdm

                self._bar = tqdm(
                    total=1, ncols=self._width, nrows=2, leave=False, bar_format="{percentage:3.0f}% |{bar}| {desc}"
                )
            whole = forecast.cpu_seconds + (forecast.cpu_seconds_left or 0.0)
            self._bar.n = forecast.cpu_seconds / whole if whole else 0.0
            self._bar.set_description_str(text)
        elif self.elapsed > self._next_line:
            self._next_line = self.elapsed + min(self.elapsed, _LONGEST_SILENCE)
            self.say(text)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None
