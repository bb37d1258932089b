"""The figures of a switch, which a simulation estimates and the master equation gives exactly."""

RESIDENCES = ("residence", "residence_H", "residence_L")
FAILURES = ("fail_H", "fail_L")
OCCUPANCIES = ("occupancy_H", "occupancy_I", "occupancy_L")
FIGURES = (*RESIDENCES, *FAILURES, *OCCUPANCIES)

ROW_COLUMNS = (
    *("method", "regions", "transitions", "time"),
    *(f"{name}{suffix}" for name in (*FIGURES, "ratio") for suffix in ("", "_se")),
)
"""A parameter with one of these names gets a prefix, in simulated and exact rows alike."""
