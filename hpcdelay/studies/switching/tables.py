"""The long tables of a switching study, by name."""

from collections.abc import Callable

from hpcdelay.common.tables import Arrays
from hpcdelay.store.archive import Archive
from hpcdelay.studies.switching import distributions
from hpcdelay.studies.switching.observations import Observations

TABLES: dict[str, Callable[[Archive, str], Arrays]] = {
    "distribution": lambda archive, key: distributions.stationary(Observations(archive, key)),
    "interfaces": lambda archive, key: distributions.interfaces(Observations(archive, key)),
}
