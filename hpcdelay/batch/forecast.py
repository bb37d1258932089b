"""How much work is left, judged from what the work so far has cost."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from hpcdelay.store.archive import TaskKey
from hpcdelay.store.contents import Contents


class Advance(NamedTuple):
    """How far a running task has come."""

    effort_done: float
    cpu_seconds: float


@dataclass
class Forecast:
    tasks: int = 0
    done: int = 0
    cpu_seconds: float = 0.0
    cpu_seconds_left: float | None = 0.0
    """None while nothing has been measured."""

    def seconds_left(self, ranks: int) -> float | None:
        if self.cpu_seconds_left is None:
            return None
        return self.cpu_seconds_left / max(1, min(ranks, self.tasks - self.done))


def forecasts(contents: Contents, keys: Iterable[str], running: Mapping[TaskKey, Advance]) -> dict[str, Forecast]:
    """By study. One that has not begun is taken to cost the mean of the others for each task."""
    result, task_costs = {}, []
    for key in keys:
        study = contents.studies[key]
        forecast = result[key] = Forecast(tasks=len(study.seeds))
        effort_done = effort_left = 0.0
        for seed in study.seeds:
            task = contents.latest(key, seed, study.recording)
            stored = Advance(task.progress * task.effort, task.cpu_seconds) if task else Advance(0.0, 0.0)
            advance = running.get((key, seed), stored)
            forecast.cpu_seconds += advance.cpu_seconds
            effort_done += advance.effort_done
            if task and task.is_over(study.effort) and (key, seed) not in running:
                forecast.done += 1
            else:
                effort_left += max(0.0, study.effort - advance.effort_done)
        if forecast.cpu_seconds and effort_done:  # a pilot costs time before there is anything to judge by
            price = forecast.cpu_seconds / max(effort_done, 0.5)
            forecast.cpu_seconds_left = price * effort_left
            task_costs.append(price * study.effort)
        elif effort_left:
            forecast.cpu_seconds_left = None
    typical = sum(task_costs) / len(task_costs) if task_costs else None
    for forecast in result.values():
        if forecast.cpu_seconds_left is None and typical:
            forecast.cpu_seconds_left = typical * (forecast.tasks - forecast.done)
    return result


def total(parts: Iterable[Forecast]) -> Forecast:
    whole = Forecast()
    for part in parts:
        whole.tasks, whole.done = whole.tasks + part.tasks, whole.done + part.done
        whole.cpu_seconds += part.cpu_seconds
        if whole.cpu_seconds_left is None or part.cpu_seconds_left is None:
            whole.cpu_seconds_left = None
        else:
            whole.cpu_seconds_left += part.cpu_seconds_left
    return whole
