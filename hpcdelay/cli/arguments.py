"""The parser of the command line. It imports nothing heavy, so that --help answers at once."""

import argparse

from hpcdelay.cli.options import jobs, models, results
from hpcdelay.version import VERSION

_EXIT_STATUS = "exit status: 0 done; 2 bad input; 75 stopped in good order with work left; 1 anything else"


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="hpcdelay",
        description="Exact simulation of stochastic gene networks with delay.",
        epilog=_EXIT_STATUS,
    )
    parser.add_argument("--version", action="version", version=f"hpcdelay {VERSION}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    for group in (jobs, results, models):
        group.add_commands(commands)
    return parser
