"""Stored first passages: their row, and their long tables. The log is read a block at a time."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcdelay.common.grids import grid_times
from hpcdelay.common.jackknife import UNKNOWN, Estimate
from hpcdelay.common.tables import Arrays, Row
from hpcdelay.store.contents import Outcome
from hpcdelay.studies.first_passage.records import CENSORED, PASSAGE, STUCK
from hpcdelay.studies.moments import Moments
from hpcdelay.studies.stored import StoredStudy
from hpcdelay.studies.summaries import ENOUGH_RUNS, FEW_RUNS, in_blocks, row_of, share_error

COLUMNS = ("study", "target", "until", "runs", "passage", "passage_sd", "reached")
OUTCOME_NAMES = {CENSORED: "censored", STUCK: "stuck"}

_BLOCK = 2**16
_SURVIVAL_POINTS = 201


class Totals(NamedTuple):
    by_target: list[Moments]
    """Of the times of the runs that reached each."""
    censored: int
    stuck: int
    ties: int
    longest: float

    @property
    def reached(self) -> Moments:
        total = Moments.none(1)
        for moments in self.by_target:
            total = total.plus(moments)
        return total

    @property
    def runs(self) -> int:
        return self.reached.runs + self.censored + self.stuck


def _mean(times: Moments) -> Estimate:
    return Estimate(times.mean.item(), times.mean_error.item()) if times.runs else UNKNOWN


class Passages(StoredStudy):
    @property
    def target_names(self) -> list[str]:
        """A lone target with no name has the empty one."""
        return list(self.study.details["targets"])

    def _blocks(self) -> Iterator[NDArray[Any]]:
        """There are none if a task gave up: the runs before one that never ends are no fair sample."""
        if not any(task.outcome == Outcome.GAVE_UP for task in self.tasks.values()):
            logs = (self.archive.pieces((self.study.key, seed), "passages") for seed in self.tasks)
            yield from in_blocks((piece for log in logs for piece in log), _BLOCK)

    @cached_property
    def totals(self) -> Totals:
        by_target, censored, stuck, ties, longest = [Moments.none(1) for _ in self.target_names], 0, 0, 0, 0.0
        for block in self._blocks():
            for target, moments in enumerate(by_target):
                if len(times := block["time"][block["target"] == target]):
                    by_target[target], longest = moments.plus(Moments.of(times[:, None])), max(longest, times.max())
            censored += int(np.count_nonzero(block["target"] == CENSORED))
            stuck += int(np.count_nonzero(block["target"] == STUCK))
            ties += int(np.count_nonzero(block["is_tie"]))
        return Totals(by_target, censored, stuck, ties, float(longest))

    @cached_property
    def awaits_long_runs(self) -> bool:
        """Each unfinished log stops short of a run that has not ended. Would those alone shift the mean?"""
        waited, mean = sum(float(table[0]) for table in self.by_seed("waiting").values()), _mean(self.totals.reached)
        return mean.is_known and waited > self.totals.runs * mean.error

    def _share(self, count: int) -> Estimate:
        runs = self.totals.runs
        return Estimate(count / runs, float(share_error(np.array(count / runs), runs))) if runs else UNKNOWN

    @cached_property
    def figures(self) -> dict[str, Estimate]:
        totals, reached = self.totals, self.totals.reached
        is_whole = not (totals.censored or totals.stuck)
        figures = {
            "passage": _mean(reached) if is_whole else UNKNOWN,
            "passage_sd": Estimate(reached.sd.item(), reached.sd_error.item()) if is_whole else UNKNOWN,
            "reached": self._share(reached.runs),
        }
        if totals.stuck:
            figures["passage_if_reached"] = UNKNOWN if totals.censored else _mean(reached)
        named = {name: times for name, times in zip(self.target_names, totals.by_target, strict=True) if name}
        figures |= {f"chance_{name}": self._share(times.runs) for name, times in named.items()}
        figures |= {f"time_to_{name}": UNKNOWN if totals.censored else _mean(times) for name, times in named.items()}
        return dict.fromkeys(figures, UNKNOWN) if self.awaits_long_runs else figures

    @property
    def relative_error(self) -> float:
        """The largest among the mean time, the share reached, and the chances of the targets that were reached."""
        figures = self.figures
        names = ["passage", "reached", *(name for name in figures if name.startswith("chance_"))]
        errors = [figures[name].relative_error for name in names if figures[name].is_known and figures[name].value]
        return max(errors, default=math.inf)

    def is_precise(self, precision: float) -> bool:
        return self.totals.runs >= ENOUGH_RUNS and self.relative_error <= precision

    def _doubts(self) -> Iterator[str]:
        totals, until = self.totals, self.study.details["until"]
        if self.awaits_long_runs:
            yield "the runs that have not ended are far longer than those that have, so there are no figures yet"
            return
        share = f"of {totals.runs:,} runs"
        if totals.censored:
            yield (
                f"{totals.censored:,} {share} had reached nothing by time {until:g}, so no mean time is known; "
                "see the table 'survival', or raise 'until'"
            )
        if totals.stuck:
            yield (
                f"{totals.stuck:,} {share} came to a state in which nothing more can happen, so the mean time is "
                "infinite; 'passage_if_reached' is that of the others"
            )
        if totals.ties:
            yield f"in {totals.ties:,} {share} several targets held at once, and the first that is listed was counted"
        if totals.runs and totals.runs == totals.reached.runs and not totals.longest:
            yield "every run reached a target at time 0"
        for name, times in zip(self.target_names, totals.by_target, strict=True):
            target = repr(name) if name else "the target"
            if totals.runs and not times.runs:
                bound = min(1, 3 / totals.runs)  # at 95% confidence
                yield f"no run reached {target}, so its chance is only known to be below about {bound:.2g}"
            elif 0 < times.runs < FEW_RUNS:
                yield f"fewer than {FEW_RUNS} runs reached {target}, so its errors are themselves uncertain"

    def row(self) -> Row:
        warnings = [*self.task_warnings(), *self._doubts(), *self.precision_warnings(self.relative_error)]
        facts = {"target": targets_text(self.study.details), "until": self.study.details["until"]}
        return row_of(self.study, COLUMNS, facts | {"runs": self.totals.runs}, self.figures, warnings)

    def survival(self) -> Arrays:
        """The share of runs that have reached nothing by each time. All are censored alike, so it is a plain count."""
        totals, until = self.totals, self.study.details["until"]
        if not totals.runs or self.awaits_long_runs:
            return {name: np.empty(0) for name in ("time", "survival", "survival_se")}
        end = until if totals.censored else min(until or math.inf, _rounded_up(totals.longest))
        times, ended = grid_times(end, _SURVIVAL_POINTS), np.zeros(_SURVIVAL_POINTS, np.int64)
        for block in self._blocks():
            ended += np.searchsorted(np.sort(block["time"][block["target"] >= 0]), times, "right")
        survival = (totals.runs - ended) / totals.runs
        return {"time": times, "survival": survival, "survival_se": share_error(survival, totals.runs)}

    def passages(self) -> Arrays:
        """The log, with `target` as a name."""
        logs = self.by_seed("passages")
        log, sizes = np.concatenate([np.empty(0, PASSAGE), *logs.values()]), list(map(len, logs.values()))
        # The codes are negative, and so count from the end.
        names = [*(name or "reached" for name in self.target_names), OUTCOME_NAMES[STUCK], OUTCOME_NAMES[CENSORED]]
        return {
            "seed": np.repeat(np.array(list(logs), np.int64), sizes),
            "run": np.concatenate([np.empty(0, np.int64), *map(np.arange, sizes)]),
            "time": log["time"],
            "target": np.array(names)[log["target"]],
        }


def targets_text(details: dict[str, Any]) -> str:
    return "; ".join(f"{name}: {condition}" if name else condition for name, condition in details["targets"].items())


def _rounded_up(time: float) -> float:
    """To 1, 2, 4, 5 or 10 times a power of ten, so that round times lie on the grid."""
    power = math.floor(math.log10(time or 1.0))
    return next(end for digit in (1, 2, 4, 5, 10, 20) if (end := float(f"{digit}e{power}")) >= time)
