"""Arguments and options that several subcommands share."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from fbc_envs.task import Task

DEFAULT_OUT = Path("fbc-results")

TaskName = Annotated[str, typer.Argument(metavar="TASK", help="A task, such as BoilerServo; `fbc list` shows them.")]
Tasks = Annotated[list[str] | None, typer.Argument(metavar="[TASK]...", help="Some tasks; by default all.")]
Normalization = Annotated[
    list[Path] | None, typer.Option(metavar="FILE", help="The VecNormalize file of an SB3 zip; it runs code too.")
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]
Out = Annotated[Path, typer.Option(metavar="FOLDER", help="Where files are written.")]
Seed = Annotated[int, typer.Option(min=0, max=2**63 - 1, metavar="K", help="The same seed gives the same result.")]
PlantFile = Annotated[
    Path | None, typer.Option("--plant", metavar="FILE", help="A plant file from `fbc fit`, for the boiler tasks.")
]
Scenario = Annotated[str | None, typer.Option(metavar="NAME", help="A fixed scenario, such as paper.")]
Cost = Annotated[str | None, typer.Option(metavar="ise|iae", help="The cost of a single-loop task; ise by default.")]
Jobs = Annotated[int, typer.Option(min=1, max=256, metavar="N", help="Worker processes.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run the work on this Dask cluster.")]


def chosen_task(name: str, plant: Path | None = None, **arguments: Any) -> "Task":
    """The task that the arguments name; those that are None keep their defaults."""
    from fbc_envs.registry import make_task

    given = {key: value for key, value in arguments.items() if value is not None}
    return make_task(name, plant=str(plant.resolve()) if plant else None, **given)


def chosen_tasks(names: Sequence[str] | None, plant: Path | None = None, **arguments: Any) -> "list[Task]":
    """The named tasks, or else all that take these arguments."""
    from fbc_envs.errors import InputError
    from fbc_envs.registry import full_id, task_ids

    if names:
        return [chosen_task(task_id, plant, **arguments) for task_id in dict.fromkeys(map(full_id, names))]
    tasks, refusals = [], []
    for task_id in task_ids():
        try:
            if plant is None or chosen_task(task_id).plant.name == "boiler":
                tasks.append(chosen_task(task_id, plant, **arguments))
        except InputError as refusal:
            refusals.append(refusal)
    if not tasks:
        raise refusals[0]
    return tasks


def assignments(option: str, texts: Sequence[str] | None) -> dict[str, float]:
    """Repeated `NAME=VALUE` options as numbers by name."""
    from fbc_envs.errors import InputError

    values = {}
    for text in texts or ():
        name, _, value = text.partition("=")
        try:
            values[name.strip()] = float(value)
        except ValueError:
            raise InputError(f"{option} takes NAME=NUMBER, with a decimal point, not {text!r}") from None
    return values
