"""Splitting against what direct simulation would need for the same error."""

import time
from pathlib import Path
from tempfile import TemporaryDirectory

import hpcdelay
from benchmarks.measuring import show, spread, verdict

POINT = {"size": 4, "tau": 1, "sigma": 1, "high": 36, "low": 7}


def against_direct(rounds: int) -> None:
    exact, gains, rows = hpcdelay.exact("feedback", POINT).row["residence"], [], []
    for first in range(0, 8 * rounds, 8):
        # The low well has the fewer events in a unit of time, so this rate flatters direct simulation.
        low = hpcdelay.load_model("feedback").to_toml().replace('"25 * size"', '"7 * size"')
        with TemporaryDirectory() as folder:
            Path(folder, "low.toml").write_text(low)
            hpcdelay.simulate(Path(folder, "low.toml"), POINT, until=1, runs=32)
            began = time.process_time()
            hpcdelay.simulate(Path(folder, "low.toml"), POINT, until=5e4, points=2, runs=32)
            direct_rate = 32 * 5e4 / (time.process_time() - began)
            # Another value of an unused digit makes another point, so that each round pays for its own pilot.
            sweep = {
                "model": "feedback",
                "parameters": POINT | {"high": 36 - first * 1e-9},
                "method": "splitting",
            }
            began = time.process_time()
            with hpcdelay.run({"precision": 0.05, "sweep": sweep}, Path(folder, "out.h5"), progress=False) as results:
                spent, row = time.process_time() - began, results.rows()[0]
        error = row["residence_se"] / row["residence"]
        needed = exact / error**2 / direct_rate
        gains.append(needed / spent)
        score = (row["residence"] - exact) / row["residence_se"]
        rows.append([f"{spent:.1f}", f"{error:.1%}", f"{direct_rate:.3g}", f"{needed:.2g}", verdict(score)])
    show(
        [
            "Splitting, CPU s",
            "Error",
            "Direct, time/s",
            "Direct would need, CPU s",
            "Against the exact figure",
        ],
        rows,
    )
    print(f"\nSplitting needs less CPU by {spread(gains)}")
