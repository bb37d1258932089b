"""The entry point: it turns errors into messages and exit statuses."""

import contextlib
import io
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from hpcdelay.batch.launchers import launched_as
from hpcdelay.batch.stopping import StopRequest, on_signals
from hpcdelay.cli.arguments import make_parser
from hpcdelay.common.errors import DamageWarning, HpcdelayError, InputError, StoppedError

_MODULES = {
    **dict.fromkeys(["init", "run", "submit"], "jobs"),
    **dict.fromkeys(["status", "analyze", "report", "merge"], "results"),
    **dict.fromkeys(["simulate", "exact", "stability", "list", "show", "convert"], "models"),
}


def main(argv: Sequence[str] | None = None) -> int:
    """Only rank 0 speaks and has a status, since some launchers kill all ranks at the first that fails."""
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(name, "1")  # each rank has one core
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="surrogateescape")  # whatever a batch job's locale is
    if launched_as()[1] == 0:
        return _main(argv)
    with (
        contextlib.suppress(SystemExit),
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.redirect_stderr(io.StringIO()),
    ):
        _main(argv)
    return 0


def _main(argv: Sequence[str] | None) -> int:
    parser = make_parser()
    arguments, others = parser.parse_known_args(argv)
    if others and arguments.command != "submit":
        parser.error(f"unrecognized arguments: {' '.join(others)}")
    if launched_as()[1] and arguments.command not in ("run", "simulate"):
        return 0
    arguments.others, arguments.stop = others, StopRequest(getattr(arguments, "time_limit", None))
    # A signal must not kill a run while it is still loading.
    catching = on_signals(arguments.stop.make) if arguments.command == "run" and not arguments.dry_run else None
    try:
        with catching or contextlib.nullcontext(), warnings.catch_warnings():
            warnings.simplefilter("always", DamageWarning)
            warnings.showwarning = lambda message, *_, **__: print(f"hpcdelay: warning: {message}", file=sys.stderr)
            getattr(import_module(f"hpcdelay.cli.{_MODULES[arguments.command]}"), f"{arguments.command}_command")(
                arguments
            )
            sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python complains again as it exits
        return 1
    except (HpcdelayError, OSError, MemoryError, KeyboardInterrupt) as error:
        kind = "" if isinstance(error, StoppedError) else "error: "
        print(f"hpcdelay: {kind}{str(error) or type(error).__name__}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 75 if isinstance(error, StoppedError) else 1
    return 0
