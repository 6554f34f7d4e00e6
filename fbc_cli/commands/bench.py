"""`fbc bench`."""

import contextlib
import os
import shutil
import sys
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fbc_cli.options import (
    DEFAULT_OUT,
    Controllers,
    Cost,
    Faults,
    Irradiance,
    IrradianceColumn,
    Json,
    Normalization,
    PlantFile,
    Policies,
    Scenario,
    Seed,
    Tasks,
    Wrapper,
    chosen_tasks,
)
from fbc_cli.output import print_json, print_table, progress, results_only, warn

if TYPE_CHECKING:
    from leaderboards.running.run import Contest
    from leaderboards.running.selection import Entry
    from leaderboards.scoring.ranking import Ranking

DEFAULT_EPISODES = 50
DEFAULT_JOBS = 2  # Each process needs about 250 MB.
FULL_TABLE_WIDTH = 170


def command(
    tasks: Tasks = None,
    controller: Controllers = None,
    policy: Policies = None,
    normalization: Normalization = None,
    wrapper: Wrapper = None,
    split: Annotated[
        str | None, typer.Option(metavar="S", help="train, validation, test (the default) or shift.")
    ] = None,
    episodes: Annotated[
        int | None, typer.Option(min=1, max=100_000, metavar="N", help=f"Per task; {DEFAULT_EPISODES} by default.")
    ] = None,
    seed: Seed = 0,
    plant: PlantFile = None,
    scenario: Scenario = None,
    cost: Cost = None,
    faults: Faults = None,
    irradiance: Irradiance = None,
    irradiance_column: IrradianceColumn = None,
    check: Annotated[bool, typer.Option("--check", help="Verify the committed leaderboard instead.")] = False,
    jobs: Annotated[
        int | None,
        typer.Option(min=1, max=256, metavar="N", help="Processes; by default 2 for all that ships, and otherwise 1."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Where files are written; with --check, a campaign's folder.")
    ] = None,
    json: Json = False,
) -> None:
    """Run the controllers now beside the reference, rank them, and write the records and an HTML report.

    Example: fbc bench BoilerServo --controller pid --controller ppo --episodes 100
    """
    if jobs is None:
        jobs = 1 if tasks or controller or policy or plant else min(os.cpu_count() or 1, DEFAULT_JOBS)
    changes: dict[str, Any] = {"plant": plant, "scenario": scenario, "cost": cost, "faults": faults}
    changes |= {"irradiance": irradiance, "irradiance_column": irradiance_column}
    if check:
        idle = {"policy": policy, "normalization": normalization, "wrapper": wrapper, "seed": seed, **changes}
        for name in filter(idle.get, idle):
            option = name.removesuffix("s").replace("_", "-")
            warn(f"--{option} has no effect with --check, which runs the leaderboard's own records again")
        _check(tasks, controller or [], split, episodes, out, jobs, json)
        return
    from fbc_cli.pages.report import write_report
    from leaderboards.running.selection import entries

    chosen, out = chosen_tasks(tasks, split=split or "test", **changes), out or DEFAULT_OUT
    episodes = episodes or DEFAULT_EPISODES
    try:
        with results_only():
            field = entries(chosen, controller or [], policy or [], normalization or [], wrapper)
    except KeyboardInterrupt:
        warn(f"interrupted while loading {', '.join([*(controller or []), *(policy or [])]) or 'the controllers'}")
        raise
    contests, rankings = _run(field, episodes, seed, jobs, out, quiet=json)
    report = write_report(out / "report.html", contests, rankings)
    if json:
        print_json(
            {
                "results": [vars(row) for ranking in rankings for row in ranking.rows],
                "verdicts": [vars(ranking.verdict) for ranking in rankings if ranking.verdict],
                "episodes": episodes,
                "optima": {each.task.id: each.yardstick.cost for each in rankings if each.yardstick},
                "failures": [
                    {"task": contest.task.id, "controller": name, "error": why}
                    for contest in contests
                    for name, why in contest.failures.items()
                ],
                "report": report,
            }
        )
    else:
        _print_verdicts(rankings, report)


def _run(
    field: "list[Entry]", episodes: int, seed: int, jobs: int, out: Path, quiet: bool
) -> "tuple[list[Contest], list[Ranking]]":
    """Each task's contest and ranking, in the order of `field`. A task is printed as soon as it is ready."""
    from leaderboards.board import Board
    from leaderboards.running.run import Interrupted, run_contests
    from leaderboards.scoring.ranking import rank

    ready, screen = {}, sys.stdout

    def tell(contest: "Contest") -> None:
        task = contest.task
        if contest.earlier:
            warn(f"{task.id}: the records of an unlike run were moved to {contest.earlier}")
        for name, why in contest.failures.items():
            warn(f"{task.id}: {name} failed {why}")
        if any(record.controller == task.reference for record in contest.records):
            ranking = rank(task, contest.records, Board.read(task.id) if task.standard else None)
            ready[task.id] = contest, ranking
            if not quiet:
                with contextlib.redirect_stdout(screen):
                    _print_task(ranking)

    try:
        with results_only(), progress("benchmark") as advance:
            for contest in run_contests(field, episodes, seed, jobs, out, advance):
                tell(contest)
    except Interrupted as interrupt:
        for contest in interrupt.contests:
            tell(contest)
            warn(f"interrupted while {contest.running} ran on {contest.task.id}")
        warn(f"the records of the finished rows are in {out / 'results'}")
        raise
    return [ready[entry.task.id][0] for entry in field], [ready[entry.task.id][1] for entry in field]


def _width() -> int:
    return shutil.get_terminal_size().columns if sys.stdout.isatty() else FULL_TABLE_WIDTH


def _print_text(text: str) -> None:
    print(textwrap.fill(text, _width(), break_on_hyphens=False), flush=True)


def _print_task(ranking: "Ranking") -> None:
    from leaderboards.scoring import summary

    if sys.stderr.isatty():
        print("\r\033[K", end="", file=sys.stderr, flush=True)  # The progress bar gives up its line.
    _print_text(f"{ranking.task.id}: {summary.caption(ranking)}")
    print_table(**vars(summary.task_table(ranking, brief=_width() < FULL_TABLE_WIDTH)))
    _print_text(summary.outcome(ranking))
    print(flush=True)


def _print_verdicts(rankings: "list[Ranking]", report: Path) -> None:
    from leaderboards.scoring import summary

    _print_text(summary.LEGEND)
    print(f"Report: {report}")
    if verdicts := summary.verdict_table(rankings, summary.BRIEF_VERDICT if _width() < 130 else ()):
        print()
        _print_text(summary.VERDICT_LEGEND)
        print_table(**vars(verdicts))


def _check(
    tasks: list[str] | None,
    only: list[str],
    split: str | None,
    episodes: int | None,
    out: Path | None,
    jobs: int,
    json: bool,
) -> None:
    from fbc_envs.tasks import TASKS
    from leaderboards.campaign.checking import check
    from leaderboards.campaign.stages import Campaign

    task_ids, where = [task.id for task in chosen_tasks(tasks or list(TASKS))], {}
    if out is not None:
        campaign = Campaign(out.resolve())
        if campaign.results.is_dir():
            where = {"folder": campaign.results, "root": campaign.shipped}
        else:
            warn(f"--out has no effect: {out} holds no leaderboard, so the committed one is checked")
    with progress("check") as advance:
        count, problems = check(task_ids, only, jobs=jobs, on_progress=advance, split=split, episodes=episodes, **where)
    if json:
        print_json({"checked": count, "mismatches": problems})
    else:
        part = f" on their first {episodes} episodes" if episodes else ""
        print("\n".join([*problems, f"{count} records run again{part}, {len(problems)} mismatches"]))
    if problems:
        raise typer.Exit(1)
