"""`fbc run`."""

import io
from typing import Annotated

import typer

from fbc_cli.options import (
    DEFAULT_OUT,
    Cost,
    Faults,
    Irradiance,
    IrradianceColumn,
    Json,
    Normalization,
    Out,
    PlantFile,
    Randomize,
    Scenario,
    Seed,
    TaskName,
    Wrapper,
    chosen_task,
)
from fbc_cli.output import print_json, print_text, results_only, write_csv


def command(
    task: TaskName,
    controller: Annotated[
        str, typer.Argument(metavar="CONTROLLER", help="A name, a settings file, an actor, FILE.py:NAME or an SB3 zip.")
    ],
    split: Annotated[str, typer.Option(metavar="S", help="The split to draw the episode from.")] = "validation",
    seed: Seed = 0,
    scenario: Scenario = None,
    plant: PlantFile = None,
    cost: Cost = None,
    faults: Faults = None,
    randomize: Randomize = None,
    irradiance: Irradiance = None,
    irradiance_column: IrradianceColumn = None,
    normalization: Normalization = None,
    wrapper: Wrapper = None,
    out: Out = DEFAULT_OUT,
    json: Json = False,
) -> None:
    """Run one episode, and write its plot and its signals as CSV.

    Example: fbc run BoilerServo imc-pid --scenario paper
    """
    import numpy as np

    from fbc_envs.errors import InputError
    from fbc_envs.files import write_file
    from fbc_envs.registry import short_name
    from leaderboards.report.episode import trajectories
    from leaderboards.report.page import Section, write_page
    from leaderboards.report.sentences import NOT_COMPARABLE
    from leaderboards.running.measure import run_method
    from leaderboards.running.selection import single
    from leaderboards.scoring.records import file_name

    conditions = {"faults": faults, "irradiance": irradiance, "irradiance_column": irradiance_column}
    chosen = chosen_task(task, plant, split=split, scenario=scenario, cost=cost, randomize=randomize, **conditions)
    with results_only():
        method = single(controller, chosen, normalization or (), wrapper)
        try:
            ((record, episode),) = run_method(method, [chosen], 1, seed)
        except (Exception, SystemExit) as error:
            if method.kind != "user":
                raise
            raise InputError(f"{controller} failed: {type(error).__name__}: {error}") from error
    stem, text, lasted = (
        out / f"{short_name(chosen.id)}-{file_name(controller)}",
        io.StringIO(),
        ~np.isnan(episode["cost"]),
    )
    write_csv(text, {name: values[lasted] for name, values in episode.items()})
    facts = {
        "cost": record.cost[0][0],
        "travel": record.travel[0],
        "violations": record.violations[0],
        "trips": record.trips[0],
    }
    summary = (
        f"{chosen.cost_name} {facts['cost']:.6g} {chosen.cost_unit}, travel {facts['travel']:.3g} ranges, "
        f"{facts['violations']:g} s in violation, {'tripped' if facts['trips'] else 'no trip'}"
    ) + ("" if record.comparable else f". {NOT_COMPARABLE}")
    title = f"{controller} on {chosen.id}"
    figure = trajectories(chosen, {controller: episode}, f"{scenario or split}, seed {seed}")
    files = {
        "csv": write_file(f"{stem}.csv", text.getvalue()),
        "plot": write_page(
            f"{stem}.html", title, [Section("One episode", [*filter(None, [chosen.warning]), summary, figure])]
        ),
    }
    if json:
        print_json(
            {
                "task": chosen.id,
                "controller": controller,
                "split": split,
                "seed": seed,
                **facts,
                "comparable": record.comparable,
                **files,
            }
        )
    else:
        print_text(f"{title}: {summary}")
        print(f"Plot: {files['plot']}\nSignals: {files['csv']}")
