"""`fbc leaderboard`."""

from typing import Annotated

import typer

from fbc_cli.options import DEFAULT_OUT, Jobs, Json, Out, Scheduler, Tasks, chosen_tasks
from fbc_cli.output import print_json, print_table, progress, results_only


def command(
    tasks: Tasks = None,
    stage: Annotated[
        list[str] | None,
        typer.Option(metavar="S", help="Only tune, train or evaluate; the other stages' shipped files are used."),
    ] = None,
    seeds: Annotated[int, typer.Option(min=1, max=100, metavar="N", help="Training seeds per learner.")] = 3,
    episodes: Annotated[int, typer.Option(min=2, max=100_000, metavar="N", help="On test and on shift.")] = 200,
    budget: Annotated[
        float, typer.Option(min=0, max=100, metavar="SHARE", help="Of the full trials and training steps.")
    ] = 1.0,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    out: Out = DEFAULT_OUT,
    json: Json = False,
) -> None:
    """Tune, train and evaluate everything, and write the leaderboard. The same command goes on after a kill.

    Example: fbc leaderboard BoilerServo --stage evaluate --jobs 2
    """
    from fbc_envs.parameters import finite_number
    from leaderboards import summary
    from leaderboards.campaign import STAGES, Campaign

    campaign, stages = Campaign(out.resolve(), seeds, episodes, finite_number("--budget", budget)), stage or STAGES
    task_ids = [task.id for task in chosen_tasks(tasks)]
    with results_only(), progress("campaign") as advance:
        done = campaign.run(task_ids, stages, jobs=jobs, scheduler=scheduler, on_progress=advance)
    rankings, page = campaign.publish() if "evaluate" in stages else ([], None)
    if json:
        results = [vars(row) for ranking in rankings for row in ranking.rows]
        print_json({"jobs_run": len(done), "results": results, "leaderboard": page, "shipped": campaign.shipped})
        return
    if rankings:
        print_table(**vars(summary.overall_table(rankings)))
        print(f"{summary.OVERALL_LEGEND}\nLeaderboard: {page}")
    print(f"{len(done)} jobs run. Settings and actors: {campaign.shipped}")
