"""`fbc collect`."""

from pathlib import Path
from typing import Annotated

import typer

from fbc_cli.options import (
    Cost,
    Faults,
    Irradiance,
    IrradianceColumn,
    Json,
    Normalization,
    PlantFile,
    Randomize,
    Scenario,
    Seed,
    TaskName,
    Wrapper,
    chosen_task,
)
from fbc_cli.output import print_json, progress, results_only


def command(
    task: TaskName,
    controller: Annotated[
        str, typer.Argument(metavar="CONTROLLER", help="A name, a settings file, an actor, FILE.py:NAME or an SB3 zip.")
    ],
    episodes: Annotated[int, typer.Option(min=1, max=100_000, metavar="N", help="How many to write.")] = 100,
    noise: Annotated[
        float, typer.Option(metavar="S", help="The deviation of Gaussian noise on the actions, which span -1 to 1.")
    ] = 0.0,
    split: Annotated[str, typer.Option(metavar="S", help="The split to draw the episodes from.")] = "train",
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
    out: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Holds the data sets; by default Minari's own folder.")
    ] = None,
    json: Json = False,
) -> None:
    """Write a controller's episodes as a Minari data set, for offline RL.

    Example: fbc collect BoilerServo pid --episodes 1000 --noise 0.05
    """
    from baselines.dataset import collect
    from fbc_envs.user_code import guarded
    from leaderboards.running.selection import single

    with results_only(), progress("collecting") as advance:
        changes = {"scenario": scenario, "cost": cost, "irradiance": irradiance, "irradiance_column": irradiance_column}
        chosen = chosen_task(task, plant, split=split, faults=faults, randomize=randomize, **changes)
        method = single(controller, chosen, normalization or (), wrapper)
        with guarded(f"{controller} failed"):
            made = collect(method.policies()[0], Path(controller).name, chosen, episodes, seed, noise, out, advance)
    if json:
        print_json({**made._asdict(), "task": chosen.id, "controller": controller, "episodes": episodes})
        return
    print(f"{controller} on {chosen.id}: {episodes:,} episodes, {made.steps:,} steps, {made.trips:,} trips")
    print(f"Mean {chosen.cost_name} {made.cost:.6g} {chosen.cost_unit}\nData set: {made.path}")
    load = f"MinariDataset({str(made.path / 'data')!r})" if out else f"load_dataset({made.dataset!r})"
    print(f"Load it with minari.{load}")
