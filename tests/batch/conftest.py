import pytest

from tests.batch.sandbox import sandbox
from tests.helpers import wait_for


@pytest.fixture(scope="module")
def _sandbox():
    with sandbox() as run:
        yield run


@pytest.fixture
def slurm(_sandbox):
    """Runs a command in the sandbox. No job outlives its test."""
    yield _sandbox
    _sandbox("scancel", "--user=root")
    wait_for(lambda: not _sandbox("squeue", "-h"))
