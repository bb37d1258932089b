"""What a file holds, and what is made of it."""

import csv
import io
import itertools
import json
import math
import sys
import tomllib

import h5py
import numpy as np
import pytest

import hpcdelay
from hpcdelay.common.jackknife import jackknife
from tests.harness import LIMIT, assert_mean
from tests.helpers import run, shell


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    output = tmp_path_factory.mktemp("analysis") / "out.h5"
    sweep = {"model": "feedback", "parameters": {"tau": [0, 0.5]}, "failures": True, "paths": 300, "lead_in": 3}
    run(sweep, output, seeds=2, transitions=1000).close()
    return output


def test_the_logs_and_the_tallies_tell_one_story(path):
    with h5py.File(path) as file:
        task = next(iter(file["points"].values()))["seeds/0"]
        log, failures, tallies, cells = (
            task[name][()] for name in ("transitions", "failures", "tallies", "distribution")
        )
    for replica, tally in enumerate(tallies):
        own, failed = log[log["replica"] == replica], failures[failures["replica"] == replica]
        assert (np.diff(own["origin"]) != 0).all()
        assert np.diff(own["time"]) == pytest.approx(own["residence"][1:])
        before = np.searchsorted(failed["time"], own["time"])
        assert (np.diff(before, prepend=0) == own["failures"]).all()
        assert np.append(0, failed["length"].cumsum())[before] == pytest.approx(own["failure_time"].cumsum())
        assert (own["time"] > tally["start"]).sum() == tally["transitions_from"].sum()
        assert (failed["time"] > tally["start"]).sum() == tally["failures_from"].sum()
        assert [tally["time_in"].sum(), tally["time_home"].sum()] == pytest.approx([tally["end"] - tally["start"]] * 2)
    assert cells[:, 1].sum() == pytest.approx((tallies["end"] - tallies["start"]).sum(), rel=0.05)


def test_the_three_formats_and_python_agree(path, cli):
    rows = json.loads(cli("analyze", path, "--format", "json")[1])
    assert rows == hpcdelay.open_results(path).rows()
    as_csv = list(csv.DictReader(io.StringIO(cli("analyze", path, "--format", "csv")[1])))
    assert [float(row["fail_L_se"]) for row in as_csv] == [row["fail_L_se"] for row in rows]
    assert f"{rows[1]['residence']:.0f} ± {rows[1]['residence_se']:.0f}" in cli("analyze", path)[1]


def test_the_ratio_carries_both_errors(path):
    base, delayed = hpcdelay.open_results(path).rows()
    relative = math.hypot(*(row["residence_se"] / row["residence"] for row in (base, delayed)))
    assert (base["ratio"], base["ratio_se"]) == (1, 0)
    assert delayed["ratio"] == pytest.approx(delayed["residence"] / base["residence"])
    assert delayed["ratio_se"] == pytest.approx(delayed["ratio"] * relative)


def test_a_ratio_needs_the_same_initial_counts():
    tables = tomllib.loads(hpcdelay.load_model("feedback").to_toml())
    model = hpcdelay.Model("mine", **tables | {"species": {"X": "sigma"}})
    sweeps = [{"model": model, "parameters": values} for values in ({"tau": 0}, {"tau": 0.1, "sigma": [0, 1]})]
    assert [row["ratio"] is None for row in run(sweeps, seeds=1, transitions=50).rows()] == [False, False, True]


def test_the_jackknife_of_a_mean_is_its_standard_error():
    values = np.random.default_rng(0).exponential(size=50)
    estimate = jackknife({"sum": values, "count": np.ones(50)}, lambda sums: {"mean": sums["sum"] / sums["count"]})[
        "mean"
    ]
    assert estimate == pytest.approx((values.mean(), values.std(ddof=1) / math.sqrt(50)))


def test_min_stay_on_a_chain_whose_answer_is_known():
    """Stays are exponential with mean 1, so one outlasts T with chance p = exp(-T). Lasting stays begin at the rate p,
    and the next is on the other side with chance 1 / (2 - p)."""
    reactions = [{"rate": "X", "now": "X ->"}, {"rate": "1 - X", "now": "-> X"}]
    model = hpcdelay.Model("coin", species={"X": 1}, reactions=reactions, regions={"H": "X == 1", "L": "X == 0"})
    with run({"model": model, "seeds": 4, "transitions": 20_000}) as results:
        for min_stay in (1e-9, 0.5, 2):
            (row,), chance = results.rows(min_stay=min_stay), math.exp(-min_stay)
            assert abs(row["residence"] - (2 - chance) / chance) < LIMIT * row["residence_se"]
        curve = results.point().survival("H")
    assert (row["fail_H"], row["occupancy_I"]) == (0, 0)
    assert (np.abs(curve["survival"] - np.exp(-curve["time"])) <= (LIMIT + 1) * curve["survival_se"]).all()


def test_failures_follow_the_geometric_law_with_no_delay(path):
    table = hpcdelay.open_results(path).point(tau=0).failures_per_transition("L")
    error = np.sqrt(table["geometric"] * (1 - table["geometric"]) / 1000)
    assert (np.abs(table["exceeded"] - table["geometric"]) < LIMIT * error).all()


@pytest.mark.parametrize("successful", [False, True])
def test_paths_are_whole_bounded_and_an_unbiased_sample(path, successful):
    point = hpcdelay.open_results(path).point(tau=0.5)
    table, lengths = point.paths(successful=successful, home="L"), []
    for _, rows in itertools.groupby(zip(table["path"], table["time"], table["X"], strict=True), lambda row: row[0]):
        _, times, counts = np.array(list(rows)).T
        assert (times[0], counts[times == 0].tolist(), counts[-1]) == (-3, [14], 23 if successful else 13)
        assert set(np.abs(np.diff(counts))) == {1}
        lengths.append(times[-1])
    assert 150 < len(lengths) <= 600
    log = point.transitions() if successful else point.failures()
    assert_mean(
        lengths,
        log["crossing"][log["origin"] == "L"].mean() if successful else log["length"][log["home"] == "L"].mean(),
    )


def test_a_density_per_time_weighs_long_paths_more(path):
    point = hpcdelay.open_results(path).point(tau=0)
    per_path, per_time = (point.path_density("2 * X", successful=False, home="L", per=per) for per in ("path", "time"))
    means = [table["2 * X"] @ table["density"] for table in (per_path, per_time)]
    assert means[0] < means[1]
    width, _ = point.path_width("2 * X", successful=False, home="L")
    assert width == pytest.approx(math.sqrt((per_path["2 * X"] - means[0]) ** 2 @ per_path["density"]))
    assert point.path_width("2 * X", successful=False, home="L", along="X")[0] < width / 5


def test_a_run_that_stops_just_as_its_transient_ends_has_no_figures_yet():
    job, tallies = {"sweep": {"model": "feedback", "seeds": 1}}, []
    while not len(tallies):  # each run takes one slice
        with pytest.raises(hpcdelay.StoppedError):
            hpcdelay.run(job, "out.h5", time_limit=1e-6)
        with hpcdelay.open_results("out.h5") as results:
            tallies, (row,) = results.point()._switch.tallies, results.rows()
    assert (tallies["end"] == tallies["start"]).all()
    assert row["warnings"][1:] == ["the data are too few to give any figure"]


def test_a_parameter_named_like_a_column_gets_a_prefix():
    reactions = [{"rate": "time * X", "now": "X ->"}, {"rate": "model * (1 - X)", "now": "-> X"}]
    tables = {"parameters": {"time": 1, "model": 1}, "regions": {"H": "X == 1", "L": "X == 0"}}
    model = hpcdelay.Model("coin", species={"X": 1}, reactions=reactions, **tables)
    (row,) = run({"model": model, "parameters": {"time": 2, "model": 3}}, seeds=1).rows()
    assert (row["model"], row["parameter_time"], row["parameter_model"]) == ("coin", 2, 3)


@pytest.mark.parametrize("command", ["analyze", "status"])
def test_reading_loads_neither_numba_nor_mpi(path, command):
    script = "import sys; from hpcdelay.cli.main import main; main(sys.argv[1:]); print(*sys.modules)"
    modules = shell(sys.executable, "-c", script, command, path).stdout.split()
    assert "h5py" in modules
    assert not {"numba", "mpi4py", "matplotlib", "scipy"} & set(modules)
