"""Train a learner on `train` episodes, keep its best checkpoint by `validation` episodes, and export the actor."""

import contextlib
import hashlib
import importlib.util
import io
import json
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from baselines.learned.actor import Actor
from baselines.learned.wiring import Wiring
from baselines.registry import SHIPPED, fits_shipped, shipped_controller, shipped_settings
from fbc_envs.errors import InputError, whole_number
from fbc_envs.evaluation import Policy, evaluate, fingerprint
from fbc_envs.files import PathLike
from fbc_envs.registry import make_task, short_name
from fbc_envs.task import Task
from tuning.learning.recipes import CLASSICAL, recipe

VALIDATIONS = 20
VALIDATION_EPISODES = 50
# Checkpoints are chosen on other episodes than those of seed 0, on which validation costs are reported.
VALIDATION_SEED = 1


def require_rl() -> None:
    """Say what to install if the `rl` extra is missing."""
    if importlib.util.find_spec("stable_baselines3") is None:
        raise InputError('training needs Stable-Baselines3; in the checkout, run: pip install torch==2.13.0 ".[rl]"')


def _validation_cost(policy: Policy, task: Task) -> float:
    return float(f"{evaluate(policy, task, 'validation', VALIDATION_EPISODES, VALIDATION_SEED).cost.mean():.6g}")


@contextlib.contextmanager
def _one_thread() -> Iterator[None]:
    """These networks are too small to gain from threads, and one thread makes a seed's result repeatable."""
    import torch

    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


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
    """Train `ppo`, `residual-ppo` or `sac`, and give the actor of least validation cost.

    `steps` and `hyper` replace the task's recipe. With a `folder`, a checkpoint is kept there, and the same call
    goes on from it. `on_validation(steps, cost)` hears of each point of the learning curve.
    """
    task = make_task(task, split="train")
    chosen = recipe(task.id, algo, {**(hyper or {}), **({} if steps is None else {"steps": steps})})
    seed = whole_number("seed", seed, 0)
    require_rl()
    from tuning.learning.learner import Learner

    rival = CLASSICAL.get(task.id, task.reference) if fits_shipped(task) else task.reference
    classical, tuned = shipped_controller(rival, task, settings_root), shipped_settings(rival, task, settings_root)
    wiring, base_steps = Wiring(chosen.repeat, chosen.frames, bound=chosen.reach), 0
    if algo == "residual-ppo":
        wiring = Wiring(chosen.repeat, chosen.frames, rival, classical.settings, chosen.bound)
        base_steps = tuned.steps if tuned else 0
    run = {"algo": algo, "seed": seed, "hyper": asdict(chosen), "fingerprint": fingerprint(task)}
    digest = hashlib.sha256(json.dumps([run, asdict(wiring)]).encode()).hexdigest()[:8]
    checkpoint = Path(folder, f"{short_name(task.id)}-{algo}-seed{seed}-{digest}.pt") if folder else None
    with _one_thread():
        learner = Learner(task, algo, chosen, wiring, seed)
        progress: dict[str, Any] = {"curve": [], "best": "", "seconds": 0.0, "env_seconds": 0.0, "finished": False}
        if checkpoint and checkpoint.is_file():
            progress = learner.restore(checkpoint)
        curve, since = progress["curve"], time.perf_counter()

        def validate(finished: bool = False) -> None:
            nonlocal since
            progress["seconds"] += time.perf_counter() - since
            progress["env_seconds"] += learner.env.seconds
            actor = Actor(task, learner.network(), wiring, {})
            cost = _validation_cost(actor, task)
            if all(cost < earlier for _, earlier in curve):
                progress["best"] = actor.to_bytes().hex()
            curve.append([learner.steps, cost])
            progress["finished"] = finished
            if checkpoint:
                learner.save(checkpoint, progress)
            if on_validation:
                on_validation(learner.steps, cost)
            since, learner.env.seconds = time.perf_counter(), 0.0

        def on_step() -> None:
            if len(curve) + 1 < VALIDATIONS and learner.steps * VALIDATIONS >= (len(curve) + 1) * chosen.steps:
                validate()

        if not progress["finished"]:
            learner.learn(on_step)
            validate(finished=True)
    best = Actor.load(io.BytesIO(bytes.fromhex(progress["best"])), task)
    timing = {key: round(progress[key], 2) for key in ("seconds", "env_seconds")}
    learning = {"points": curve, "classical": rival, "classical_cost": _validation_cost(classical, task)}
    best.training = {**run, "steps": learner.steps, "base_steps": base_steps, "curve": learning, **timing}
    return best
