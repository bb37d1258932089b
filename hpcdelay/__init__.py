"""Exact simulation of stochastic gene networks with delay. Only these names are public: see docs/python.md."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hpcdelay.version import VERSION as __version__

if TYPE_CHECKING:
    from hpcdelay.api.models import Model, load_model
    from hpcdelay.api.results import PointResults, Results, open_results
    from hpcdelay.api.running import Ensemble, run, simulate
    from hpcdelay.api.theory import ExactSolution, deterministic, exact, stability
    from hpcdelay.common.errors import HpcdelayError, InputError, ModelWarning, RunError, StoppedError
    from hpcdelay.theory.reduced import ReducedModel, toggle_parameters

__all__ = [
    "Ensemble",
    "ExactSolution",
    "HpcdelayError",
    "InputError",
    "Model",
    "ModelWarning",
    "PointResults",
    "ReducedModel",
    "Results",
    "RunError",
    "StoppedError",
    "__version__",
    "deterministic",
    "exact",
    "load_model",
    "open_results",
    "run",
    "simulate",
    "stability",
    "toggle_parameters",
]

_HOMES = ("common.errors", "api.models", "api.results", "api.running", "theory.reduced", "api.theory")


def __getattr__(name: str) -> Any:
    """Names load on first use, so that the command line starts at once."""
    for home in _HOMES if name in __all__ else ():
        if hasattr(module := import_module(f"{__name__}.{home}"), name):
            return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
