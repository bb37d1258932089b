import argparse
import os
import platform
import re
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from benchmarks import cells, costs, kinds, networks, peers, rare, scaling, speed

SUITES = {
    "speed": speed.against_c,
    "peers": peers.against_peers,
    "networks": networks.against_c,
    "costs": costs.of_features,
    "kinds": kinds.against_switching,
    "cells": cells.of_living_cells,
    "startup": costs.of_starting,
    "ranks": scaling.with_ranks,
    "tasks": scaling.with_tasks,
    "rank0": scaling.of_rank_0,
    "splitting": rare.against_direct,
}

parser = argparse.ArgumentParser(prog="python -m benchmarks", description="Run nothing else meanwhile.")
parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"any of {', '.join(SUITES)}; all by default")
parser.add_argument("--rounds", type=int, default=3, help="the contestants take turns this many times")
arguments = parser.parse_args()
if unknown := set(arguments.suites) - set(SUITES):
    parser.error(f"no such suite: {', '.join(unknown)}")

cpu = Path("/proc/cpuinfo")
model = re.search(r"model name\s*: (.*)", cpu.read_text()) if cpu.exists() else None
print(f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores. Figures are median (least to most).")
for name in arguments.suites or SUITES:
    print(f"\n## {name}\n", flush=True)
    SUITES[name](arguments.rounds)
