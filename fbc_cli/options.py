"""Arguments and options that several subcommands share."""

import glob
import os
import re
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from fbc_cli.output import results_only

if TYPE_CHECKING:
    from fbc_envs.task import Task

DEFAULT_OUT = Path("fbc-results")
Value = TypeVar("Value")

TaskName = Annotated[
    str, typer.Argument(metavar="TASK", help="One from `fbc list`, or FILE.py:Class, which runs code.")
]
Tasks = Annotated[list[str] | None, typer.Argument(metavar="[TASK]...", help="Some tasks; by default all.")]
Normalization = Annotated[
    list[Path] | None,
    typer.Option(metavar="FILE", help="The VecNormalize file of an SB3 zip, which runs code too; or `none`."),
]
Controllers = Annotated[
    list[str] | None, typer.Option("--controller", metavar="C", help="Only this shipped controller or settings file.")
]
Policies = Annotated[
    list[str] | None,
    typer.Option(
        "--policy",
        metavar="[NAME=]P",
        help="Yours too: FILE.py:NAME, an SB3 zip or an RL Zoo folder, which run code; or an actor (.npz). "
        "A repeated NAME, or a pattern such as 'runs/*.zip', gives the training seeds of one row.",
    ),
]
Wrapper = Annotated[
    str | None,
    typer.Option(
        metavar="FILE.py:NAME", help="A function that wraps an environment as it was for a policy's training."
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]
Out = Annotated[Path, typer.Option(metavar="FOLDER", help="Where files are written.")]
Seed = Annotated[int, typer.Option(min=0, max=2**63 - 1, metavar="K", help="The same seed gives the same result.")]
PlantFile = Annotated[
    Path | None, typer.Option("--plant", metavar="FILE", help="A plant file from `fbc fit`, for the boiler tasks.")
]
Scenario = Annotated[str | None, typer.Option(metavar="NAME", help="A fixed scenario, such as paper.")]
Cost = Annotated[str | None, typer.Option(metavar="ise|iae", help="The cost of a single-loop task; ise by default.")]
Faults = Annotated[
    list[str] | None,
    typer.Option(
        "--fault", metavar="NAME=VALUE", help="A worn actuator or instrument: stiction=0.02, or a range, as delay=0:3."
    ),
]
Randomize = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME=LOW:HIGH", help="Draw a parameter of the true plant per episode; no controller is told."
    ),
]
Irradiance = Annotated[
    Path | None, typer.Option(metavar="LOG", help="Replay this measured sunlight, on the solar tasks with clouds.")
]
IrradianceColumn = Annotated[str | None, typer.Option(metavar="C", help="Its column in W/m², by name or number.")]
Jobs = Annotated[int, typer.Option(min=1, max=256, metavar="N", help="Worker processes.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run the work on this Dask cluster.")]


def _keywords(
    plant: Path | None,
    faults: Sequence[str] | None = None,
    irradiance: Path | None = None,
    irradiance_column: str | None = None,
    randomize: Sequence[str] | None = None,
    **others: Any,
) -> dict[str, Any]:
    """A task's keywords from the options; those that are None keep their defaults."""
    given = {
        "plant": str(plant.resolve()) if plant else None,
        "faults": ranges("--fault", faults) or None,
        "randomize": ranges("--randomize", randomize) or None,
        "irradiance": _sunlight(irradiance, irradiance_column),
        **others,
    }
    return {key: value for key, value in given.items() if value is not None}


def _sunlight(path: Path | None, column: str | None) -> tuple[Any, Any] | None:
    from fbc_envs.errors import InputError, InputWarning

    if path is None:
        if column is not None:
            raise InputError("--irradiance-column names a column of the log that --irradiance gives")
        return None
    from fbc_logs.reading import read_log

    try:
        log = read_log(path, irradiance_column=column).distinct()
    except InputError as error:
        if not re.search(r"--(?!irradiance)[a-z]", str(error)):
            raise
        raise InputError(
            f"{error}\n--irradiance has none of the reading options of `fbc fit`: "
            "save the record as a UTF-8 CSV file with ISO time stamps and decimal points"
        ) from None
    for text in log.warnings:
        warnings.warn(f"{path}: {text}", InputWarning, stacklevel=2)
    return log.time, log.signals["irradiance_column"].values


def _announced(task: "Task") -> "Task":
    """The task, after any warning that its plant file carries."""
    from fbc_envs.errors import InputWarning

    if task.warning:
        warnings.warn(task.warning, InputWarning, stacklevel=2)
    return task


def chosen_task(name: str, plant: Path | None = None, **options: Any) -> "Task":
    """The task that the options name. `faults`, `randomize` and the irradiance are as the user typed them."""
    (task,) = chosen_tasks([name], plant, **options)
    return task


def chosen_tasks(names: Sequence[str] | None, plant: Path | None = None, **options: Any) -> "list[Task]":
    """The named tasks, or else all that take these options."""
    from fbc_envs.errors import InputError
    from fbc_envs.registry import make_task, named_ids, task_ids

    keywords = _keywords(plant, **options)
    if names:
        with results_only():  # A user's file may print.
            return [_announced(make_task(task_id, **keywords)) for task_id in named_ids(names)]
    tasks, refusals = [], []
    for task_id in task_ids():
        try:
            plain = make_task(task_id)
            if (plant is None or plain.takes_plant_file) and (
                "irradiance" not in keywords or "irradiance" in plain.keywords
            ):
                tasks.append(_announced(make_task(task_id, **keywords)))
        except InputError as refusal:
            refusals.append(refusal)
    if not tasks:
        raise refusals[0] if refusals else InputError("no task takes both --plant and --irradiance")
    return tasks


def policy_rows(texts: Sequence[str] | None) -> list[str | tuple[str, list[str]]]:
    """Each `--policy` as a spec, or as a row's name with the specs of its seeds. A file that exists is never split."""
    from fbc_envs.errors import InputError

    plain, named = [], dict[str, list[str]]()
    for text in texts or ():
        name, equals, spec = text.partition("=")
        if not equals or _names_a_file(text) or _matches(text):
            name, spec = "", text
        elif not (name.strip() and spec):
            raise InputError(f"--policy takes NAME=SPEC with both parts, or a SPEC alone, not {text!r}")
        is_pattern = not _names_a_file(spec) and bool(re.search(r"[*?[]", spec))
        if not (specs := _matches(spec) if is_pattern else [spec]):
            raise InputError(f"no file matches --policy {spec}")
        if not (name or is_pattern):
            plain.append(spec)
            continue
        seeds = named.setdefault(name.strip() or spec, [])
        if twice := set(seeds) & set(specs):
            raise InputError(f"--policy gives {min(twice)} twice in one row, and each seed counts once")
        seeds += specs
    return [*plain, *named.items()]


def _file_and_object(spec: str) -> tuple[str, str]:
    file, colon, name = spec.rpartition(".py:")
    return (f"{file}.py", f":{name}") if colon else (spec, "")


def _names_a_file(spec: str) -> bool:
    return os.path.lexists(_file_and_object(spec)[0])


def _matches(pattern: str) -> list[str]:
    files, name = _file_and_object(pattern)
    return [path + name for path in sorted(glob.glob(files))]  # noqa: PTH207, since Path.glob takes no absolute pattern


def assignments(option: str, texts: Sequence[str] | None) -> dict[str, float]:
    """Repeated `NAME=VALUE` options as numbers by name."""
    return _by_name(option, texts, float, "NAME=NUMBER")


def ranges(option: str, texts: Sequence[str] | None) -> dict[str, float | tuple[float, float]]:
    """Repeated `NAME=VALUE` or `NAME=LOW:HIGH` options as numbers or pairs by name."""

    def read(text: str) -> float | tuple[float, float]:
        low, colon, high = text.partition(":")
        return (float(low), float(high)) if colon else float(low)

    return _by_name(option, texts, read, "NAME=NUMBER or NAME=LOW:HIGH")


def _by_name(option: str, texts: Sequence[str] | None, read: Callable[[str], Value], form: str) -> dict[str, Value]:
    from fbc_envs.errors import InputError

    values = {}
    for text in texts or ():
        name, _, value = text.partition("=")
        if name.strip() in values:
            raise InputError(f"{option} gives {name.strip()} twice")
        try:
            values[name.strip()] = read(value)
        except ValueError:
            raise InputError(f"{option} takes {form}, with a decimal point, not {text!r}") from None
    return values
