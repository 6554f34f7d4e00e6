"""`fbc tune`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fbc_cli.options import (
    DEFAULT_OUT,
    Cost,
    Faults,
    Irradiance,
    IrradianceColumn,
    Jobs,
    Json,
    Out,
    PlantFile,
    Randomize,
    Scenario,
    Scheduler,
    Seed,
    TaskName,
    assignments,
    chosen_task,
)
from fbc_cli.output import print_json, print_table, print_text, progress, results_only, warn

if TYPE_CHECKING:
    import optuna

    from baselines.settings_file import SettingsFile
    from fbc_envs.task import Task


def command(
    task: TaskName,
    controller: Annotated[
        str, typer.Argument(metavar="CONTROLLER", help="A controller, a learner, or FILE.py:CLASS, which runs code.")
    ],
    trials: Annotated[
        int | None, typer.Option(metavar="N", help="The study's total: by default 100 or more, and 20 for a learner.")
    ] = None,
    episodes: Annotated[int | None, typer.Option(metavar="N", help="Train episodes per trial; by default 256.")] = None,
    steps: Annotated[int | None, typer.Option(metavar="N", help="A learner's training steps per trial.")] = None,
    sampler: Annotated[str, typer.Option(metavar="S", help="tpe, cmaes, gp, qmc, random, or FILE.py:NAME.")] = "tpe",
    polish: Annotated[int, typer.Option(metavar="N", help="Give the last N trials to a local optimiser.")] = 0,
    objective: Annotated[str, typer.Option(metavar="mean|cvar", help="cvar is the worst tenth's mean.")] = "mean",
    max_overshoot: Annotated[
        float | None, typer.Option(metavar="SHARE", help="A limit on overshoot: 0.05 is 5 % of the step.")
    ] = None,
    max_violations: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="A limit on the time in violation, per episode.")
    ] = None,
    max_travel: Annotated[
        float | None, typer.Option(metavar="RANGES", help="A limit on the actuators' travel, per episode.")
    ] = None,
    max_sensitivity: Annotated[
        float | None, typer.Option(metavar="MS", help="A limit on a linear controller's peak sensitivity, such as 2.")
    ] = None,
    pareto: Annotated[bool, typer.Option("--pareto", help="Find the front of cost against actuator travel.")] = False,
    start: Annotated[list[str] | None, typer.Option(metavar="N=V", help="A setting of the first trial.")] = None,
    storage: Annotated[
        str | None, typer.Option(metavar="FILE|URL", help="A journal file or a database; by default under --out.")
    ] = None,
    study: Annotated[str | None, typer.Option(metavar="NAME", help="By default, the task and the controller.")] = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    seed: Seed = 0,
    plant: PlantFile = None,
    scenario: Scenario = None,
    cost: Cost = None,
    fault: Faults = None,
    randomize: Randomize = None,
    irradiance: Irradiance = None,
    irradiance_column: IrradianceColumn = None,
    out: Out = DEFAULT_OUT,
    json: Json = False,
) -> None:
    """Tune a controller or a learner with Optuna. The same command goes on after an interruption.

    Example: fbc tune BoilerServo pid --trials 200 --jobs 2
    """
    from baselines.registry import LEARNERS
    from fbc_envs.errors import InputError

    sky: dict[str, Any] = {"irradiance": irradiance, "irradiance_column": irradiance_column}
    with results_only():
        chosen = chosen_task(task, plant, scenario=scenario, cost=cost, faults=fault, randomize=randomize, **sky)
    first = assignments("--start", start)
    goal = _given(episodes=episodes, max_overshoot=max_overshoot, max_violations=max_violations)
    goal |= _given(max_travel=max_travel, max_sensitivity=max_sensitivity)
    how = _given(
        trials=trials, sampler=sampler, seed=seed, study=study, storage=storage, jobs=jobs, scheduler=scheduler
    )
    learner = controller in LEARNERS
    if learner and (goal or polish or pareto or objective != "mean"):
        raise InputError("--episodes, --polish, --objective, --pareto and the limits are not for a learner's study")
    if steps is not None and not learner:
        raise InputError(f"--steps is for the learners: {', '.join(LEARNERS)}")
    with results_only(), progress(f"tuning {controller}") as advance:
        how.update(out=out, on_progress=advance)
        if learner:
            settings = None
            found, result = _learner(chosen, controller, {"steps": steps, "start": first}, how)
        else:
            goal.update(statistic=objective, pareto=pareto, start=first)
            found, result, settings = _controller(chosen, controller, goal, {**how, "polish": polish})
        result.update(task=chosen.id, controller=controller, study=found.study_name, comparable=chosen.standard)
        result.update(_write_files(out, found, chosen, result, settings))
    for warning in result["warnings"]:
        warn(warning)
    if json:
        print_json(result)
    else:
        _print(chosen, result)


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _controller(
    task: "Task", name: str, goal: dict[str, Any], how: dict[str, Any]
) -> "tuple[optuna.Study, dict[str, Any], SettingsFile]":
    from tuning.studies.objective import Objective
    from tuning.studies.study import tune

    tuned = tune(Objective(task, name, **goal), **how)
    keys = ("params", "trials", "score", "feasible", "front", "warnings", "storage", "peak_sensitivity")
    result = {
        **{key: getattr(tuned, key) for key in keys},
        "train_cost": tuned.train.cost,
        "validation_cost": tuned.validation.cost,
        "train": tuned.train._asdict(),
        "validation": tuned.validation._asdict(),
    }
    return tuned.study, result, tuned.settings_file


def _learner(
    task: "Task", algo: str, goal: dict[str, Any], how: dict[str, Any]
) -> "tuple[optuna.Study, dict[str, Any]]":
    from tuning.learning.learner_study import LearnerObjective, tune_learner

    tuned = tune_learner(LearnerObjective(task, algo, **goal), **how)
    return tuned.study, {**vars(tuned)}


def _summary(task: "Task", result: dict[str, Any]) -> list[str]:
    pruned = f" ({result['pruned']} pruned)" if "pruned" in result else ""
    settings = ", ".join(f"{name}={value:.6g}" for name, value in result["params"].items())
    caveat = "" if task.standard else ", not comparable with the leaderboard"
    return [
        f"{result['controller']} on {task.id}, best of {result['trials']} trials{pruned}: {settings}",
        f"Score {result['score']:.3f}: its cost over that of {task.reference}, on validation episodes{caveat}",
    ]


def _tables(task: "Task", result: dict[str, Any]) -> list[tuple[list[str], list[list[str]]]]:
    cost = f"{task.cost_name}, {task.cost_unit}"
    measures = {split: result.get(split, {"cost": result[f"{split}_cost"]}) for split in ("train", "validation")}
    labels = {"cost": cost, "travel": "travel", "violations": "violations, s", "overshoot": "overshoot"}
    labels["sensitivity"] = "peak sensitivity"
    if measures["train"].get("value") != result["train_cost"]:
        labels["value"] = "CVaR"
    keys = [key for key in labels if measures["train"].get(key) is not None]
    rows = [[split, *(f"{each[key]:.6g}" for key in keys)] for split, each in measures.items()]
    tables = [(["episodes", *(labels[key] for key in keys)], rows)]
    if result.get("front"):
        points = ((each["trial"], each["cost"], each["travel"], *each["params"].values()) for each in result["front"])
        tables.append((["trial", cost, "travel", *result["params"]], [[f"{x:.6g}" for x in row] for row in points]))
    return tables


def _write_files(
    out: Path, study: "optuna.Study", task: "Task", result: dict[str, Any], settings: "SettingsFile | None"
) -> dict[str, Any]:
    """Write the settings and the page, and give their paths. What another study left under their names is kept."""
    from fbc_cli.pages.study import figures
    from fbc_envs.files import holds, set_aside
    from leaderboards.report.page import Section, write_page
    from leaderboards.scoring.table import Table
    from tuning.studies.study import file_stem

    page, file = (out / f"{file_stem(study.study_name)}.{suffix}" for suffix in ("html", "json"))
    begun = min(trial.datetime_complete for trial in study.get_trials(deepcopy=False) if trial.datetime_complete)
    mark = f"The first trial ended at {begun.isoformat(' ')}."
    written: dict[str, Any] = {"kept": [] if holds(page, mark.encode()) else set_aside(file, page)}
    if settings:
        written["settings_file"] = settings.write(file)
    tables = [Table(header, rows) for header, rows in _tables(task, result)]
    sections = [Section("Result", [*_summary(task, result), *tables, *result["warnings"], mark])]
    drawn = figures(study, f"{task.cost_name}, {task.cost_unit}")
    sections += [Section(heading, [figure]) for heading, figure in drawn.items()]
    return {**written, "report": write_page(page, f"Study {study.study_name}", sections)}


def _print(task: "Task", result: dict[str, Any]) -> None:
    for sentence in _summary(task, result):
        print_text(sentence)
    for header, rows in _tables(task, result):
        print_table(header, rows)
    print(f"Study {result['study']} in {result['storage']}")
    if "settings_file" in result:
        print(f"Settings: {result['settings_file']}")
    print(f"Report: {result['report']}")
    if result["kept"]:
        print(f"Another study's files are kept as {' and '.join(map(str, result['kept']))}")
