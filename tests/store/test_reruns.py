"""A task that must record more runs again beside the old one, which stays until it is overtaken."""

import contextlib
import json
from pathlib import Path

import hpcdelay
from hpcdelay.batch.stopping import StopRequest
from hpcdelay.store import journal, writer
from hpcdelay.store.archive import Archive
from hpcdelay.store.packing import read_label
from tests.helpers import assert_same_bits, long_job, write

RUN = ("run", "job.toml", "-o", "out.h5", "--checkpoint-interval", 1e-6, "--verdict", "verdict")


def stop_after(monkeypatch, turns):
    answers = iter([""] * turns)
    monkeypatch.setattr(StopRequest, "reason", property(lambda _: next(answers, "the test")))


def test_the_file_never_holds_less(cli, monkeypatch):
    rows = hpcdelay.run(write("job.toml", long_job(600, seeds=1)), "out.h5").rows()
    hpcdelay.run(write("job.toml", long_job(600, seeds=1) + "failures = true\npaths = 2"), "fresh.h5").close()
    for slot in range(200):
        stop_after(monkeypatch, 10)
        status, _, errors = cli(*RUN)
        assert hpcdelay.open_results("out.h5").rows() == rows
        assert ("must start again" in errors) == (slot == 0)
        if status == 0:
            break
        assert Path("verdict").read_text() == "continue\n"
        assert json.loads(cli("status", "out.h5", "--format", "json")[1])[0]["left"] == 1
    assert slot > 1
    assert_same_bits("fresh.h5", "out.h5")


def test_a_rerun_is_read_back_from_the_journal_and_older_releases_pass_over_it(cli, monkeypatch):
    hpcdelay.run(write("job.toml", long_job(100, seeds=1)), "out.h5").close()
    write("job.toml", long_job(400, seeds=1) + "failures = true")
    with monkeypatch.context() as patch:
        patch.setattr(writer.Writer, "finish", lambda _: None)  # as if killed
        assert cli(*RUN)[0] == 0
    with Path("out.h5.journal").open("rb") as file:
        labels = [read_label(payload)[0] for _, payload in journal.entries(file)]
    assert {("seed" in label, label["effort"]) for label in labels} == {(False, 400)}
    with contextlib.closing(Archive(Path("out.h5"))) as archive:
        assert not archive.contents.reruns
    assert hpcdelay.open_results("out.h5").rows() == hpcdelay.run("job.toml", "fresh.h5").rows()
    assert cli(*RUN)[0] == 0
    assert_same_bits("fresh.h5", "out.h5")
