"""`fbc stress`."""

import functools
import textwrap
from typing import Annotated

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
    Seed,
    Tasks,
    Wrapper,
    assignments,
    chosen_tasks,
)
from fbc_cli.output import print_json, print_table, progress, results_only, warn


def command(
    tasks: Tasks = None,
    controller: Controllers = None,
    policy: Policies = None,
    normalization: Normalization = None,
    wrapper: Wrapper = None,
    fault: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="This size for a fault, in place of its ordinary one."),
    ] = None,
    split: Annotated[str, typer.Option(metavar="S", help="train, validation, test or shift.")] = "test",
    episodes: Annotated[
        int | None, typer.Option(min=1, max=100_000, metavar="N", help="Per fault; 32 by default.")
    ] = None,
    seed: Seed = 0,
    plant: PlantFile = None,
    cost: Cost = None,
    irradiance: Irradiance = None,
    irradiance_column: IrradianceColumn = None,
    jobs: Jobs = 1,
    out: Out = DEFAULT_OUT,
    json: Json = False,
) -> None:
    """Run controllers under each fault in turn, and on a single loop find their gain and delay margins.

    Example: fbc stress BoilerServo --controller pid --controller ppo
    """
    from fbc_cli.pages.report import write_stress_report
    from leaderboards.robustness.stress import EPISODES, Stress, faulty_tasks, stress_entry
    from leaderboards.running.selection import entries
    from leaderboards.scoring import summary
    from tuning.workers import run_jobs

    sizes = assignments("--fault", fault)
    chosen = chosen_tasks(
        tasks, plant, split=split, cost=cost, irradiance=irradiance, irradiance_column=irradiance_column
    )
    run = functools.partial(stress_entry, sizes=sizes, episodes=episodes or EPISODES, seed=seed)
    with results_only(), progress("stress tests") as advance:
        field = entries(chosen, controller or [], policy or [], normalization or [], wrapper)
        for entry in field:  # A bad fault is refused before anything runs.
            if not faulty_tasks(entry.task, sizes):
                warn(f"no fault applies to {entry.task.id}, which declares no actuator or sensor; see docs/faults.md")
        results, failures = {entry.task: list[Stress]() for entry in field}, []
        advance(0, len(field))
        try:
            for done, (entry, (tested, failed)) in enumerate(run_jobs(run, field, jobs=min(jobs, len(field))), 1):
                results[entry.task] = tested
                failures += [{"task": entry.task.id, "controller": name, "error": why} for name, why in failed.items()]
                advance(done, len(field))
        except KeyboardInterrupt as interrupt:
            warn(f"interrupted while {str(interrupt) or 'the workers ran'}")
            raise
    failed_lines = [f"{each['task']}: {each['controller']} failed: {each['error']}" for each in failures]
    report = write_stress_report(out / "stress.html", results, failed_lines)
    for line in failed_lines:
        warn(line)
    if json:
        rows = [vars(each) for tested in results.values() for each in tested]
        print_json({"results": rows, "failures": failures, "report": report})
        return
    for task, tested in results.items():
        if tested:
            print(f"{task.id}: {summary.stress_caption(task, tested)}")
            print_table(**vars(summary.stress_table(task, tested)))
            print()
    print(f"{textwrap.fill(summary.STRESS_LEGEND, 110)}\nReport: {report}")
