"""`fbc stress`."""

import contextlib
import functools
import sys
from typing import TYPE_CHECKING, Annotated

import typer

from fbc_cli.options import (
    DEFAULT_OUT,
    Controllers,
    Cost,
    Irradiance,
    IrradianceColumn,
    Jobs,
    Json,
    Normalization,
    Out,
    PlantFile,
    Policies,
    Randomize,
    Seed,
    Tasks,
    Wrapper,
    chosen_tasks,
    policy_rows,
    ranges,
)
from fbc_cli.output import clear_progress, print_json, print_table, print_text, progress, results_only, warn

if TYPE_CHECKING:
    from fbc_envs.task import Task
    from leaderboards.robustness.stress import Stress


def command(
    tasks: Tasks = None,
    controller: Controllers = None,
    policy: Policies = None,
    normalization: Normalization = None,
    wrapper: Wrapper = None,
    fault: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="This size or LOW:HIGH for a fault, in place of its ordinary one."),
    ] = None,
    split: Annotated[str, typer.Option(metavar="S", help="train, validation, test or shift.")] = "test",
    episodes: Annotated[
        int | None, typer.Option(min=1, max=100_000, metavar="N", help="Per fault; 32 by default.")
    ] = None,
    seed: Seed = 0,
    plant: PlantFile = None,
    cost: Cost = None,
    randomize: Randomize = None,
    irradiance: Irradiance = None,
    irradiance_column: IrradianceColumn = None,
    jobs: Jobs = 1,
    out: Out = DEFAULT_OUT,
    json: Json = False,
) -> None:
    """Run controllers under each fault in turn, and on a single loop find their gain and delay margins.

    Example: fbc stress BoilerServo --controller pid --controller ppo
    """
    from leaderboards.report import tables
    from leaderboards.report.benchmark_page import write_stress_report
    from leaderboards.robustness.stress import EPISODES, Stress, faulty_tasks
    from leaderboards.running.keeping import require_writable
    from leaderboards.running.selection import select
    from leaderboards.running.stress_run import stress_task
    from tuning.workers import run_jobs

    sizes, screen, failures = ranges("--fault", fault), sys.stdout, list[dict[str, str]]()
    conditions = {"randomize": randomize, "irradiance": irradiance, "irradiance_column": irradiance_column}
    chosen = chosen_tasks(tasks, plant, split=split, cost=cost, **conditions)
    with results_only():
        selections = select(chosen, controller or [], policy_rows(policy), normalization or [], wrapper)
    results = {each.task: list[Stress]() for each in selections}
    for task in results:  # A bad fault is refused before anything runs.
        if not faulty_tasks(task, sizes):
            warn(f"no fault applies to {task.id}, which declares no actuator or sensor; see docs/faults.md")
    require_writable(out)
    run = functools.partial(stress_task, sizes=sizes, episodes=episodes or EPISODES, seed=seed, out=out)
    try:
        with results_only(), progress("stress tests") as advance:
            advance(0, len(results))
            for done, (each, (tested, failed)) in enumerate(run_jobs(run, selections, jobs=min(jobs, len(results))), 1):
                results[each.task] = tested
                for name, why in failed.items():
                    failures.append({"task": each.task.id, "controller": name, "error": why})
                    warn(f"{each.task.id}: {name} failed: {why}")
                if tested and not json:
                    with contextlib.redirect_stdout(screen):
                        _print_task(each.task, tested)
                advance(done, len(results))
    except KeyboardInterrupt as interrupt:
        warn(f"interrupted while {str(interrupt) or 'the workers ran'}; the finished tests are in {out / 'stress'}")
        raise
    lines = [f"{each['task']}: {each['controller']} failed: {each['error']}" for each in failures]
    report = write_stress_report(out / "stress.html", results, lines)
    if json:
        rows = [vars(each) for tested in results.values() for each in tested]
        print_json({"results": rows, "failures": failures, "report": report})
    else:
        print_text(tables.STRESS_LEGEND)
        print(f"Report: {report}")


def _print_task(task: "Task", tested: "list[Stress]") -> None:
    from leaderboards.report import sentences, tables

    clear_progress()
    print_text(f"{task.id}: {sentences.stress_caption(task, tested)}")
    print()
    print_table(**vars(tables.stress_table(task, tested)))
    print(flush=True)
