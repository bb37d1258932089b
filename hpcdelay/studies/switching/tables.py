"""The long tables of a switching study, by name. Where one is of a home or a kind of attempt, a column says which."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcdelay.common.errors import InputError
from hpcdelay.common.tables import Arrays, unclashed
from hpcdelay.model.regions import REGION_NAMES
from hpcdelay.store.archive import Archive
from hpcdelay.studies.switching import distributions, paths
from hpcdelay.studies.switching.observations import Observations
from hpcdelay.studies.switching.records import FAILURE
from hpcdelay.studies.switching.splitting.estimates import interfaces

_REGION_LETTERS = np.array(list(REGION_NAMES))
_CHOICES: dict[str, Sequence[Any]] = {"home": "HL", "successful": (False, True)}


def _with_seeds(observations: Observations, log: NDArray[Any], region: str) -> Arrays:
    by_seed = observations.tallies_by_seed
    seeds = np.repeat(np.array(list(by_seed), np.int64), list(map(len, by_seed.values())))
    columns = {name: log[name] for name in log.dtype.names or () if name != "step"}
    return {"seed": seeds[log["replica"]], **columns, region: _REGION_LETTERS[log[region]]}


def transitions(observations: Observations) -> Arrays:
    return _with_seeds(observations, observations.transitions[observations.is_observed], "origin")


def failures(observations: Observations) -> Arrays:
    if not all(task.recording["failures"] for task in observations.tasks.values()):
        raise InputError(
            f"{observations.label}: not every seed logged its failures; add 'failures = true' to its sweep"
        )
    log = observations.log("failures", FAILURE)
    return _with_seeds(observations, log[log["time"] > observations.tallies["start"][log["replica"]]], "home")


def path_points(observations: Observations, successful: bool, home: str | None) -> Arrays:
    chosen = paths.paths_of(observations, successful, home)
    own = {"path": chosen.owner, "weight": chosen.table["weight"][chosen.owner], "time": chosen.time}
    species = unclashed(observations.study.species, own, "species")
    return own | dict(zip(species, chosen.counts.T, strict=True))


def _path_density(observations: Observations, successful: bool, home: str) -> Arrays:
    return paths.density(observations, paths.paths_of(observations, successful, home), observations.study.observables)


def _for_each(table: Callable[..., Arrays], *choices: str) -> Callable[[Archive, str], Arrays]:
    def stacked(archive: Archive, key: str) -> Arrays:
        observations, parts = Observations(archive, key), []
        for values in itertools.product(*(_CHOICES[name] for name in choices)):
            chosen = dict(zip(choices, values, strict=True))
            columns = table(observations, **chosen)
            rows = len(next(iter(columns.values())))
            own = dict(zip(unclashed(columns, choices, "species"), columns.values(), strict=True))
            parts.append({name: np.full(rows, value) for name, value in chosen.items()} | own)
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    return stacked


TABLES: dict[str, Callable[[Archive, str], Arrays]] = {
    "transitions": _for_each(transitions),
    "failures": _for_each(failures),
    "distribution": _for_each(distributions.stationary),
    "survival": _for_each(distributions.survival, "home"),
    "failures_per_transition": _for_each(distributions.failures_per_transition, "home"),
    "attempt_lengths": _for_each(distributions.attempt_lengths, "successful"),
    "paths": _for_each(path_points, "successful", "home"),
    "path_density": _for_each(_path_density, "successful", "home"),
    "interfaces": _for_each(interfaces),
}
