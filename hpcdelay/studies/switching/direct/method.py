"""The job keys of direct simulation."""

from dataclasses import asdict, replace

from hpcdelay.common.tables import Arrays
from hpcdelay.model.expression import evaluate
from hpcdelay.model.features import SIMULATED
from hpcdelay.model.network import build_network
from hpcdelay.model.point import Point
from hpcdelay.studies.keys import SweepKeys
from hpcdelay.studies.protocol import Pricing, Request, Run, Study, Task
from hpcdelay.studies.switching.method import Method, Settings, read_paths
from hpcdelay.studies.switching.recording import Kept

_EVENTS_IN_LEAD_IN = 100


class Direct(Method):
    """Its effort is the transitions to observe."""

    name = "direct"
    keys = ("transitions", "failures", "lead_in", "trace")
    features = SIMULATED

    def read(self, keys: SweepKeys, point: Point) -> Request:
        transitions = keys.count("transitions", 200 if "precision" in keys else 1250, 1, 10**12)
        kept = Kept(failures=keys.flag("failures"), paths=read_paths(keys))
        if "trace" in keys:
            trace = keys["trace"].table(("until", "points"), required=["until"])
            points = trace["points"].count(2, 10**6) if "points" in trace else 2001
            kept = replace(kept, trace_until=trace["until"].positive(), trace_points=points)
        if "lead_in" in keys and keys["lead_in"].number() < 0:
            keys["lead_in"].fail("a time cannot be negative")
        if kept.paths:
            kept = replace(kept, lead_in=keys["lead_in"].number() if "lead_in" in keys else _lead_in(point))
        return Request(Settings(self), transitions, asdict(kept), least_effort=4)

    def start(self, task: Task, saved: Arrays | None) -> Run:
        from hpcdelay.studies.switching.direct.run import DirectRun

        return DirectRun(task, saved)

    def pricing(self, study: Study) -> Pricing:
        return Pricing(enough_effort=300, effort_for_unit_error=1.0)


def _lead_in(point: Point) -> float:
    """The delay, and the time that a hundred events take at the start."""
    network = build_network(point)
    total = sum(float(evaluate(firing.rate, network.variables)) for firing in network.firings)
    return float(f"{point.memory + (_EVENTS_IN_LEAD_IN / total if total > 0 else 0):.2g}")
