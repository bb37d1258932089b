"""Runs that stop at a precision."""

import pytest

from tests.harness import assert_standard
from tests.helpers import row_of, run


@pytest.mark.verification
@pytest.mark.parametrize("points", [40, 400])
def test_stopping_at_a_precision_brings_no_bias(points):
    rows = run(
        {"model": "feedback", "parameters": {"sigma": list(range(points))}, "seeds": 2, "precision": 0.04}
    ).rows()
    assert all(row["residence_se"] <= 0.04 * row["residence"] for row in rows)
    assert len({row["transitions"] // 600 for row in rows}) > 1  # they did not all stop at one rung
    assert_standard([(row["residence"] - 214.122) / row["residence_se"] for row in rows])


def test_the_cap_on_effort_is_kept_and_reported():
    row = row_of("feedback", {}, seeds=1, transitions=100, precision=0.001, max_doublings=2)
    assert 400 <= row["transitions"] < 800
    assert "raise 'max_doublings'" in row["warnings"][0]
