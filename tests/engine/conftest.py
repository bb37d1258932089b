import pytest

from hpcdelay.engine import steppers


@pytest.fixture(params=["dense", pytest.param("sparse", marks=pytest.mark.verification)])
def either_stepper(request, monkeypatch):
    """Runs a test of small networks once with each, in this process."""
    if request.param == "sparse":
        monkeypatch.setattr(steppers, "MOST_DENSE_EFFECTS", -1)
        monkeypatch.setattr(steppers, "MOST_DENSE_EFFECTS_FOR_FEW", -1)
