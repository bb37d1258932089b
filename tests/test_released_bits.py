"""The bits that this version of the engine gives. A change to any of them must raise that version."""

import hashlib
import json
from pathlib import Path

import pytest

import hpcdelay
from tests.helpers import ROOT, bits_of, run

PINNED = json.loads((ROOT / "tests" / "data" / "pinned-bits.json").read_text())
EVERYTHING = str(ROOT / "tests" / "data" / "everything.toml")
SWEEPS = {
    "rings, paths and a trace": {
        "model": "feedback",
        "parameters": {"tau": 0.5},
        "paths": 5,
        "failures": True,
        "trace": {"until": 20, "points": 11},
    },
    "sorted queues": {"model": "feedback", "parameters": {"tau": 0.5, "sigma": 0.5}},
    "heaps and events": {"model": EVERYTHING},
}


def sha(data):
    return hashlib.sha256(data).hexdigest()[:16]


def digests(path):
    """A checkpoint's own layout is private, so it is held to its meaning by resuming it, and not here."""
    return {
        name: sha(json.dumps(item, sort_keys=True).encode() if isinstance(item, dict) else item[2])
        for name, item in bits_of(path).items()
        if not name.endswith("state")
    }


@pytest.mark.parametrize("name", SWEEPS)
def test_a_run_gives_its_pinned_bits(name):
    run(SWEEPS[name], seeds=1, transitions=100).close()
    assert digests(Path("out.h5")) == PINNED[name]


def test_an_ensemble_gives_its_pinned_bits():
    ensemble = hpcdelay.simulate(EVERYTHING, until=6, points=4, runs=100, seed=3)
    assert [sha(array.tobytes()) for array in (ensemble.counts, ensemble.mean, ensemble.sd)] == PINNED["ensemble"]
