"""The pilot of splitting: it finds the wells and places interfaces between them. No estimate uses it."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from hpcdelay.engine.compiled.stepping import LANES
from hpcdelay.engine.replicas import lanes_in
from hpcdelay.model.expression import evaluate
from hpcdelay.model.regions import BETWEEN, HIGH, LOW, REGION_NAMES
from hpcdelay.studies.switching.splitting.states import capture, join, take
from hpcdelay.studies.switching.splitting.trials import Abandoned, Course, Sliced, TrialRunner, sign_of
from hpcdelay.studies.switching.splitting.watcher import States

MAX_INTERFACES = 200
_SAMPLES = 64
_TRIALS = 256
_MOST_TRIALS = 2**15
_CROSSING_CHANCE = 0.3
_BURN_IN_SPACINGS = 16
_UNWATCHED = Course(LOW, -math.inf, math.inf)
_ADVICE = "put the regions at the wells, or give a 'coordinate' that grows from L to H"


@dataclass
class Well:
    states: States
    level: float
    """The median progress in the well."""
    burn_in: int
    """Steps in which the well forgets where in it a run began."""
    interfaces: list[float]
    steps_per_crossing: float = field(default=math.nan)
    """Of the first interface, by any of the lanes."""


def course_from(wells: dict[int, Well], origin: int) -> Course:
    target = wells.get(1 - origin)
    return Course(origin, wells[origin].level, -target.level if target else math.inf)


def survey(runner: TrialRunner, chosen: tuple[float, ...]) -> Sliced[dict[int, Well]]:
    """`chosen` are the user's interfaces, as values of the coordinate."""
    wells = yield from _settle(runner, capture(runner.replicas))
    if not wells:
        state = runner.replicas.state_text(0)
        raise Abandoned(f"gave up: the model settles at {state}, and seldom visits H or L; {_ADVICE}")
    if len(wells) == 1:
        yield from _climb(runner, wells, next(iter(wells)))
    if wells[HIGH].level + wells[LOW].level >= 0:
        raise Abandoned(f"gave up: the coordinate is no greater in the well in H than in that in L; {_ADVICE}")
    for origin in (HIGH, LOW):
        course, well = course_from(wells, origin), wells[origin]
        if chosen:
            levels = sorted(course.sign * value for value in chosen)
            well.interfaces = [level for level in levels if course.origin_level < level < course.target_level]
            if not well.interfaces:
                span = f"{wells[LOW].level:g} and {-wells[HIGH].level:g}"
                raise Abandoned(f"gave up: no interface lies between the wells, where the coordinate is {span}")
            yield from _first_crossings(runner, course, well)
        else:
            yield from _climb(runner, wells, origin)
    return wells


def _settle(runner: TrialRunner, starts: States) -> Sliced[dict[int, Well]]:
    """Run freely, ever longer, until samples of the coordinate are nearly independent."""
    replicas, spacing = runner.replicas, 5  # odd, so that a model that hops to and fro is seen on both sides
    watched, memory = replicas.network.watched, replicas.network.point.memory
    yield from runner.flux(_UNWATCHED, starts, math.inf, 0)
    while True:
        began, states, samples = replicas.times(), [], []
        for _ in range(_SAMPLES):
            yield from runner.go_on(spacing)
            states.append(capture(replicas))
            samples.append([replicas.evaluate(watched[key]).copy() for key in ("progress", "H", "L")])
        coordinate, in_high, in_low = np.transpose(samples, (1, 0, 2))
        if not np.isfinite(coordinate).all():
            raise Abandoned("gave up: the coordinate is not always finite")
        centred = coordinate - coordinate.mean(axis=0)
        is_mixed = (centred[1:] * centred[:-1]).sum(axis=0) <= 0.5 * (centred**2).sum(axis=0)
        is_old = np.median(began) >= 5 * memory and spacing > 5
        if is_old and is_mixed.mean() > 0.5:
            region = np.select([in_high > 0, in_low > 0], [HIGH, LOW], BETWEEN)
            return _wells_in(join(states), coordinate, region, spacing)
        if spacing * _SAMPLES * LANES > runner.patience:
            raise Abandoned(f"gave up: the model does not settle; it is at {replicas.state_text(0)}")
        spacing = 2 * spacing + 1


def _wells_in(
    states: States, coordinate: NDArray[np.float64], region: NDArray[np.int64], spacing: int
) -> dict[int, Well]:
    home = region.copy()
    for i in range(1, len(home)):
        home[i] = np.where(region[i] == BETWEEN, home[i - 1], region[i])
    wells = {}
    for origin in (HIGH, LOW):
        # Lanes that only dip into a region show no well there.
        resident = (home == origin) & ((home == origin).mean(axis=0) > 0.5)
        progress = sign_of(origin) * coordinate
        if resident.any():
            level, edge = np.quantile(progress[resident], [0.5, 0.85], method="lower")
            inside = np.flatnonzero(resident & (region == origin) & (progress <= level))
            if len(inside) >= resident.sum() / 50:
                kept = take(states, inside[:: 1 + len(inside) // _TRIALS])
                interface = max(edge, math.nextafter(level, math.inf))
                wells[origin] = Well(kept, level, _BURN_IN_SPACINGS * spacing, [interface])
    return wells


def _first_crossings(runner: TrialRunner, course: Course, well: Well) -> Sliced[States]:
    yield from runner.flux(course, well.states, well.interfaces[0], well.burn_in)
    parts, steps = list[States](), 0
    while (count := sum(len(part.values) for part in parts)) < _TRIALS:
        if steps * LANES > runner.patience:
            raise Abandoned(f"gave up: runs in {REGION_NAMES[course.origin]} seldom reach the first interface")
        leg = yield from runner.go_on(max(well.burn_in, steps // 2))
        parts.append(leg.ends)
        steps += leg.steps
    well.steps_per_crossing = steps / count
    crossings = join(parts)
    return take(crossings, np.flatnonzero(crossings.marks["arrived"] == 0))


def _candidates(runner: TrialRunner, starts: States, target: int) -> States:
    """States that may lie in the unknown well: trials that have not come back, or else starts in its region."""
    if strays := lanes_in(runner.replicas.control["active"]):
        return take(capture(runner.replicas), np.array(strays))
    network = runner.replicas.network
    values = dict(zip(network.variables, starts.values.T, strict=False))
    return take(starts, np.flatnonzero(evaluate(network.watched[REGION_NAMES[target]], values))[:LANES])


def _climb(runner: TrialRunner, wells: dict[int, Well], origin: int) -> Sliced[None]:
    """Place each interface where some trials from the last one peak. Stop if that finds the other well."""
    course, well, target = course_from(wells, origin), wells[origin], 1 - origin
    idle = math.inf if target in wells else 4 * well.burn_in
    del well.interfaces[1:]
    states, count = (yield from _first_crossings(runner, course, well)), _TRIALS
    while len(states.values) and len(well.interfaces) < MAX_INTERFACES and count <= _MOST_TRIALS:
        peaks = (yield from runner.trials(course, states, count, math.inf, idle)).peaks
        if target not in wells and len((candidates := _candidates(runner, states, target)).values):
            found = yield from _settle(runner, candidates)
            if target in found:
                wells[target] = found[target]
                return
        further = peaks[peaks > well.interfaces[-1]]
        level = max(np.quantile(peaks, 1 - _CROSSING_CHANCE, method="lower"), further.min(initial=math.inf))
        if len(further) and level >= course.target_level:
            break
        leg = yield from runner.trials(course, states, count, level, idle)
        if len(leg.onward) < 8:
            count *= 2
            continue
        well.interfaces.append(level)
        states, count = take(leg.ends, leg.onward), _TRIALS
    else:
        if len(states.values):
            target = BETWEEN
    if target not in wells:
        way = f"from the well in {REGION_NAMES[origin]} to one in {REGION_NAMES[1 - origin]}"
        raise Abandoned(f"gave up: found no way {way} in {len(well.interfaces)} interfaces; {_ADVICE}")
