import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

# Kernels are kept between test runs, but apart from the user's own.
os.environ["HPCDELAY_CACHE"] = str(Path(__file__).parents[1] / ".pytest_cache" / "kernels")
os.environ["OPENBLAS_NUM_THREADS"] = "1"
# Or each of the many processes that the tests start would compile the whole package again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
# numba makes millions of objects, and by default a tenth of the time goes on looking among them for garbage.
gc.set_threshold(100_000)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")
pytest.register_assert_rewrite("tests.helpers", "tests.harness")


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cli(capsys):
    """Runs a command in this process. Returns its status, output and errors."""
    from hpcdelay.cli.main import main

    def call(*arguments):
        capsys.readouterr()
        try:
            status = main(list(map(str, arguments)))
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return call
