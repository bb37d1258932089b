"""The sparse stepper, and the path for a few runs. Networks are large of themselves here, with no patch."""

import functools
import shutil
import tomllib
from pathlib import Path

import h5py
import numpy as np
import pytest
import tomli_w

import hpcdelay
from hpcdelay import InputError, Model, RunError, simulate
from hpcdelay.engine.grid import GridRun
from hpcdelay.engine.streams import Streams
from hpcdelay.model.point import make_point
from tests.harness import LIMIT, assert_agrees, assert_mean, assert_poisson, assert_standard
from tests.helpers import HPCDELAY, MPIRUN, ROOT, assert_same_bits, run, shell, write

verification = pytest.mark.verification
GAMMA = {"distribution": "gamma", "mean": 0.6, "sd": 0.4}
DEATH = {"rate": "X", "now": "X ->"}


def with_bystanders(document, count=60, rate=0.01):
    """The same network among others that it never meets."""
    others = [f"B{i}" for i in range(count)]
    reactions = [{"mass_action": rate, "now": now} for name in others for now in (f"-> {name}", f"{name} ->")]
    return document | {
        "species": document["species"] | dict.fromkeys(others, 1),
        "reactions": [*document["reactions"], *reactions],
    }


def crowded(name):
    folder = ROOT / "tests" / "data" if "." in name else ROOT / "hpcdelay" / "model" / "builtin"
    return with_bystanders(tomllib.loads((folder / name).with_suffix(".toml").read_text()))


def genes(count):
    """Gene i is born at i + 1 after a delay, fixed or not, and dies at 1; so its count is Poisson."""
    reactions = []
    for i in range(count):
        reactions.append({"rate": i + 1, "later": f"-> X{i}", "delay": GAMMA if i % 2 else 0.1 + i / count})
        reactions.append({"rate": f"X{i}" if i % 3 else f"abs(X{i})", "now": f"X{i} ->"})
    return Model("genes", species={f"X{i}": 0 for i in range(count)}, reactions=reactions)


def steppers_in(path):
    with h5py.File(path) as file:
        return {task.attrs["stepper"] for point in file["points"].values() for task in point["seeds"].values()}


def test_many_delayed_genes_have_their_poisson_counts():
    counts = simulate(genes(70), until=2, points=5, runs=640, output="out.h5").counts
    assert steppers_in("out.h5") == {"sparse"}
    fixed = np.arange(0, 70, 2)
    for point, time in ((3, 1.5), (4, 2.0)):
        means = (fixed + 1) * -np.expm1(-(time - 0.1 - fixed / 70))
        assert_poisson(counts[:, point, fixed].sum(axis=1), means.sum())
        assert_standard(((counts[:, point, fixed] - means) / np.sqrt(means)).ravel())
    assert (counts[:, 1, 30::2] == 0).all()  # their delay is longer than that


def test_one_long_run_of_a_large_network_has_the_stationary_law():
    counts = simulate(genes(70), until=800, points=81, output="out.h5").counts[0, 2:]
    assert steppers_in("out.h5") == {"sparse, few runs"}
    means = np.arange(1, 71)
    assert_poisson(counts.sum(axis=1), means.sum())
    assert_standard(((counts - means) / np.sqrt(means)).ravel())


def test_a_few_runs_of_a_small_network_are_independent_and_right():
    model = Model("gene", species={"X": 0}, reactions=[{"rate": 9, "later": "-> X", "delay": GAMMA}, DEATH])
    counts = simulate(model, until=1e5, points=10_001, runs=3, output="out.h5").counts[:, 2:, 0]
    assert steppers_in("out.h5") == {"dense, few runs"}
    assert_poisson(counts.ravel(), 9)
    for first, second in ((0, 1), (1, 2), (0, 2)):
        assert_mean((counts[first] - 9) * (counts[second] - 9), 0)


def test_the_kernel_does_not_grow_with_the_network():
    sources = {grid_of(genes(count)).replicas.program.source for count in (70, 700)}
    assert len(sources) == 1


def grid_of(model, runs=32, until=5):
    return GridRun(make_point(model._definition), np.linspace(0, until, 6), 1e9, most_runs=runs)


@pytest.mark.parametrize(
    ("model", "runs"),
    [
        (functools.partial(genes, 70), 32),
        (functools.partial(genes, 70), 3),
        pytest.param(lambda: Model("cell", **crowded("living-cell.toml")), 32, marks=verification),
        pytest.param(lambda: Model("all", **crowded("everything.toml")), 5, marks=verification),
        pytest.param(lambda: hpcdelay.load_model(ROOT / "tests" / "data" / "living-cell.toml"), 5, marks=verification),
    ],
)
def test_a_run_resumed_over_and_over_has_the_same_bits(model, runs):
    whole, resumed, streams = grid_of(model(), runs), grid_of(model(), runs), Streams("a")
    list(whole.run(streams, runs))
    resumed.begin(streams, runs)
    resumed.replicas.slice_steps, resumptions = whole.replicas.step // 7, 0
    while not resumed.is_over:
        resumed.restore(streams, runs, resumed.save())
        resumed.advance()
        resumptions += 1
    assert resumptions >= 7
    np.testing.assert_equal(resumed.save(), whole.save())


def test_a_bad_rate_in_a_large_network_is_named():
    document = with_bystanders({"species": {"X": 0}, "reactions": [{"name": "odd", "rate": "7.5 - X", "now": "-> X"}]})
    with pytest.raises(RunError, match=r"with X = 8, .* the rate of 'odd', 7\.5 - X, is -0\.5"):
        simulate(Model("bad", **document), until=100, runs=32)


def test_a_network_past_the_limit_is_refused_at_once():
    with pytest.raises(InputError, match="it has 10,001 reactions; the limit is 10,000"):
        Model("huge", species={"X": 0}, reactions=[DEATH] * 10_001)
    for theory in (hpcdelay.exact, hpcdelay.stability):
        with pytest.raises(InputError, match=r"it has 1,001 reactions, and the limit of the .* is 1,000"):
            theory(Model("large", species={"X": 0}, reactions=[DEATH] * 1001))


@verification
def test_ten_thousand_reactions_and_species():
    """Molecules hop round a ring, and so stay Poisson if they start so."""
    size = 10_000
    reactions = [{"mass_action": 1, "now": f"X{i} -> X{(i + 1) % size}"} for i in range(size)]
    model = Model("ring", species={f"X{i}": "poisson(6)" for i in range(size)}, reactions=reactions)
    counts = simulate(model, until=2, points=2, runs=32).counts
    assert (counts[:, 0].sum(axis=1) == counts[:, 1].sum(axis=1)).all()
    assert_poisson(counts[:, 1].ravel(), 6)
    # Two times apart, a molecule is still where it was with the chance e^-2.
    assert_mean(((counts[:, 0] - 6) * (counts[:, 1] - 6)).ravel(), 6 * np.exp(-2))


@verification
def test_bounds_on_mass_action_bring_no_bias():
    """The standard error is 0.01% of the mean, and a bound is up to 50% above its rate."""
    reactions = [{"rate": 100, "now": "-> X"}, {"mass_action": 0.2, "now": "2 X ->"}, DEATH]
    document = {"species": {"X": 20}, "reactions": reactions}
    states, generator = np.arange(120), np.zeros((120, 120))
    for step, rates in ((1, 100 + 0 * states), (-2, 0.1 * states * (states - 1)), (-1, states)):
        inside = (states + step >= 0) & (states + step < 120)
        generator[states[inside], states[inside] + step] += rates[inside]
    balance = np.vstack([(generator - np.diag(generator.sum(axis=1))).T, np.ones(120)])
    law = np.linalg.lstsq(balance, np.append(np.zeros(120), 1), rcond=None)[0]
    write("dimers.toml", tomli_w.dumps(with_bystanders(document)))
    (row,) = run({"model": "dimers.toml", "study": "stationary", "until": 1e4, "seeds": 2}).rows()
    assert row["X_mean_se"] < 2e-4 * row["X_mean"]
    assert abs(row["X_mean"] - law @ states) < LIMIT * row["X_mean_se"]
    assert abs(row["X_variance"] - law @ (states - law @ states) ** 2) < LIMIT * row["X_variance_se"]


@verification
@pytest.mark.parametrize(
    ("settings", "keys"),
    [
        ({"tau": 0.5, "sigma": 0.5}, {"transitions": 10_000, "paths": 5}),
        ({"tau": 0.5, "sigma": 0.5, "high": 36, "low": 7}, {"method": "splitting", "precision": 0.04}),
    ],
)
def test_a_switch_in_a_crowd_has_its_exact_residence_time(settings, keys):
    write("crowd.toml", tomli_w.dumps(crowded("feedback")))
    with run({"model": "crowd.toml", "parameters": settings, "seeds": 2, **keys}) as results:
        assert_agrees(results.rows()[0], hpcdelay.exact("feedback", settings).row | {"occupancy_I": None})
        if "paths" in keys:
            paths = results.point().paths(successful=True)
            assert set(np.abs(np.diff(paths["X"])[np.diff(paths["path"]) == 0])) == {0, 1}
    assert steppers_in("out.h5") == {"sparse"}


@verification
def test_every_kind_of_study_agrees_with_the_dense_stepper_on_any_ranks():
    sweeps = [
        {"study": "time_course", "until": 3, "points": 4, "runs": 10_000},
        {"study": "first_passage", "target": "X >= 25", "runs": 10_000},
    ]
    write("crowd.toml", tomli_w.dumps(crowded("living-cell.toml")))
    write("job.toml", tomli_w.dumps({"seeds": 2, "sweep": [sweep | {"model": "crowd.toml"} for sweep in sweeps]}))
    sparse = hpcdelay.run("job.toml", "sparse.h5", progress=False).rows()
    shell(MPIRUN, "-n", 3, HPCDELAY, "run", "job.toml", "-o", "ranks.h5")
    assert_same_bits("sparse.h5", "ranks.h5")
    dense = run([sweep | {"model": str(ROOT / "tests" / "data" / "living-cell.toml")} for sweep in sweeps]).rows()
    for ours, theirs, columns in zip(sparse, dense, (["X_mean", "Y_mean", "Z_sd"], ["passage"]), strict=True):
        for name in columns:
            assert abs(ours[name] - theirs[name]) < LIMIT * np.hypot(ours[f"{name}_se"], theirs[f"{name}_se"])


@verification
def test_a_checkpoint_of_engine_1_goes_on_under_the_sparse_stepper():
    settings = {"tau": 0.5, "sigma": 0.5}
    shutil.copy(ROOT / "tests" / "data" / "format-1-large.h5", "out.h5")
    with hpcdelay.open_results("out.h5") as results:
        before = results.point().transitions()["time"]
    write("crowd.toml", tomli_w.dumps(crowded("feedback")))
    with run({"model": "crowd.toml", "parameters": settings, "seeds": 1, "transitions": 10_000}) as results:
        assert_agrees(results.rows()[0], hpcdelay.exact("feedback", settings).row | {"occupancy_I": None})
    with h5py.File("out.h5") as file:
        (point,) = file["points"].values()
        assert np.isin(before, point["seeds/0/transitions"]["time"]).all()
    assert steppers_in("out.h5") == {"sparse"}


@verification
@pytest.mark.parametrize("runs", [3, 32])
def test_the_width_of_a_vector_changes_no_bit(runs):
    """AVX-512 has 16 lanes to a vector. The patch gives any CPU that width."""
    write("crowd.toml", tomli_w.dumps(crowded("living-cell.toml")))
    shutil.copytree(ROOT / "hpcdelay", "wide/hpcdelay", ignore=shutil.ignore_patterns("__pycache__"))
    vectors = Path("wide/hpcdelay/engine/compiled/vectors.py")
    vectors.write_text(vectors.read_text().replace('16 if _has("avx512f") else 4', '4 if _has("avx512f") else 16'))
    for model in ("crowd.toml", ROOT / "tests" / "data" / "living-cell.toml"):
        command = HPCDELAY, "simulate", model, "--until", 20, "--runs", runs, "--format", "csv"
        assert shell(*command).stdout == shell(*command, env={"PYTHONPATH": str(Path("wide").resolve())}).stdout
