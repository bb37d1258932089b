import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import hpcdelay
from hpcdelay.batch import ensembles
from hpcdelay.common.grids import grid_times
from tests.harness import assert_standard
from tests.helpers import HPCDELAY, shell, write
from tests.studies.models import FORTY_POINTS, ask, assert_near, bursty, dividing, driven, gene, model, score

SIMULATE = ("simulate", "feedback", "--set", "tau=1", "--until", 5, "--points", 6, "--format", "csv")
STEPPED = """
[parameters]
k = 0
[species]
X = 0
[[reactions]]
rate = 0
now = "-> X"
[[events]]
when = "t >= 0.9"
set = { X = 1, k = 2.5 }
"""


def course(network, until, **keys):
    return ask("time_course", network, until=until, **keys)


def poisson_mean(time):
    return 25 * -np.expm1(-0.4 * np.clip(time - 2, 0, None))


def rows_at(table, chosen):
    return {name: column[chosen] for name, column in table.items()}


def test_the_closed_form_with_honest_errors():
    rows = course(gene(), 5, points=3, runs=3000, parameters=FORTY_POINTS).rows()
    assert_standard([score(row, "X_mean", poisson_mean(5)) for row in rows])
    assert_standard([score(row, "X_sd", math.sqrt(poisson_mean(5))) for row in rows])


def test_the_course_and_the_distribution_at_each_time():
    point = course(gene(), 6, points=7, runs=20_000, seeds=3).point()
    table, cells = point.table("course"), point.distribution()
    late = rows_at(table, table["time"] > 2)
    assert_near(late, X_mean=poisson_mean(late["time"]), X_sd=np.sqrt(poisson_mean(late["time"])))
    assert table["X_mean"][:3].tolist() == table["X_sd_se"][:3].tolist() == [0, 0, 0]
    common = rows_at(cells, (cells["time"] > 2) & (cells["probability"] > 0.01))
    assert_near(common, probability=stats.poisson(poisson_mean(common["time"])).pmf(common["value"]))


def test_kept_runs_are_those_that_were_summed():
    point = course(gene(), 6, points=4, runs=700, seeds=2, trajectories=True).point()
    runs, table = point.table("trajectories")["X"].reshape(1400, 4), point.table("course")
    assert table["X_mean"] == pytest.approx(runs.mean(axis=0))
    assert table["X_sd"] == pytest.approx(runs.std(axis=0, ddof=1))
    variance = (stats.moment(runs[:, -1], 4) - runs[:, -1].var(ddof=1) ** 2 * 1397 / 1399) / 1400
    assert table["X_sd_se"][-1] == pytest.approx(math.sqrt(variance) / (2 * table["X_sd"][-1]))
    few = course(gene(), 6, points=4, runs=700, seeds=2, trajectories=3, output="few.h5").point().table("trajectories")
    assert few["X"].tolist() == runs[[0, 1, 2, 700, 701, 702]].ravel().tolist()


def test_a_run_that_cannot_end_gives_no_figures():
    (row,) = course(gene(), 1e9, points=2, patience=1e5).rows()
    assert (row["X_mean"], "does the model explode" in row["warnings"][0]) == (None, True)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({}, "needs the key 'until'"),
        ({"until": 5, "points": 1}, "at least 2"),
        ({"until": 5, "runs": 1e8, "trajectories": True}, "keeping them takes more than the limit"),
        ({"until": 5, "target": "X > 1"}, 'this key is for study = "first_passage"'),
    ],
)
def test_bad_keys_are_refused(keys, words):
    with pytest.raises(hpcdelay.InputError, match=words):
        ask("time_course", gene(), **keys)


@pytest.mark.parametrize(("until", "points"), [(3, 11), (0.7, 8), (1e-7, 101), (1e22, 3), (0.1 * 3, 2)])
def test_a_time_on_the_grid_is_the_number_that_is_printed(until, points):
    times = grid_times(until, points).tolist()
    assert (times[-1], times[:-1]) == (until, [float(f"{time:.7g}") for time in times[:-1]])


def test_simulate_prints_formulas_and_the_state_at_the_printed_time(cli):
    options = ("--until", 3, "--points", 11, "--output", "k", "--output", "k * t + X", "--format", "json")
    rows = json.loads(cli("simulate", write("stepped.toml", STEPPED), *options)[1])[2:4]
    found = [[row[name] for name in ("time", "X_mean", "k_mean", "k * t + X_mean")] for row in rows]
    assert found == [[0.6, 0, 0, 0], [0.9, 1, 2.5, 3.25]]
    for formula, words in {"Y": "unknown species or parameter 'Y'", "out.h5": "name a results file with -o"}.items():
        status, _, errors = cli(*SIMULATE, "--output", formula)
        assert (status, words in errors) == (2, True)


def test_simulate_resumes_and_extends_a_file_to_the_same_output(cli):
    stored = (*SIMULATE, "-o", "out.h5")
    assert cli(*stored, "--runs", 40) == cli(*SIMULATE, "--runs", 40)
    assert cli(*stored, "--runs", 1100, "--time-limit", 1e-6)[:2] == (75, "")
    assert cli(*stored, "--runs", 1100) == cli(*SIMULATE, "--runs", 1100)
    assert cli(*stored, "--runs", 1100, "--trajectories")[1] == cli(*SIMULATE, "--runs", 1100, "--trajectories")[1]
    assert "ask for that many or more" in cli(*stored, "--runs", 40)[2]
    assert hpcdelay.open_results("out.h5").rows()[0]["runs"] == 1100


def test_one_long_run_resumes_from_its_middle():
    arguments, stops = {"until": 20_000, "points": 50, "runs": 2}, 0
    whole = hpcdelay.simulate("feedback", {"tau": 1}, **arguments)
    while True:
        try:
            resumed = hpcdelay.simulate(
                "feedback", {"tau": 1}, **arguments, output="out.h5", time_limit=1e-6 * 4**stops
            )
            break
        except hpcdelay.StoppedError:
            stops += 1
    assert (stops > 2, resumed.counts.tolist()) == (True, whole.counts.tolist())


@pytest.mark.verification
def test_ranks_share_one_seed_in_several_rounds_and_leave_no_file(cli):
    """So many times that a round holds 64 batches."""
    command = (*SIMULATE[:-4], "--points", ensembles._VALUES_IN_A_ROUND // 64, "--runs", 32 * 65 + 7, "--format", "csv")
    Path("scratch").mkdir()
    assert shell(HPCDELAY, *command, "-n", 2, env={"TMPDIR": str(Path("scratch").resolve())}).stdout == cli(*command)[1]
    assert list(Path("scratch").glob("hpcdelay*")) == []


@pytest.mark.verification
def test_living_cells():
    table = course(driven(), 23, points=24, runs=40_000).point().table("course")
    assert_near(rows_at(table, [3, 20, 21, 22, 23]), X_mean=[25.542906, 21.862439, 11.611804, 18.137561, 28.388196])
    (row,) = course(driven(), 21, runs=40_000, observables=["pending(birth)"], output="a.h5").rows()
    assert_near(row, **{"pending(birth)_mean": 37.202531})
    assert_near(course(bursty(), 20, runs=40_000, output="b.h5").rows()[0], X_mean=10, X_sd=math.sqrt(60))
    assert_near(course(dividing(), 20, points=21, runs=40_000, output="c.h5").rows()[0], X_mean=16, X_sd=4)


@pytest.mark.verification
def test_runs_that_die_out_from_random_starts():
    table = (
        course(model([{"mass_action": 1, "now": "X ->"}], "poisson(3)"), 4, points=5, runs=20_000)
        .point()
        .table("course")
    )
    assert_near(table, X_mean=3 * np.exp(-table["time"]), X_sd=np.sqrt(3 * np.exp(-table["time"])))
