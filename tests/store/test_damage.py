"""No damage changes a figure in silence, and running the job again repairs it."""

import contextlib
import errno
import json
import os
import random
import shutil
from pathlib import Path

import h5py
import pytest

import hpcdelay
from tests.helpers import ROOT, assert_same_bits, bits_of, run, write

SWEEP = {"model": "feedback", "parameters": {"tau": 0.25}, "seeds": 2, "transitions": 20}


def flip(path, offset, bit=0):
    data = bytearray(Path(path).read_bytes())
    data[offset] ^= 1 << bit
    Path(path).unlink()
    Path(path).write_bytes(data)


def offset_of(path, table, part, seed=1):
    with h5py.File(path) as file:
        dataset = file[f"points/{file['order'].asstr()[0]}/seeds/{seed}/{table}"]
        return 20 + (dataset.id.get_offset() if part == "data" else h5py.h5o.get_info(dataset.id).addr)


def rows_of(path):
    with hpcdelay.open_results(path) as results:
        return results.rows()


@pytest.fixture
def sound():
    run(SWEEP, "sound.h5").close()
    shutil.copy("sound.h5", "out.h5")
    return rows_of("sound.h5")


@pytest.mark.parametrize(
    ("table", "part"), [("tallies", "header"), ("tallies", "data"), ("transitions", "data"), ("state", "data")]
)
def test_a_damaged_task_is_named_left_out_and_computed_again(sound, cli, table, part):
    flip("out.h5", offset_of("out.h5", table, part))
    (row,) = json.loads(cli("analyze", "out.h5", "--format", "json")[1])
    assert f"leaving 1 sound one: seed 1 was lost to damage in its table '{table}'" in row["warnings"][0]
    with run(SWEEP | {"seeds": 1}, "first.h5") as first:
        assert row["residence"] == first.rows()[0]["residence"]
    _, output, errors = cli("status", "out.h5")
    assert ("1 of 2 tasks done" in output, "1 damaged task" in errors) == (True, True)
    assert run(SWEEP).rows() == sound
    assert_same_bits("sound.h5", "out.h5")
    assert [path.name for path in Path().glob("out*")] == ["out.h5"]


@pytest.mark.parametrize("flips", [24, pytest.param(600, marks=pytest.mark.verification)])
def test_flips_all_over_a_file(sound, flips):
    data, generator, bits = Path("sound.h5").read_bytes(), random.Random(flips), bits_of("sound.h5")
    # Tables fill most of a file, so aim half of the flips at HDF5's own structures.
    marks = [
        i for i in range(len(data)) if data[i : i + 4] in (b"OHDR", b"OCHK", b"GCOL", b"FHDB", b"BTLF", b"\x89HDF")
    ]
    with h5py.File("sound.h5") as file:  # only HDF5's own header and that of the root lie before this
        root_end = h5py.h5o.get_info(next(iter(file["points"].values())).id).addr
    outcomes = []
    for i in range(flips):
        offset = generator.choice(marks) + generator.randrange(120) if i % 2 else generator.randrange(len(data))
        shutil.copy("sound.h5", "out.h5")
        flip("out.h5", min(offset, len(data) - 1), generator.randrange(8))
        try:
            rows = rows_of("out.h5")
        except hpcdelay.InputError as error:
            assert "none of it can be read" in str(error) or offset < 8, offset
            assert offset < root_end, offset
            outcomes.append("refused")
            continue
        assert rows == sound or "damaged" in rows[0]["warnings"][0], offset
        outcomes.append("harmless" if rows == sound else "named")
        with run(SWEEP) as repaired:
            assert repaired.rows() == sound, offset
        assert bits_of("out.h5") == bits, offset
    assert outcomes.count("named") > flips / 2


def test_damaged_text_costs_nothing(sound):
    """HDF5 itself never returns from reading this text."""
    flip("out.h5", Path("out.h5").read_bytes().index(b"GCOL") + 24, bit=7)
    (row,) = rows_of("out.h5")
    assert "spare copy" in row["warnings"].pop(0)
    assert [row] == sound == run(SWEEP).rows()
    assert_same_bits("sound.h5", "out.h5")


def test_another_job_keeps_the_loss_on_record_and_a_merge_makes_it_good(sound, cli):
    flip("out.h5", offset_of("out.h5", "tallies", "data"))
    damaged = Path("out.h5").read_bytes()
    assert "seed 1 was lost" in run(SWEEP | {"parameters": {"tau": 0.1}}).rows()[1]["warnings"][0]
    assert Path("out.h5.damaged").read_bytes() == damaged
    assert "1 damaged task" in cli("merge", "sound.h5", "-o", "out.h5")[2]
    assert rows_of("out.h5")[1:] == sound


@pytest.mark.verification
def test_a_released_file_with_a_damaged_header_is_repaired_too():
    for path in (ROOT / "tests" / "data").glob("format-1.h5*"):
        shutil.copy(path, path.name)
    with h5py.File("format-1.h5") as file:
        job = write("job.toml", file.attrs["job"])
    flip("format-1.h5", offset_of("format-1.h5", "transitions", "header", seed=0))
    assert "seed 0 was lost to damage" in rows_of("format-1.h5")[0]["warnings"][0]
    assert hpcdelay.run(job, "format-1.h5").rows() == hpcdelay.run(job, "fresh.h5").rows()


def test_no_run_is_said_to_repair_a_superseded_study(cli):
    shutil.copy(ROOT / "tests" / "data" / "format-1.h5", "out.h5")
    with h5py.File("out.h5") as file:
        direct, splitting = (file[f"points/{key}/seeds/0"] for key in file["order"].asstr()[:2])
        headers = [h5py.h5o.get_info(table.id).addr for table in (direct["transitions"], splitting["passes"])]
    for header in headers:
        flip("out.h5", header + 20)
    in_rows = [row["warnings"][0] for row in rows_of("out.h5")[:2]]
    for current, superseded in (in_rows, cli("status", "out.h5")[2].splitlines()):
        assert current.endswith("running the job again repairs the file")
        assert superseded.endswith("so no job can repair it; merge in a sound copy if you have one")
    assert cli("merge", "out.h5", ROOT / "tests" / "data" / "format-1.h5", "-o", "merged.h5")[0] == 0
    assert "damage" not in str(rows_of("merged.h5"))


def test_a_read_that_fails_is_neither_too_few_data_nor_damage(sound, monkeypatch):
    def stale(*_):
        raise OSError(errno.ESTALE, os.strerror(errno.ESTALE))

    with hpcdelay.open_results("out.h5") as results:
        monkeypatch.setattr(os, "pread", stale)
        with pytest.raises(hpcdelay.InputError, match=r"Stale.*try again"):
            results.rows()
    with pytest.raises(hpcdelay.InputError, match="Stale"):
        run(SWEEP)
    assert Path("out.h5").read_bytes() == Path("sound.h5").read_bytes()


def test_a_file_that_is_cut_short_after_it_was_checked(sound):
    with hpcdelay.open_results("out.h5") as results:
        results.rows()
        os.truncate("out.h5", 9000)
        with pytest.raises(hpcdelay.InputError, match="damaged"):
            results.rows()


@pytest.mark.parametrize("order", [1, -1], ids=["h5py first", "hpcdelay first"])
def test_plain_h5py_may_have_the_file_open_too(sound, order):
    with contextlib.ExitStack() as stack:
        opened = [stack.enter_context(opener("out.h5")) for opener in (h5py.File, hpcdelay.open_results)[::order]]
        file, results = opened[::order]
        assert (results.rows(), len(file["points"])) == (sound, 1)
