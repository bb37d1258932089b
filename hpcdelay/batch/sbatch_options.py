"""The options of sbatch: which a user gave, which the environment adds, and which suit a later job."""

import os
import re
from collections.abc import Collection, Sequence

from hpcdelay.common.errors import InputError

FIRST_SLOT_ONLY = ("dependency", "begin", "hold", "wait")
OF_PARALLEL_JOBS = (
    *("nodes", "ntasks", "ntasks-per-core", "ntasks-per-gpu", "ntasks-per-node", "ntasks-per-socket", "nodelist"),
    *("nodefile", "distribution", "contiguous", "spread-job", "switches", "exclusive", "mincpus", "signal", "gpus"),
)
_REFUSED = {
    "array": "every element would run the same job into the same file; for more at once, raise --ntasks",
    "wrap": "hpcdelay writes the script",
}
_MEMORY = ("mem", "mem-per-cpu", "mem-per-gpu")  # sbatch takes only one of them
_SHORT = {
    "A": "account",
    "a": "array",
    "b": "begin",
    "C": "constraint",
    "d": "dependency",
    "F": "nodefile",
    "G": "gpus",
    "H": "hold",
    "J": "job-name",
    "M": "clusters",
    "m": "distribution",
    "N": "nodes",
    "n": "ntasks",
    "p": "partition",
    "q": "qos",
    "t": "time",
    "W": "wait",
    "w": "nodelist",
}
# From INPUT ENVIRONMENT VARIABLES in sbatch(1).
_WITH_VALUES = (
    *("account", "acctg-freq", "batch", "clusters", "constraint", "container", "core-spec", "cpus-per-gpu"),
    *("delay-boot", "distribution", "error", "export", "gpu-bind", "gpu-freq", "gpus", "gpus-per-node"),
    *("gpus-per-task", "gres", "gres-flags", "hint", "input", "job-name", "mem-bind", "mem-per-cpu", "mem-per-gpu"),
    *("network", "open-mode", "output", "partition", "power", "profile", "qos", "reservation", "signal"),
    *("thread-spec", "threads-per-core", "wait-all-nodes", "wckey"),
)
_FLAGS = (
    *("exclusive", "get-user-env", "ignore-pbs", "no-kill", "no-requeue", "overcommit", "requeue", "spread-job"),
    *("use-min-nodes", "wait"),
)
_VARIABLES = {
    "SLURM_CLUSTERS": "clusters",
    "SLURM_HINT": "hint",
    **{"SBATCH_" + name.upper().replace("-", "_"): name for name in (*_WITH_VALUES, *_FLAGS)},
    "SBATCH_ARRAY_INX": "array",
    "SBATCH_MEM_PER_NODE": "mem",
    "SBATCH_REQ_SWITCH": "switches",
    "SBATCH_TIMELIMIT": "time",
}
_KNOWN = {*_VARIABLES.values(), *_SHORT.values(), *OF_PARALLEL_JOBS, *_REFUSED, "time-min", "deadline"}


def name_of(option: str) -> str:
    """The long name. sbatch also takes a letter, or any start of a name that fits only one."""
    if not option.startswith("--"):
        return _SHORT.get(option[1:2], option[:2])
    written = re.split(r"[= ]", option[2:])[0]
    fitting = [name for name in _KNOWN if name.startswith(written)]
    return fitting[0] if len(fitting) == 1 else written


def value_of(name: str, options: Sequence[str]) -> str | None:
    """The last one counts."""
    values = [re.sub(r"^(--[\w-]+|-\w)[= ]?", "", option) for option in options if name_of(option) == name]
    return values[-1] if values else None


def without(names: Collection[str], options: Sequence[str]) -> list[str]:
    return [option for option in options if name_of(option) not in names]


def _setting(option: str) -> str:
    name = name_of(option)
    return "mem" if name in _MEMORY else name.removeprefix("no-")


def _from_environment() -> dict[str, str]:
    """By variable."""
    options = {}
    for variable, name in _VARIABLES.items():
        value = os.environ.get(variable)
        if value is None:
            continue
        if name in _FLAGS and (value.lower() in ("", "yes") or (value.isdigit() and int(value))):
            options[variable] = f"--{name}"
        elif value and (name not in _FLAGS or (name == "exclusive" and value.isalpha() and value != "no")):
            options[variable] = f"--{name}={value}"
    return options


def with_environment(given: Sequence[str]) -> list[str]:
    """sbatch lets its variables override a script. Here they only fill gaps, and do so alike in every slot."""
    taken = set(map(_setting, given))
    options = [*(option for option in _from_environment().values() if _setting(option) not in taken), *given]
    for name, reason in _REFUSED.items():
        if name in map(name_of, options):
            raise InputError(f"--{name} cannot be used, as an option or through the environment: {reason}")
    return options


def overriding_variables(options: Sequence[str]) -> list[str]:
    """Those that would change these options if they were left to sbatch."""
    return [variable for variable, option in _from_environment().items() if option not in options]


def unknown_variables() -> list[str]:
    return [name for name in os.environ if name.startswith("SBATCH_") and name not in _VARIABLES]


def directive(option: str) -> str:
    """sbatch reads these lines itself. It knows double quotes, and a backslash before any character."""
    if not option.startswith("-") or not option.isprintable():
        raise InputError(f"{option!r} cannot be an option of sbatch: write it on one line, as --name=value")
    name, value = re.fullmatch(r"(--?[\w-]*[= ]?)(.*)", option).groups()  # type: ignore[union-attr]
    if name.startswith("--") and name_of(option) in FIRST_SLOT_ONLY:  # in full, so that the script can find it
        name = f"--{name_of(option)}{'=' if value else ''}"
    if not re.fullmatch(r"[\w@%+=:,./-]*", value):
        value = '"' + re.sub(r'(["\\])', r"\\\1", value) + '"'
    return f"#SBATCH {name}{value}"
