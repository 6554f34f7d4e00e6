"""`fbc bench`."""

import itertools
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
    out: Out = DEFAULT_OUT,
    json: Json = False,
) -> None:
    """Run the controllers now, rank them, and write the records and an HTML report.

    Example: fbc bench BoilerServo --controller pid --controller ppo --episodes 100
    """
    chosen = chosen_tasks(tasks, plant, split=split, scenario=scenario, cost=cost)
    if check:
        _check([task.id for task in chosen], controller or [], json)
        return
    from leaderboards.entries import entries
    from leaderboards.ranking import rank
    from leaderboards.report import write_report
    from leaderboards.running import run_contest

    contests = []
    with results_only(), progress("benchmark") as advance:
        field = entries(chosen, controller or [], policy or [], normalization or [])
        done, total = itertools.count(1), sum(len(contenders) for _, contenders in field)
        for task, contenders in field:
            contests.append(run_contest(task, contenders, episodes, seed, lambda: advance(next(done), total)))
            for record in contests[-1].records:
                record.write(out / "results")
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
    from leaderboards import tables

    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else FULL_TABLE_WIDTH
    for ranking in rankings:
        print(textwrap.fill(f"{ranking.task.id}: {tables.caption(ranking)}", width))
        print_table(**vars(tables.task_table(ranking, brief=width < FULL_TABLE_WIDTH)))
        print(textwrap.fill(tables.outcome(ranking), width, break_on_hyphens=False), end="\n\n")
    print(textwrap.fill(tables.LEGEND, width))
    print(f"Report: {report}")


def _check(task_ids: list[str], only: list[str], json: bool) -> None:
    from leaderboards.checking import check

    with progress("check") as advance:
        count, problems = check(task_ids, only, on_progress=advance)
    if json:
        print_json({"checked": count, "mismatches": problems})
    else:
        print("\n".join([*problems, f"{count} records run again, {len(problems)} mismatches"]))
    if problems:
        raise typer.Exit(1)
