"""The command that checks a cluster."""

import functools
from argparse import Namespace
from pathlib import Path

from hpcdelay.batch.doctor.findings import Finding, Verdict
from hpcdelay.batch.doctor.folder import check_folder
from hpcdelay.batch.doctor.launcher import check_launcher
from hpcdelay.batch.doctor.processors import check_bits, check_cache, check_cores
from hpcdelay.batch.local_ranks import on_ranks
from hpcdelay.batch.stopping import StopRequest
from hpcdelay.batch.world import World
from hpcdelay.cli.printing import print_rows
from hpcdelay.common.errors import RunError
from hpcdelay.common.phrases import counted


def doctor_command(arguments: Namespace) -> None:
    findings = on_ranks(functools.partial(_examine, arguments.output), arguments.ranks, arguments.stop)
    print_rows([{name: str(value) for name, value in item._asdict().items()} for item in findings], arguments.format)
    if problems := sum(finding.verdict == Verdict.PROBLEM for finding in findings):
        raise RunError(f"{counted(problems, 'problem')} found")


def _examine(output: Path, world: World, _: StopRequest) -> list[Finding]:
    findings = [finding for check in (check_launcher, check_cores, check_cache, check_bits) for finding in check(world)]
    findings += check_folder(world, output)
    return world.from_root(lambda: findings)
