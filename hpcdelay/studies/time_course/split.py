"""Joins the parts of a split time course, to the bits that one task would have given."""

import itertools

import numpy as np

from hpcdelay.studies.moments import Moments
from hpcdelay.studies.summaries import in_blocks
from hpcdelay.studies.time_course.course import Course
from hpcdelay.studies.time_course.settings import BATCH


def added_in_order(total: Moments, course: Course, runs: int) -> Moments:
    """`total` and each batch up to `runs`, one after another. Only the mean and the squares are carried."""
    split, archive, unknown = course.split, course.archive, np.full_like(total.mean, np.nan)
    assert split
    if split.parts == 1:
        return Moments.from_array(course.by_seed("moments")[0])
    logs = [
        in_blocks(
            itertools.chain(*(archive.pieces((course.study.key, part), name) for name in ("batches", "last_batch"))),
            2 * total.mean.size,
        )
        for part in course.tasks
    ]
    for first_run, log in zip(range(split.first_batch * BATCH, runs, BATCH), itertools.cycle(logs)):
        mean, squares = next(log).reshape(2, *total.mean.shape)
        total = total.plus(Moments(min(BATCH, runs - first_run), mean, squares, unknown, unknown))
    return total
