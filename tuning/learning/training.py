"""Train a learner on `train` episodes, keep its best checkpoint by `validation` episodes, and export the actor."""

import functools
import io
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from baselines.learned.actor import Actor
from baselines.registry import SHIPPED
from fbc_envs.curves import curve_cost
from fbc_envs.errors import InputWarning, whole_number
from fbc_envs.files import PathLike
from fbc_envs.policies.evaluation import Policy
from fbc_envs.registry import make_task
from fbc_envs.task import Task
from tuning.learning.base_controller import best_rival
from tuning.learning.first_release import earlier_choices
from tuning.learning.learner import Run, Training
from tuning.learning.recipes import recipe, searched
from tuning.learning.registry import learner
from tuning.workers import run_jobs

VALIDATIONS = 20
"""At most."""


def _validation_cost(policy: Policy, task: Task) -> float:
    return float(f"{curve_cost(policy, task):.6g}")


def train(
    task: str | Task,
    algo: str = "ppo",
    *,
    steps: int | None = None,
    seed: int = 0,
    folder: PathLike | None = None,
    hyper: Mapping[str, Any] | None = None,
    on_validation: Callable[[int, float], None] | None = None,
    settings_root: Path = SHIPPED,
) -> Actor:
    """Train a learner on a task, and return the actor of least validation cost.

    `algo` is `recurrent-pg` or `recurrent-pg-robust`, or with the `rl` extra `ppo`, `residual-ppo` or `sac`. `steps`
    is the budget in steps of the task, and `hyper` replaces other hyper-parameters by name. The same `seed` gives the
    same actor. With a `folder`, a checkpoint is kept there, and the same call goes on from it.
    `on_validation(steps, cost)` is called at each point of the learning curve. The tuned controllers and the searched
    hyper-parameters are those under `settings_root`. Raises `InputError` for a wrong name or value.
    """
    task, given = make_task(task, split="train"), {**(hyper or {}), **({} if steps is None else {"steps": steps})}
    chosen, seed = recipe(task.id, algo, given, settings_root), whole_number("seed", seed, 0)
    (algorithm := learner(algo)).require()
    search_steps = searched(task.id, algo, settings_root)[1]
    run = Run(task, algo, algorithm, seed, chosen, best_rival(task, settings_root), search_steps)
    if folder and not run.checkpoint(folder).is_file():
        run = _begun_earlier(run, given, folder, settings_root) or run
    return carry_out(run, run.checkpoint(folder) if folder else None, on_validation)


def _begun_earlier(run: Run[Any], given: Mapping[str, Any], folder: PathLike, root: Path) -> Run[Any] | None:
    """The run of an earlier release whose checkpoint for this call lies in `folder`."""
    if not any(Path(folder).glob(f"*-{run.algo}-seed{run.seed}-*")):
        return None
    for hyper, rival, first_release in earlier_choices(run.task, run.algo, given, root):
        earlier = replace(run, hyper=hyper, rival=rival, search_steps=0 if first_release else run.search_steps)
        if (path := earlier.checkpoint(folder)).is_file() and run.learner.names_run(path) != first_release:
            remark = f"{path} goes on with an earlier release's hyper-parameters or base controller"
            warnings.warn(f"{remark}; remove it to train with today's", InputWarning, stacklevel=3)
            return earlier
    return None


def train_seeds(
    task: str | Task,
    algo: str,
    seeds: Sequence[int],
    *,
    steps: int | None = None,
    folder: PathLike | None = None,
    hyper: Mapping[str, Any] | None = None,
    jobs: int = 1,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
) -> list[Actor]:
    """Call `train` for each of `seeds`, in `jobs` processes, and return the actors in that order.

    `on_progress(done, total)` is told the steps of all seeds: at each validation, or with several jobs as a seed ends.
    """
    task, given = make_task(task, split="train"), {**(hyper or {}), **({} if steps is None else {"steps": steps})}
    budget, actors = recipe(task.id, algo, given).steps, dict[int, Actor]()
    seeds = [whole_number("seed", seed, 0) for seed in seeds]
    jobs = min(whole_number("jobs", jobs, 1), max(len(seeds), 1))

    def report(steps: int, cost: float = 0.0) -> None:
        on_progress(len(actors) * budget + min(steps, budget), len(seeds) * budget)

    report(0)
    job = functools.partial(_trained, task, algo, folder, given, report if jobs == 1 else None)
    for seed, content in run_jobs(job, dict.fromkeys(seeds), jobs=jobs):
        actors[seed] = Actor.load(io.BytesIO(content), task)
        report(0)
    return [actors[seed] for seed in seeds]


def _trained(task: Task, algo: str, folder: PathLike | None, hyper: Any, on_validation: Any, seed: int) -> bytes:
    return train(task, algo, seed=seed, folder=folder, hyper=hyper, on_validation=on_validation).to_bytes()


def carry_out(run: Run[Any], checkpoint: Path | None, on_validation: Callable[[int, float], None] | None) -> Actor:
    """Train to the end of the run's budget, from its checkpoint if there is one."""
    with run.learner.start(run) as training:
        progress = _learn(run, training, checkpoint, on_validation)
    best = Actor.load(io.BytesIO(bytes.fromhex(progress["best"])), run.task)
    classical = _validation_cost(run.rival.controller(run.task), run.task)
    curve = {"points": progress["curve"], "classical": run.rival.name, "classical_cost": classical}
    timing = {key: round(progress[key], 2) for key in ("seconds", "env_seconds")}
    if len(cpu := progress["cpu_seconds"]) == len(progress["curve"]):  # An earlier release's points have no times.
        curve["cpu_seconds"], timing["cpu_seconds"] = cpu, cpu[-1]
    best.training = {**run.record(training.steps), "curve": curve, **timing}
    return best


def _learn(
    run: Run[Any], training: Training, checkpoint: Path | None, on_validation: Callable[[int, float], None] | None
) -> dict[str, Any]:
    """Learn and validate in turn; return the curve, the best actor and the times, which leave validation out."""

    def clocks() -> tuple[float, float, float]:
        return time.perf_counter(), training.env_seconds, time.process_time()

    progress: dict[str, Any] = {"curve": [], "best": "", "seconds": 0.0, "env_seconds": 0.0, "finished": False}
    progress["run"], since = run.facts, clocks()
    if checkpoint and checkpoint.is_file():
        progress = training.restore(checkpoint)
    else:
        training.begin()
    curve, cpu = progress["curve"], progress.setdefault("cpu_seconds", [])
    points = min(run.learner.validations, VALIDATIONS)

    def validate(finished: bool = False) -> None:
        nonlocal since
        wall, playing, computing = (now - then for now, then in zip(clocks(), since, strict=True))
        progress["seconds"] += wall
        progress["env_seconds"] += playing
        cpu.append(round(computing + (cpu[-1] if cpu else 0), 2))
        actor = training.actor()
        cost = _validation_cost(actor, run.task)
        if all(cost < earlier for _, earlier in curve):
            progress["best"] = actor.to_bytes().hex()
        curve.append([training.steps, cost])
        progress["finished"] = finished
        if checkpoint:
            training.save(checkpoint, progress)
        if on_validation:
            on_validation(training.steps, cost)
        since = clocks()

    def on_step() -> None:
        if len(curve) + 1 < points and training.steps * points >= (len(curve) + 1) * run.hyper.steps:
            validate()

    if not progress["finished"]:
        training.learn(on_step)
        validate(finished=True)
    return progress
