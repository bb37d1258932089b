"""The entry point: it turns errors into messages and exit statuses."""

import contextlib
import io
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from importlib import import_module

from hpcdelay.batch.launch import Launch
from hpcdelay.batch.stopping import StopRequest, on_signals
from hpcdelay.cli.arguments import make_parser
from hpcdelay.cli.ranks import muted, take_role
from hpcdelay.common.errors import DamageWarning, HpcdelayError, InputError, StoppedError

_MODULES = {
    "doctor": "doctor",
    **dict.fromkeys(["init", "run", "submit"], "jobs"),
    **dict.fromkeys(["status", "analyze", "report", "merge"], "results"),
    **dict.fromkeys(["simulate", "exact", "stability", "list", "show", "convert"], "models"),
}


def main(argv: Sequence[str] | None = None) -> int:
    """Of ranks that work together only rank 0 speaks and has a status: some launchers kill all when one fails."""
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(name, "1")  # each rank has one core
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="surrogateescape")  # whatever a batch job's locale is
    words = list(sys.argv[1:] if argv is None else argv)
    parsed = None
    with muted(), contextlib.suppress(SystemExit):  # it is not yet known who is to speak
        parsed = _parse(words)
    stop = StopRequest(getattr(parsed, "time_limit", None))
    with contextlib.ExitStack() as role:
        if parsed and parsed.command == "run" and not parsed.dry_run:
            role.enter_context(on_signals(stop.make))  # a signal must not kill a run while it is still loading
        try:
            acts, launch = take_role(words, parsed, stop, role)
        except HpcdelayError as error:
            return _complain(error)
        if not acts:
            return 0
        arguments = parsed or _parse(words)
        arguments.stop = stop
        if not (launch and launch.rank):
            return _carry_out(arguments, launch)
        with muted(), contextlib.suppress(Exception):  # rank 0 has been told
            _carry_out(arguments, launch)
        return 0


def _parse(words: Sequence[str]) -> Namespace:
    parser = make_parser()
    arguments, others = parser.parse_known_args(words)
    if others and arguments.command != "submit":
        parser.error(f"unrecognized arguments: {' '.join(others)}")
    arguments.others = others
    return arguments


def _carry_out(arguments: Namespace, launch: Launch | None) -> int:
    try:
        with launch.together() if launch else contextlib.nullcontext(), warnings.catch_warnings():
            warnings.simplefilter("always", DamageWarning)
            warnings.showwarning = lambda message, *_, **__: print(f"hpcdelay: warning: {message}", file=sys.stderr)
            module = import_module(f"hpcdelay.cli.{_MODULES[arguments.command]}")
            getattr(module, f"{arguments.command}_command")(arguments)
            sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python complains again as it exits
        return 1
    except (HpcdelayError, OSError, MemoryError, KeyboardInterrupt) as error:
        return _complain(error)
    return 0


def _complain(error: BaseException) -> int:
    kind = "" if isinstance(error, StoppedError) else "error: "
    print(f"hpcdelay: {kind}{str(error) or type(error).__name__}", file=sys.stderr)
    return 2 if isinstance(error, InputError) else 75 if isinstance(error, StoppedError) else 1
