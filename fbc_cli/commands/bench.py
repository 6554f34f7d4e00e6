"""`fbc bench`."""

import os
import shutil
import sys
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fbc_cli.options import DEFAULT_OUT, Cost, Json, Normalization, Out, PlantFile, Scenario, Seed, Tasks, chosen_tasks
from fbc_cli.output import print_json, print_table, progress, results_only, warn

if TYPE_CHECKING:
    from leaderboards.ranking import Ranking

DEFAULT_EPISODES = 50
DEFAULT_JOBS = 2  # Each process needs about 250 MB.
FULL_TABLE_WIDTH = 150


def command(
    tasks: Tasks = None,
    controller: Annotated[
        list[str] | None, typer.Option(metavar="C", help="Only this controller or settings file, and the reference.")
    ] = None,
    policy: Annotated[
        list[str] | None,
        typer.Option(metavar="P", help="Yours too: FILE.py:NAME or an SB3 zip, which run code, or an actor (.npz)."),
    ] = None,
    normalization: Normalization = None,
    split: Annotated[str, typer.Option(metavar="S", help="train, validation, test or shift.")] = "test",
    episodes: Annotated[int, typer.Option(min=1, max=100_000, metavar="N", help="Per task.")] = DEFAULT_EPISODES,
    seed: Seed = 0,
    plant: PlantFile = None,
    scenario: Scenario = None,
    cost: Cost = None,
    check: Annotated[bool, typer.Option("--check", help="Verify the committed leaderboard instead.")] = False,
    jobs: Annotated[
        int | None,
        typer.Option(min=1, max=256, metavar="N", help="Processes; by default 2 for all that ships, and otherwise 1."),
    ] = None,
    out: Out = DEFAULT_OUT,
    json: Json = False,
) -> None:
    """Run the controllers now, rank them, and write the records and an HTML report.

    Example: fbc bench BoilerServo --controller pid --controller ppo --episodes 100
    """
    chosen = chosen_tasks(tasks, plant, split=split, scenario=scenario, cost=cost)
    if jobs is None:
        jobs = 1 if tasks or controller or policy or plant else min(os.cpu_count() or 1, DEFAULT_JOBS)
    if check:
        _check([task.id for task in chosen], controller or [], jobs, json)
        return
    from fbc_cli.pages.report import write_report
    from leaderboards.contest import run_contests
    from leaderboards.lineup import entries
    from leaderboards.ranking import rank

    contests = []
    with results_only(), progress("benchmark") as advance:
        field = entries(chosen, controller or [], policy or [], normalization or [])
        for contest in run_contests(field, episodes, seed, jobs, advance):
            contests.append(contest)
            for record in contest.records:
                record.write(out / "results")
    contests.sort(key=lambda contest: [task.id for task in chosen].index(contest.task.id))
    rankings = [rank(contest.task, contest.records) for contest in contests]
    report = write_report(out / "report.html", contests, rankings)
    failures = [
        {"task": contest.task.id, "controller": name, "error": why}
        for contest in contests
        for name, why in contest.failures.items()
    ]
    for failure in failures:
        warn(f"{failure['task']}: {failure['controller']} failed {failure['error']}")
    if json:
        results = [vars(row) for ranking in rankings for row in ranking.rows]
        optima = {each.task.id: each.optimum for each in rankings if each.optimum}
        print_json({"results": results, "episodes": episodes, "optima": optima, "failures": failures, "report": report})
    else:
        _print(rankings, report)


def _print(rankings: "list[Ranking]", report: Path) -> None:
    from leaderboards import summary

    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else FULL_TABLE_WIDTH
    for ranking in rankings:
        print(textwrap.fill(f"{ranking.task.id}: {summary.caption(ranking)}", width))
        print_table(**vars(summary.task_table(ranking, brief=width < FULL_TABLE_WIDTH)))
        print(textwrap.fill(summary.outcome(ranking), width, break_on_hyphens=False), end="\n\n")
    print(textwrap.fill(summary.LEGEND, width))
    print(f"Report: {report}")


def _check(task_ids: list[str], only: list[str], jobs: int, json: bool) -> None:
    from leaderboards.checking import check

    with progress("check") as advance:
        count, problems = check(task_ids, only, jobs=jobs, on_progress=advance)
    if json:
        print_json({"checked": count, "mismatches": problems})
    else:
        print("\n".join([*problems, f"{count} records run again, {len(problems)} mismatches"]))
    if problems:
        raise typer.Exit(1)
