"""All seeds of a study have the same pilot, so a process remembers its latest ones, even those that were cut short."""

import copy

from hpcdelay.studies.protocol import Task
from hpcdelay.studies.switching.splitting.pilot import Survey, survey
from hpcdelay.studies.switching.splitting.segments import SegmentRunner, Sliced
from hpcdelay.studies.switching.splitting.settings import SplittingSettings
from hpcdelay.studies.switching.splitting.settling import Abandoned

_KEPT = 8

_surveys: dict[tuple[str, float], Sliced[Survey] | Survey | Abandoned] = {}


def shared_survey(task: Task, settings: SplittingSettings) -> Sliced[Survey]:
    key = task.study.key, task.patience
    # Taken out while it runs, so that one which raises is forgotten.
    found = _surveys.pop(key, None) or survey(SegmentRunner(task.point, settings.coordinate), settings, task.patience)
    while not isinstance(found, Survey | Abandoned):
        try:
            next(found)
        except StopIteration as end:
            found = end.value
        except Abandoned as reason:
            found = reason
        else:
            _surveys[key] = found
            yield
            del _surveys[key]
    _surveys[key] = found
    for oldest in list(_surveys)[:-_KEPT]:
        del _surveys[oldest]
    if isinstance(found, Abandoned):
        raise found
    return copy.deepcopy(found)
