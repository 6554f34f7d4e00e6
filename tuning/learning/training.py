"""Train a learner on `train` episodes, keep its best checkpoint by `validation` episodes, and export the actor."""

import contextlib
import hashlib
import io
import json
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from baselines.learned.actor import Actor
from baselines.learned.wiring import Wiring
from baselines.registry import SHIPPED
from baselines.settings_file import conditions, task_arguments
from fbc_envs.errors import InputError, InputWarning, require_rl, whole_number
from fbc_envs.files import PathLike
from fbc_envs.policies.evaluation import Policy, evaluate, fingerprint
from fbc_envs.registry import make_task, short_name
from fbc_envs.task import Task
from tuning.learning.base_controller import Rival, best_rival
from tuning.learning.first_release import released
from tuning.learning.recipes import Recipe, recipe, searched

VALIDATIONS = 20
VALIDATION_EPISODES = 50
# Checkpoints are chosen on other episodes than those of seed 0, on which validation costs are reported.
VALIDATION_SEED = 1
_GENERATORS = threading.RLock()


def _validation_cost(policy: Policy, task: Task) -> float:
    return float(f"{evaluate(policy, task, 'validation', VALIDATION_EPISODES, VALIDATION_SEED).cost.mean():.6g}")


@contextlib.contextmanager
def _repeatable() -> Iterator[None]:
    """Train alone and on one thread, so that a seed's result repeats.

    SB3 draws from the global generators of torch and NumPy, so a process's runs take turns. These networks are too
    small to gain from threads anyway.
    """
    import torch

    with _GENERATORS:
        threads = torch.get_num_threads()
        torch.set_num_threads(1)
        try:
            yield
        finally:
            torch.set_num_threads(threads)


@dataclass(frozen=True)
class Run:
    """All that an actor depends on."""

    task: Task
    algo: str
    seed: int
    recipe: Recipe
    rival: Rival
    search_steps: int = 0

    def __post_init__(self) -> None:
        if self.recipe.clone and self.algo == "residual-ppo":
            raise InputError("clone is for ppo and sac; residual-ppo starts at its controller's action anyway")

    @property
    def wiring(self) -> Wiring:
        chosen, rival = self.recipe, self.rival
        if self.algo == "residual-ppo":
            return Wiring(chosen.repeat, chosen.frames, rival.name, rival.settings, chosen.bound, chosen.memory)
        return Wiring(chosen.repeat, chosen.frames, bound=chosen.reach, memory=chosen.memory)

    @property
    def facts(self) -> dict[str, Any]:
        facts = {"algo": self.algo, "seed": self.seed, "hyper": self.recipe.stored()}
        return {**facts, "fingerprint": fingerprint(self.task)}

    def checkpoint(self, folder: PathLike) -> Path:
        extras = [each for each in (conditions(self.task), self.recipe.needs_rival and self.rival) if each]
        digest = hashlib.sha256(json.dumps([self.facts, self.wiring.stored(), *extras]).encode()).hexdigest()[:8]
        return Path(folder, f"{short_name(self.task.id)}-{self.algo}-seed{self.seed}-{digest}.pt")

    def record(self) -> dict[str, Any]:
        """What is known of the actor's `training` before it begins."""
        cloned = {"cloned_from": self.rival.name, "clone_steps": self.recipe.clone * self.task.steps}
        return {
            **self.facts,
            "arguments": task_arguments(self.task),
            "base_steps": self.rival.steps if self.wiring.base or self.recipe.needs_rival else 0,
            "search_steps": self.search_steps,
            **(cloned if self.recipe.clone else {}),
        }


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
    goes on from it. `on_validation(steps, cost)` hears of each point of the learning curve. The tuned controllers and
    the searched recipes are those under `settings_root`.
    """
    task, given = make_task(task, split="train"), {**(hyper or {}), **({} if steps is None else {"steps": steps})}
    chosen, seed = recipe(task.id, algo, given, settings_root), whole_number("seed", seed, 0)
    require_rl()
    from tuning.learning.learner import read_checkpoint

    run = Run(task, algo, seed, chosen, best_rival(task, settings_root), searched(task.id, algo, settings_root)[1])
    if folder and not run.checkpoint(folder).is_file():
        earlier = Run(task, algo, seed, *released(task, algo, given))
        if (path := earlier.checkpoint(folder)).is_file() and "run" not in read_checkpoint(path)["progress"]:
            remark = f"{path} goes on by an earlier release's recipe; remove it to train by today's"
            warnings.warn(remark, InputWarning, stacklevel=2)
            run = earlier
    return carry_out(run, run.checkpoint(folder) if folder else None, on_validation)


def carry_out(run: Run, checkpoint: Path | None, on_validation: Callable[[int, float], None] | None) -> Actor:
    """Train to the end of the run's budget, from its checkpoint if there is one."""
    from tuning.learning.learner import Learner

    task, chosen, wiring, rival = run.task, run.recipe, run.wiring, run.rival.controller(run.task)
    with _repeatable():
        learner = Learner(task, run.algo, chosen, wiring, run.seed, rival if chosen.paired else None)
        progress: dict[str, Any] = {"curve": [], "best": "", "seconds": 0.0, "env_seconds": 0.0, "finished": False}
        progress["run"] = run.facts  # The first release's checkpoints lack it.
        if checkpoint and checkpoint.is_file():
            progress = learner.restore(checkpoint)
        elif chosen.clone:
            learner.imitate(rival)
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
    learning = {"points": curve, "classical": run.rival.name, "classical_cost": _validation_cost(rival, task)}
    spent = {"steps": learner.steps, **({"twin_steps": learner.steps} if chosen.paired else {})}
    best.training = {**run.record(), **spent, "curve": learning, **timing}
    return best
