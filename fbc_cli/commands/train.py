"""`fbc train`."""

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
    Seed,
    TaskName,
    assignments,
    chosen_task,
)
from fbc_cli.output import print_json, progress, results_only

if TYPE_CHECKING:
    from baselines.learned.actor import Actor

VALIDATION_EPISODES = 100


def command(
    task: TaskName,
    algo: Annotated[
        str, typer.Option(metavar="A", help="recurrent-pg, recurrent-pg-robust, ppo, residual-ppo or sac.")
    ] = "ppo",
    steps: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Environment steps; by default the leaderboard's budget.")
    ] = None,
    seed: Seed = 0,
    seeds: Annotated[int, typer.Option(min=1, max=100, metavar="N", help="Train N seeds, from --seed on.")] = 1,
    jobs: Jobs = 1,
    hyper: Annotated[
        list[str] | None, typer.Option(metavar="N=V", help="A hyper-parameter, such as learning_rate=0.001.")
    ] = None,
    plant: PlantFile = None,
    cost: Cost = None,
    fault: Faults = None,
    randomize: Randomize = None,
    irradiance: Irradiance = None,
    irradiance_column: IrradianceColumn = None,
    out: Out = DEFAULT_OUT,
    json: Json = False,
) -> None:
    """Train a learner and export its actor. The same command goes on after an interruption.

    Example: fbc train SolarBedField --algo recurrent-pg --seeds 4 --jobs 2
    """
    import baselines
    from fbc_envs.policies.evaluation import evaluate
    from tuning.learning.training import train_seeds

    sky: dict[str, Any] = {"irradiance": irradiance, "irradiance_column": irradiance_column}
    with results_only(), progress(f"training {algo}") as advance:
        chosen = chosen_task(task, plant, cost=cost, faults=fault, randomize=randomize, **sky)
        how: dict[str, Any] = {"steps": steps, "hyper": assignments("--hyper", hyper), "jobs": jobs}
        actors = train_seeds(
            chosen, algo, range(seed, seed + seeds), folder=out / "checkpoints", on_progress=advance, **how
        )
        reference = evaluate(baselines.make(chosen.reference, chosen), chosen, "validation", VALIDATION_EPISODES)
        runs = [_exported(actor, out, float(reference.cost.mean())) for actor in actors]
    teacher = actors[0].training.get("cloned_from")
    if json:
        facts = {"task": chosen.id, "algo": algo, "cloned_from": teacher, "comparable": chosen.standard}
        print_json({**runs[0], **facts, "runs": runs})
        return
    note = "" if chosen.standard else ", not comparable with the leaderboard"
    for run in runs:
        print(f"{algo} on {chosen.id}, seed {run['seed']}: {run['steps']:,} steps, {run['cpu_seconds']:.0f} CPU s")
        print(f"Mean validation cost {run['validation_cost']:.6g} {chosen.cost_unit}")
        print(f"Score {run['score']:.3f} against {chosen.reference}{note}")
        print(f"Actor: {run['actor']}")
        for earlier in run["kept"]:
            print(f"The actor that had this name is kept as {earlier}")
    if teacher:
        print(f"It began as a clone of {teacher}; --hyper clone=0 learns from nothing")


def _exported(actor: "Actor", out: Path, reference_cost: float) -> dict[str, Any]:
    """Write the actor's file, without losing another of that name, and return what is printed about it."""
    from fbc_envs.files import holds, set_aside
    from fbc_envs.policies.evaluation import evaluate
    from fbc_envs.registry import short_name
    from tuning.studies.study import condition_labels, file_stem

    task = actor.task
    name = "-".join([short_name(task.id), actor.training["algo"], *condition_labels(task), f"seed{actor.seed}"])
    path = out / f"{file_stem(name)}.npz"
    kept = [] if holds(path, actor.to_bytes()) else set_aside(path)
    actor.save(path)
    cost = evaluate(actor, task, "validation", VALIDATION_EPISODES).cost.mean()
    spent = {"seed": actor.seed, "steps": actor.training["steps"], "cpu_seconds": actor.cpu_seconds}
    return {"actor": path, "kept": kept, "validation_cost": cost, "score": cost / reference_cost, **spent}
