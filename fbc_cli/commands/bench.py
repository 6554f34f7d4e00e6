"""`fbc bench`."""

import contextlib
import os
import sys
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
    Randomize,
    Scenario,
    Seed,
    Tasks,
    Wrapper,
    chosen_tasks,
    policy_rows,
)
from fbc_cli.output import clear_progress, print_json, print_table, print_text, progress, results_only, warn

if TYPE_CHECKING:
    from leaderboards.running.run import Plan, TaskRun
    from leaderboards.running.selection import Selection
    from leaderboards.scoring.ranking import Ranking

DEFAULT_JOBS = 2  # Each process needs about 250 MB.


def command(
    tasks: Tasks = None,
    controller: Controllers = None,
    policy: Policies = None,
    published: Annotated[
        bool, typer.Option("--published", help="Take the shipped rows from the leaderboard, and run only yours.")
    ] = False,
    normalization: Normalization = None,
    wrapper: Wrapper = None,
    split: Annotated[
        str | None, typer.Option(metavar="S", help="train, validation, test (the default) or shift.")
    ] = None,
    episodes: Annotated[
        int | None,
        typer.Option(min=1, max=100_000, metavar="N", help="Per task; 50 by default, and with --published all it has."),
    ] = None,
    seed: Seed = 0,
    plant: PlantFile = None,
    scenario: Scenario = None,
    cost: Cost = None,
    faults: Faults = None,
    randomize: Randomize = None,
    irradiance: Irradiance = None,
    irradiance_column: IrradianceColumn = None,
    details: Annotated[bool, typer.Option("--details", help="Print every figure of each row.")] = False,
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
    """Rank controllers, shipped and your own, and write the records, a LaTeX table and an HTML report.

    Example: fbc bench BoilerServo --published --policy mine=agent.py:policy
    """
    if jobs is None:
        jobs = 1 if tasks or controller or policy or plant or published else min(os.cpu_count() or 1, DEFAULT_JOBS)
    changes: dict[str, Any] = {"plant": plant, "scenario": scenario, "cost": cost, "faults": faults}
    changes |= {"randomize": randomize, "irradiance": irradiance, "irradiance_column": irradiance_column}
    if check:
        idle = {"policy": policy, "normalization": normalization, "wrapper": wrapper, "seed": seed, **changes}
        idle |= {"published": published, "details": details}
        for name in filter(idle.get, idle):
            option = name.replace("faults", "fault").replace("_", "-")
            warn(f"--{option} has no effect with --check, which runs the leaderboard's own records again")
        _check(tasks, controller or [], split, episodes, out, jobs, json)
        return
    from fbc_envs.files import write_file
    from leaderboards import Benchmark
    from leaderboards.board import published_board
    from leaderboards.running.keeping import require_writable
    from leaderboards.running.run import Plan
    from leaderboards.running.selection import select

    chosen, out = chosen_tasks(tasks, split=split or "test", **changes), out or DEFAULT_OUT
    try:
        with results_only():
            selections = select(chosen, controller or [], policy_rows(policy), normalization or [], wrapper)
    except KeyboardInterrupt:
        warn(f"interrupted while loading {', '.join([*(controller or []), *(policy or [])]) or 'the controllers'}")
        raise
    if published and not any(published_board(each.task).records for each in selections):
        warn("--published has no effect: a changed task or one of your own has no published records, so all rows run")
    require_writable(out)
    runs = _run(selections, Plan(episodes, seed, published, out), jobs, None if json else details)
    benchmark = Benchmark(runs)
    with results_only():
        files = {"report": benchmark.report(out / "report.html")}
    files["table"] = write_file(out / "table.tex", benchmark.to_latex())
    if json:
        print_json(benchmark.to_dict() | files)
    else:
        _print_summary([run.ranking for run in runs], details)
        print(f"Report: {files['report']}")


def _run(selections: "list[Selection]", plan: "Plan", jobs: int, details: bool | None) -> "list[TaskRun]":
    """Each task's run, in the order given. A task is printed as soon as it is ready, unless `details` is None."""
    from leaderboards.running.run import Interrupted, run_tasks

    ready, screen = {}, sys.stdout

    def tell(run: "TaskRun") -> None:
        ready[run.task.id] = run
        for name, why in run.failures.items():
            warn(f"{run.task.id}: {name} failed {why}")
        if details is not None and any(record.controller == run.task.reference for record in run.records):
            with contextlib.redirect_stdout(screen):
                _print_task(run.ranking, details)

    try:
        with results_only(), progress("benchmark") as advance:
            for run in run_tasks(selections, plan, jobs, advance):
                tell(run)
    except Interrupted as interrupt:
        for run in interrupt.runs:
            tell(run)
            warn(f"interrupted while {run.running} ran on {run.task.id}")
        warn(f"the records of the finished rows are under {plan.out}")
        raise
    return [ready[selection.task.id] for selection in selections]


def _print_task(ranking: "Ranking", details: bool) -> None:
    from leaderboards.report import sentences, tables

    clear_progress()
    print_text(f"{ranking.task.id}: {sentences.caption(ranking)}")
    for table in [tables.ranking_table(ranking), *(tables.details_tables(ranking) if details else [])]:
        print()
        print_table(**vars(table))
    print()
    print_text(f"{sentences.outcome(ranking)} {sentences.details(ranking) if details else ''}")
    print(flush=True)


def _print_summary(rankings: "list[Ranking]", details: bool) -> None:
    """The legend, then the verdict on learning, and last the suite score."""
    from leaderboards.report import sentences, tables
    from leaderboards.scoring import suite

    def part(*blocks: Any) -> None:
        for block in filter(None, blocks):
            print_text(block) if isinstance(block, str) else print_table(**vars(block))
            print()

    part(tables.LEGEND, tables.DETAILS_LEGEND if details else "--details prints the other figures.")
    if len(rankings) < 2:
        return
    if verdicts := tables.verdict_table(rankings, () if details else tables.BRIEF_VERDICT):
        legend = tables.VERDICT_LEGEND if details else "Cost: the learner's over the classical controller's."
        part(verdicts, " ".join([legend, *(sentences.tally(rankings, each) for each in sentences.HEADINGS)]))
    for heading, group in sentences.suite_parts(rankings):
        part(heading, tables.suite_table(suite.aggregates(group)), *sentences.coverage(group))
    part(tables.SUITE_LEGEND if sentences.suite_parts(rankings) else "", *sentences.own_tallies(rankings))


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
        count, problems = check(
            task_ids, only, jobs=jobs, on_progress=advance, split=split, episodes=episodes, on_finding=warn, **where
        )
    if json:
        print_json({"checked": count, "mismatches": problems})
    else:
        part = f" on their first {episodes} episodes" if episodes else ""
        print("\n".join([*problems, f"{count} records run again{part}, {len(problems)} mismatches"]))
    if problems:
        raise typer.Exit(1)
