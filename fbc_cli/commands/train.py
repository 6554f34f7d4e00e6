"""`fbc train`."""

from typing import Annotated, Any

import typer

from fbc_cli.options import (
    DEFAULT_OUT,
    Cost,
    Faults,
    Irradiance,
    IrradianceColumn,
    Json,
    Out,
    PlantFile,
    Seed,
    TaskName,
    assignments,
    chosen_task,
)
from fbc_cli.output import print_json, progress, results_only

VALIDATION_EPISODES = 100


def command(
    task: TaskName,
    algo: Annotated[str, typer.Option(metavar="A", help="ppo, residual-ppo or sac.")] = "ppo",
    steps: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Environment steps; by default the leaderboard's budget.")
    ] = None,
    seed: Seed = 0,
    hyper: Annotated[
        list[str] | None, typer.Option(metavar="N=V", help="A hyper-parameter, such as gamma=0.99.")
    ] = None,
    plant: PlantFile = None,
    cost: Cost = None,
    fault: Faults = None,
    irradiance: Irradiance = None,
    irradiance_column: IrradianceColumn = None,
    out: Out = DEFAULT_OUT,
    json: Json = False,
) -> None:
    """Train with Stable-Baselines3 and export the actor. The same command goes on after an interruption.

    Example: fbc train BoilerServo --algo ppo --steps 2000000 --seed 1
    """
    import baselines
    from fbc_envs.files import holds, set_aside
    from fbc_envs.policies.evaluation import evaluate
    from fbc_envs.registry import short_name
    from tuning.learning.recipes import recipe
    from tuning.learning.training import train
    from tuning.studies.study import condition_labels, file_stem

    sky: dict[str, Any] = {"irradiance": irradiance, "irradiance_column": irradiance_column}
    with results_only(), progress(f"training {algo}") as advance:
        chosen, overrides = chosen_task(task, plant, cost=cost, faults=fault, **sky), assignments("--hyper", hyper)
        total = steps or recipe(chosen.id, algo, overrides).steps
        actor = train(
            chosen,
            algo,
            steps=steps,
            seed=seed,
            folder=out / "checkpoints",
            hyper=overrides,
            on_validation=lambda done, _: advance(done, total),
        )
        name = "-".join([short_name(chosen.id), algo, *condition_labels(chosen), f"seed{seed}"])
        path = out / f"{file_stem(name)}.npz"
        kept = [] if holds(path, actor.to_bytes()) else set_aside(path)
        actor.save(path)
        ours, reference = (
            evaluate(policy, chosen, "validation", VALIDATION_EPISODES).cost.mean()
            for policy in (actor, baselines.make(chosen.reference, chosen))
        )
    score, spent, teacher = ours / reference, actor.training["steps"], actor.training.get("cloned_from")
    if json:
        facts = {"task": chosen.id, "algo": algo, "seed": seed, "steps": spent, "comparable": chosen.standard}
        print_json(
            {"actor": path, "kept": kept, "validation_cost": ours, "score": score, "cloned_from": teacher, **facts}
        )
    else:
        print(f"{algo} on {chosen.id}, {spent:,} steps: validation cost {ours:.6g} {chosen.cost_unit}")
        note = "" if chosen.standard else ", not comparable with the leaderboard"
        print(f"Score {score:.3f} against {chosen.reference}{note}")
        if teacher:
            print(f"It began as a clone of {teacher}; --hyper clone=0 learns from nothing")
        print(f"Actor: {path}")
        for earlier in kept:
            print(f"The actor that had this name is kept as {earlier}")
