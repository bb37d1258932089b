"""All seeds of a study have the same pilot, so a process remembers its latest ones, even those that were cut short."""

import copy
from typing import NamedTuple

from hpcdelay.studies.protocol import Task
from hpcdelay.studies.switching.splitting.pilot import Survey, survey
from hpcdelay.studies.switching.splitting.segments import SegmentRunner, Sliced
from hpcdelay.studies.switching.splitting.settings import SplittingSettings
from hpcdelay.studies.switching.splitting.settling import Abandoned

_MOST_BYTES = 2**27
"""Enough for the points of a large sweep, whose seeds take turns."""
_BYTES_WHILE_RUNNING, _LEAST_BYTES = _MOST_BYTES // 8, 2**12


class _Remembered(NamedTuple):
    found: Sliced[Survey] | Survey | Abandoned
    size: int


_surveys: dict[tuple[str, float], _Remembered] = {}
"""The one that was used last is last."""


def shared_survey(task: Task, settings: SplittingSettings) -> Sliced[Survey]:
    key = task.study.key, task.patience
    # Taken out while it runs, so that one which raises is forgotten.
    if key in _surveys:
        found = _surveys.pop(key).found
    else:
        found = survey(SegmentRunner(task.point, settings.coordinate), settings, task.patience)
    while not isinstance(found, Survey | Abandoned):
        try:
            next(found)
        except StopIteration as end:
            found = end.value
        except Abandoned as reason:
            found = _without_frames(reason)
        else:
            _surveys[key] = _Remembered(found, _BYTES_WHILE_RUNNING)
            yield
            del _surveys[key]
    _surveys[key] = _Remembered(found, _LEAST_BYTES + (_bytes_in(found) if isinstance(found, Survey) else 0))
    _forget_oldest()
    if isinstance(found, Abandoned):
        raise _without_frames(found)
    return copy.deepcopy(found)


def _without_frames(reason: Abandoned) -> Abandoned:
    """A traceback would keep all of the pilot's memory."""
    return type(reason)(reason.note, reason.outcome)


def _bytes_in(found: Survey) -> int:
    return sum(array.nbytes for well in found.wells for array in well.save().values())


def _forget_oldest() -> None:
    excess = sum(remembered.size for remembered in _surveys.values()) - _MOST_BYTES
    while excess > 0 and len(_surveys) > 1:
        excess -= _surveys.pop(next(iter(_surveys))).size
