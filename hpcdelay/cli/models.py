"""The commands that take a model. Each imports only what it needs."""

from argparse import Namespace
from dataclasses import replace

import numpy as np

from hpcdelay.cli.printing import print_rows, remark, write_new
from hpcdelay.common.errors import InputError
from hpcdelay.common.grids import grid_times
from hpcdelay.common.tables import rows_from
from hpcdelay.model.definition import Definition
from hpcdelay.model.document import scope_of
from hpcdelay.model.fields import Field
from hpcdelay.model.loading import builtin_names, load
from hpcdelay.model.parser import normalise
from hpcdelay.model.point import Point, make_point

_PLOTTED_RUNS = 5


def _model(arguments: Namespace) -> Definition:
    model = load(arguments.model, system_size=arguments.system_size)
    for warning in model.warnings:
        remark(f"warning: {warning}")
    return model


def _point(arguments: Namespace) -> Point:
    for setting in arguments.set:
        if "=" not in setting:
            raise InputError(f"--set {setting}: write it as NAME=VALUE")
    return make_point(_model(arguments), dict(setting.split("=", 1) for setting in arguments.set))


def list_command(arguments: Namespace) -> None:
    print_rows([{"model": name, "description": load(name).description} for name in builtin_names()], arguments.format)


def show_command(arguments: Namespace) -> None:
    from hpcdelay.model.description import describe

    point = _point(arguments)
    print(describe(point))
    if not point.model.regions:
        from hpcdelay.theory.regions import suggest_regions

        try:
            regions = suggest_regions(point)
        except InputError as error:
            print(f"\nIt has no regions, and none can be suggested: {error}")
        else:
            print("\nIt has no regions. These lie half way from the saddle to each well:")
            print(f'  regions = {{ H = "{regions["H"]}", L = "{regions["L"]}" }}')


def convert_command(arguments: Namespace) -> None:
    if arguments.set:
        point = _point(arguments)
        parameters = point.model.document["parameters"] | point.settings
        model = replace(point.model, document=point.model.document | {"parameters": parameters})
    else:
        model = _model(arguments)
    if arguments.output:
        write_new(arguments.output, model.to_toml())
    else:
        print(model.to_toml(), end="")


def _with_outputs(point: Point, formulas: list[str]) -> Point:
    model = point.model
    outputs = dict(model.outputs)
    for formula in formulas:
        field = Field(formula, "simulate", "--output")
        if formula.endswith(".h5"):
            field.fail("this option prints a formula; name a results file with -o")
        if normalise(formula) not in model.species:  # those are printed anyway
            outputs[normalise(field.text())] = scope_of(model).output(field)
    return make_point(
        replace(model, outputs=outputs, document=model.document | {"outputs": list(outputs)}), point.settings
    )


def simulate_command(arguments: Namespace) -> None:
    from hpcdelay.batch import ensembles
    from hpcdelay.batch.launchers import launched_as
    from hpcdelay.studies.time_course.course import runs_table

    point, plot = _point(arguments), arguments.plot
    point = _with_outputs(point, arguments.formulas) if arguments.formulas else point
    if plot and (plot.suffix.lower() not in (".png", ".pdf", ".svg") or not plot.parent.is_dir()):
        raise InputError(f"--plot {plot}: name a .png, .pdf or .svg file in a folder that exists")
    given = Field(
        {key: getattr(arguments, key) for key in ("until", "points", "runs", "seed", "max_events")},
        "simulate",
    )
    # A file always keeps the runs for a plot, or asking for one later would start it again.
    kept = ensembles.EVERY_RUN if arguments.trajectories else _PLOTTED_RUNS * bool(plot or arguments.results)
    order = ensembles.read_order(point, given, kept)
    result = ensembles.simulate(order, arguments.ranks, arguments.stop, arguments.results)
    if launched_as()[1]:
        return
    columns = ensembles.summary_columns(point.columns, result.times, result.mean, result.sd)
    if arguments.trajectories:
        own = {"run": np.repeat(np.arange(order.runs), order.points), "time": np.tile(result.times, order.runs)}
        columns = runs_table(own, point.columns, len(point.model.species), result.counts)
    print_rows(rows_from(columns), arguments.format)
    if plot:
        from hpcdelay.report.ensemble import draw_ensemble

        draw_ensemble(point, result.times, result.mean, result.sd, result.counts[:_PLOTTED_RUNS], plot)


def exact_command(arguments: Namespace) -> None:
    point = _point(arguments)
    from hpcdelay.theory import master, tables

    solution = master.solve_master_equation(point, arguments.max_states)
    if arguments.distribution:
        print_rows(rows_from(tables.distribution_columns(point, solution)), arguments.format)
    else:
        print_rows([tables.exact_row(point, solution)], arguments.format)


def stability_command(arguments: Namespace) -> None:
    point = _point(arguments)
    from hpcdelay.theory import tables, trajectory

    if arguments.until:
        times = grid_times(arguments.until, Field(arguments.points, "stability", "points").count(2, 10**6))
        rows = rows_from(tables.trajectory_columns(point, times, trajectory.deterministic_trajectory(point, times)))
    elif not (rows := tables.stability_rows(point)):
        remark(f"no isolated fixed point was found{point.accumulation_hint}")
    print_rows(rows, arguments.format)
