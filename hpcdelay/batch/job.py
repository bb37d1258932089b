"""From a job file to checked plans, one for each study. docs/jobs.md has the keys."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import tomli_w

from hpcdelay.common.errors import InputError
from hpcdelay.common.files import parse_toml, read_text
from hpcdelay.model import loading
from hpcdelay.model.definition import Definition
from hpcdelay.model.document import plain, scope_of
from hpcdelay.model.expression import evaluate
from hpcdelay.model.fields import Field
from hpcdelay.model.network import build_network
from hpcdelay.model.point import Point, check_parameter, make_point
from hpcdelay.store.contents import StudyRecord, first_conflict
from hpcdelay.studies.task import Recording, Splitting, Study, Task

MAX_POINTS = 100_000
MAX_TASKS = 1_000_000
STARTER = Path(__file__).with_name("starter.toml")

_ONLY_FOR = {
    "direct": ("transitions", "failures", "lead_in", "trace"),
    "splitting": ("passes", "trials", "coordinate", "interfaces"),
}
_SHARED = ("seeds", "method", "precision", "max_doublings", "patience", "paths", *sum(_ONLY_FOR.values(), ()))
_OWN = ("model", "name", "parameters", "regions", "observables", "delays", "system_size")
_DEFAULT_PASSES = 4
_EVENTS_IN_LEAD_IN = 100


@dataclass(frozen=True)
class Plan:
    study: Study
    model_text: str
    seeds: tuple[int, ...]
    effort: int
    patience: float
    recording: Recording
    precision: float | None
    max_effort: int

    def task(self, seed: int, effort: int) -> Task:
        return Task(self.study, seed, effort, self.patience, self.recording)

    def scaled(self, factor: float) -> "Plan":
        """Less work drops seeds first, since short replicas mix badly. The full job extends the result."""
        seeds = self.seeds[: math.ceil(factor * len(self.seeds))]
        effort = max(math.ceil(self.effort * factor * len(self.seeds) / len(seeds)), min(self.effort, _DEFAULT_PASSES))
        precision = self.precision and self.precision / math.sqrt(factor)
        most = self.max_effort // self.effort * effort
        return replace(self, seeds=seeds, effort=effort, precision=precision, max_effort=most)

    def record(self) -> StudyRecord:
        asked: dict[str, Any] = {
            "effort": self.effort,
            "precision": self.precision,
            "recording": self.recording,
        }
        return replace(StudyRecord.of(self.study, self.model_text), seeds=list(self.seeds), **asked)


@dataclass(frozen=True)
class Job:
    text: str
    plans: dict[str, Plan]
    warnings: tuple[str, ...]


def read_job(source: Path | Mapping[str, Any], scale: float = 1.0) -> Job:
    """`source` is a file, or the same tables from Python, where a model may be a `Definition`."""
    if scale > 1e6:
        raise InputError(f"--scale {scale:g}: it is above the limit of 1e6")
    if isinstance(source, Path):
        written, folder = read_text(source), source.parent
        root = Field(parse_toml(written, str(source)), str(source))
    else:
        written, folder, root = "", Path(), Field(source, "job")
    if isinstance(root.value, Mapping) and "reactions" in root.value:
        root.fail('this is a model file; a job file names one, as in [[sweep]] model = "my-model.toml"')
    top = root.table(("description", "sweep", *_SHARED), required=["sweep"])
    sweeps = [sweep.table((*_OWN, *_SHARED), required=["model"]) for sweep in top["sweep"].each()]
    if not sweeps:
        top["sweep"].fail("give at least one [[sweep]]")
    _check_size(root, [top | sweep for sweep in sweeps])
    plans: dict[str, Plan] = {}
    warnings: list[str] = []
    for sweep in sweeps:
        for plan in _plans(top, sweep, folder, warnings):
            earlier = plans.get(plan.study.key)
            if earlier and earlier.study.watched_key != plan.study.watched_key:
                sweep["model"].fail("an earlier sweep has the same point with other observables; give one a 'name'")
            plans[plan.study.key] = _joined(earlier, plan) if earlier else plan
    plans = {key: plan.scaled(scale) for key, plan in plans.items()} if scale != 1 else plans
    examples = {id(plan.study.point.model): plan for plan in plans.values()}
    if conflict := first_conflict([plan.record() for plan in examples.values()]):
        root.fail(f"{conflict}; give one of their sweeps a 'name'")
    return Job(written or tomli_w.dumps(_named(plain(root.value))), plans, tuple(dict.fromkeys(warnings)))


def _named(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _named(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_named, value))
    return value.name if isinstance(value, Definition) else str(value) if isinstance(value, Path) else value


def _check_size(root: Field, sweeps: list[dict[str, Field]]) -> None:
    points = [math.prod(len(values.each()) for values in _grid(sweep).values()) for sweep in sweeps]
    tasks = sum(count * len(_seeds(sweep)) for count, sweep in zip(points, sweeps, strict=True))
    for kind, count, limit in [("points", sum(points), MAX_POINTS), ("tasks", tasks, MAX_TASKS)]:
        if count > limit:
            root.fail(f"it has {count:,} {kind}, above the limit of {limit:,}; split it, and merge the results")


def _grid(keys: dict[str, Field]) -> dict[str, Field]:
    return keys["parameters"].table() if "parameters" in keys else {}


def _seeds(keys: dict[str, Field]) -> tuple[int, ...]:
    if "seeds" not in keys or not keys["seeds"].is_list():
        return tuple(range(keys["seeds"].count(1, MAX_TASKS) if "seeds" in keys else 8))
    seeds = [seed.count() for seed in keys["seeds"].each()]
    if not seeds or len(set(seeds)) < len(seeds):
        keys["seeds"].fail("list at least one seed, and none twice")
    return tuple(sorted(seeds))


def _model(sweep: dict[str, Field], folder: Path) -> Definition:
    field = sweep["model"]
    if isinstance(field.value, Definition):
        model = field.value
        if "system_size" in sweep:
            sweep["system_size"].fail("give it when the model is loaded")
    else:
        reference = field.value if isinstance(field.value, Path) else field.text()
        size = sweep["system_size"].positive() if "system_size" in sweep else None
        try:
            model = loading.load(reference, folder, size)
        except InputError as error:
            field.fail(str(error))
    if "name" in sweep:
        model = replace(model, name=sweep["name"].text())
    if "delays" in sweep:
        model = loading.with_delays(model, sweep["delays"], _grid(sweep))
    if "regions" in sweep:
        model = loading.with_regions(model, sweep["regions"])
    if "observables" in sweep:
        model = loading.with_observables(model, sweep["observables"])
    if not model.regions:
        field.fail(
            'the model has no regions; add them to this sweep, as in regions = { H = "X >= 23", L = "X <= 13" }. '
            "'hpcdelay show' suggests some"
        )
    return model


def _points(model: Definition, sweep: dict[str, Field]) -> Iterator[Point]:
    grid = {}
    for name, field in _grid(sweep).items():
        check_parameter(model, name, field)
        grid[name] = [value.number() for value in field.each()]
        if not grid[name]:
            field.fail("list at least one value")
    for values in itertools.product(*grid.values()):
        try:
            yield make_point(model, dict(zip(grid, values, strict=True)))
        except InputError as error:
            where = sweep.get("parameters", sweep["model"])
            raise InputError(f"{where.origin}: {where.key}: {error}") from None


def _plans(top: dict[str, Field], sweep: dict[str, Field], folder: Path, warnings: list[str]) -> Iterator[Plan]:
    keys, model = top | sweep, _model(sweep, folder)

    def count(key: str, default: int, least: int, most: int) -> int:
        return keys[key].count(least, most) if key in keys else default

    method = keys["method"].choice("method", _ONLY_FOR) if "method" in keys else "direct"
    for other, own_keys in _ONLY_FOR.items():
        for key in own_keys if other != method else ():
            if key in sweep:
                warnings.append(f"{sweep[key].origin}: {sweep[key].key} is ignored: the method is not {other!r}")
            keys.pop(key, None)
    warnings += model.warnings
    precision = keys["precision"].positive() if "precision" in keys else None
    if precision and precision >= 1:
        keys["precision"].fail("it is a relative error, below 1: write 0.02 for 2%")
    splitting = _splitting(keys, model) if method == "splitting" else None
    effort = (
        count("passes", _DEFAULT_PASSES, 1, 10**6)
        if splitting
        else count("transitions", 200 if precision else 1250, 1, 10**12)
    )
    recording = Recording(failures="failures" in keys and keys["failures"].flag(), paths=count("paths", 0, 0, 10**5))
    if recording.paths and model.events:
        keys["paths"].fail("paths cannot be kept for a model with events")
    if "trace" in keys:
        trace = keys["trace"].table(("until", "points"), required=["until"])
        points = trace["points"].count(2, 10**6) if "points" in trace else 2001
        recording = replace(recording, trace_until=trace["until"].positive(), trace_points=points)
    if "lead_in" in keys and keys["lead_in"].number() < 0:
        keys["lead_in"].fail("a time cannot be negative")
    patience = keys["patience"].positive() if "patience" in keys else 1e10
    max_effort = effort << count("max_doublings", 10, 0, 30) if precision else effort
    text, seeds = model.to_toml(), _seeds(keys)
    for point in _points(model, sweep):
        if recording.paths and not splitting:
            recording = replace(recording, lead_in=keys["lead_in"].number() if "lead_in" in keys else _lead_in(point))
        yield Plan(Study(point, splitting), text, seeds, effort, patience, recording, precision, max_effort)


def _splitting(keys: dict[str, Field], model: Definition) -> Splitting:
    settings = Splitting()
    if "trials" in keys:
        settings = replace(settings, trials=keys["trials"].count(32, 10**6))
    if "coordinate" in keys:
        scope_of(model).dynamic(keys["coordinate"])
        settings = replace(settings, coordinate=keys["coordinate"].text())
    if "interfaces" in keys:
        if not keys["interfaces"].is_list():
            keys["interfaces"].fail("list values of the coordinate, as in [12, 16, 20]")
        settings = replace(settings, interfaces=tuple(sorted({f.number() for f in keys["interfaces"].each()})))
    return settings


def _lead_in(point: Point) -> float:
    """The delay, and the time that a hundred events take at the start."""
    network = build_network(point)
    total = sum(float(evaluate(firing.rate, network.variables)) for firing in network.firings)
    return float(f"{point.memory + (_EVENTS_IN_LEAD_IN / total if total > 0 else 0):.2g}")


def _joined(earlier: Plan, later: Plan) -> Plan:
    """Two sweeps ask for one study: it gets all that either wants."""
    point = earlier.study.point
    study = replace(earlier.study, point=replace(point, settings=point.settings | later.study.point.settings))
    return replace(
        earlier,
        study=study,
        seeds=tuple(sorted({*earlier.seeds, *later.seeds})),
        effort=max(earlier.effort, later.effort),
        patience=max(earlier.patience, later.patience),
        recording=earlier.recording.with_all_of(later.recording),
        precision=min(filter(None, (earlier.precision, later.precision)), default=None),
        max_effort=max(earlier.max_effort, later.max_effort),
    )
