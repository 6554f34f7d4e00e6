"""`fbc leaderboard`."""

from typing import Annotated

import typer

from fbc_cli.options import DEFAULT_OUT, Jobs, Json, Out, Scheduler, Tasks, chosen_tasks
from fbc_cli.output import print_json, print_table, print_text, progress, results_only, warn


def command(
    tasks: Tasks = None,
    stage: Annotated[
        list[str] | None,
        typer.Option(metavar="S", help="Only tune, front, search, train or evaluate; the rest is as shipped."),
    ] = None,
    learner: Annotated[
        list[str] | None, typer.Option(metavar="A", help="Search and train only this learner; the rest is as shipped.")
    ] = None,
    seeds: Annotated[
        int | None, typer.Option(min=1, max=100, metavar="N", help="Per learner; by default 5, and 3 for sac.")
    ] = None,
    episodes: Annotated[
        int | None,
        typer.Option(min=2, max=100_000, metavar="N", help="On each split; by default as many as each task needs."),
    ] = None,
    budget: Annotated[
        float | None, typer.Option(min=0, max=100, metavar="SHARE", help="Of the full effort in tuning and training.")
    ] = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    out: Out = DEFAULT_OUT,
    json: Json = False,
) -> None:
    """Tune, train and evaluate everything, and write the leaderboard. The same command goes on after a kill.

    Example: fbc leaderboard BoilerServo --stage evaluate --jobs 2
    """
    from leaderboards.campaign.stages import STAGES, Campaign
    from leaderboards.report import tables
    from leaderboards.scoring.ranking import rankings_json

    campaign, stages = (
        Campaign(out.resolve(), seeds, episodes, 1.0 if budget is None else budget, tuple(learner or ())),
        stage or STAGES,
    )
    uses = {
        "--learner": (learner or None, {"search", "train"}),
        "--seeds": (seeds, {"train"}),
        "--episodes": (episodes, {"front", "evaluate"}),
        "--budget": (budget, {"tune", "front", "search", "train"}),
    }
    for option, (given, used_by) in uses.items():
        if given is not None and used_by.isdisjoint(stages):
            warn(f"{option} has no effect without the stage {' or '.join(sorted(used_by))}")
    task_ids, before = [task.id for task in chosen_tasks(tasks)], set(out.glob("earlier/**/*.*"))
    with results_only(), progress("campaign") as advance:
        done = campaign.run(task_ids, stages, jobs=jobs, scheduler=scheduler, on_progress=advance)
    rankings, page, notes = (
        campaign.publish(task_ids) if "evaluate" in stages else ([], None, campaign.efforts(task_ids))
    )
    if replaced := set(out.glob("earlier/**/*.*")) - before:
        warn(
            f"{len(replaced)} files from other episodes or settings were replaced, and are kept under {out / 'earlier'}"
        )
    if json:
        print_json(
            {
                "jobs_run": len(done),
                **rankings_json(rankings),
                "notes": notes,
                "leaderboard": page,
                "shipped": campaign.shipped,
            }
        )
        return
    if verdicts := tables.verdict_table(rankings):
        print_table(**vars(verdicts))
        print_text(tables.VERDICT_LEGEND)
    print(*notes, *([f"Leaderboard: {page}"] if page else []), sep="\n")
    print(f"{len(done)} jobs run. Settings and actors: {campaign.shipped}")
