"""From a job file to checked plans, one for each study. docs/jobs.md has the keys."""

import itertools
import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import tomli_w

from hpcdelay.batch.plan import Plan
from hpcdelay.common.errors import InputError
from hpcdelay.common.files import parse_toml, read_text
from hpcdelay.model import loading
from hpcdelay.model.definition import Definition
from hpcdelay.model.document import plain
from hpcdelay.model.features import require
from hpcdelay.model.fields import Field
from hpcdelay.model.point import Point, check_parameter, make_point
from hpcdelay.store.contents import first_conflict
from hpcdelay.studies.keys import SweepKeys
from hpcdelay.studies.kinds import DEFAULT_KIND, KINDS
from hpcdelay.studies.protocol import Kind, Study

MAX_POINTS = 100_000
MAX_TASKS = 1_000_000
STARTER = Path(__file__).with_name("starter.toml")

_KIND_KEYS = dict.fromkeys(key for kind in KINDS.values() for key in kind.keys)
_SHARED = ("study", "seeds", "precision", "max_doublings", "patience", *_KIND_KEYS)
_OWN = ("model", "name", "parameters", "regions", "observables", "delays", "system_size")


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
    _check_keys(top, [_kind(top | sweep) for sweep in sweeps])
    plans: dict[str, Plan] = {}
    warnings: list[str] = []
    for sweep in sweeps:
        for plan in _plans(SweepKeys(sweep, top, warnings), folder):
            earlier = plans.get(plan.study.key)
            if earlier and earlier.study.watched_key != plan.study.watched_key:
                sweep["model"].fail("an earlier sweep has the same point with other observables; give one a 'name'")
            plans[plan.study.key] = earlier.joined(plan) if earlier else plan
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


def _kind(keys: Mapping[str, Field]) -> Kind:
    return KINDS[keys["study"].choice("study", KINDS)] if "study" in keys else DEFAULT_KIND


def _check_keys(keys: Mapping[str, Field], kinds: Collection[Kind]) -> None:
    """Refuse a key that none of these kinds would read."""
    for key, field in keys.items():
        if key in _KIND_KEYS and not any(key in kind.keys for kind in kinds):
            owners = " or ".join(f'"{kind.name}"' for kind in KINDS.values() if key in kind.keys)
            field.fail(f"this key is for study = {owners}")


def _plans(keys: SweepKeys, folder: Path) -> Iterator[Plan]:
    given = keys.inherited | keys.own
    kind, model = _kind(given), _model(keys.own, folder)
    _check_keys(keys.own, [kind])
    keys.warnings.extend(model.warnings)
    precision = keys["precision"].positive() if "precision" in keys else None
    if precision and precision >= 1:
        keys["precision"].fail("it is a relative error, below 1: write 0.02 for 2%")
    patience = keys["patience"].positive() if "patience" in keys else 1e10
    doublings = keys.count("max_doublings", 10, 0, 30) if precision else 0
    text, seeds = model.to_toml(), _seeds(given)
    for point in _points(model, keys.own):
        request = kind.read(keys, point)
        study = Study(kind, point, request.settings)
        for consumer, supported in kind.features(study, request.recording).items():
            require(point, supported, consumer)
        yield Plan(
            study=study,
            model_text=text,
            seeds=seeds,
            effort=request.effort,
            least_effort=request.least_effort,
            max_effort=request.effort << doublings,
            precision=precision,
            patience=patience,
            recording=request.recording,
        )
