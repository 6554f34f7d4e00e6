"""Training steps per CPU second of `recurrent-pg`, beside Stable-Baselines3's PPO in the same run, on one core.

    python benchmarks/learner_speed.py

The candidates take turns, and the median round counts. All of learning is included, and validation is not. PPO runs on
the native vector environment, once with SB3's own defaults and once as the leaderboard's `ppo`.
"""

import resource
import statistics
import time
from collections.abc import Callable
from dataclasses import replace

from threadpoolctl import threadpool_limits

import fbc_envs
from tuning.learning.base_controller import reference_rival
from tuning.learning.learner import Run
from tuning.learning.recipes import recipe
from tuning.learning.recurrent_pg.training import PgTraining
from tuning.learning.registry import learner

TASKS, ROUNDS = ("BoilerField", "SolarBedField"), 3
Round = Callable[[], int]
"""It learns a little, and returns the steps that it took."""


def recurrent(task: fbc_envs.Task, **hyper: float) -> Round:
    training = PgTraining(task, recipe(task.id, "recurrent-pg", hyper), 0)
    training.begin()
    training.updates = training.hyper.growth  # Whole episodes, as in most of a run.

    def learn() -> int:
        before = training.steps
        for _ in range(10):
            training.update()
        return training.steps - before

    return learn


def rollouts(model, repeat: int = 1) -> Round:
    def learn() -> int:
        steps = model.n_steps * model.n_envs
        model.learn(steps, reset_num_timesteps=False, log_interval=None)
        return steps * repeat

    return learn


def ppo_candidates(task: fbc_envs.Task) -> dict[str, Round]:
    import torch
    from stable_baselines3 import PPO

    from fbc_envs.sb3 import make_vec_env
    from tuning.learning.sb3.model import Sb3Training

    torch.set_num_threads(1)
    run = Run(task, "ppo", learner("ppo"), 0, replace(recipe(task.id, "ppo"), clone=0), reference_rival(task))
    plain = PPO("MlpPolicy", make_vec_env(task, 64, seed=0, signals=False), n_steps=16, device="cpu")
    return {
        "PPO, SB3's defaults on 64 members": rollouts(plain),
        "PPO, as `ppo`": rollouts(Sb3Training(run, run.learner.wiring(run)).model, run.hyper.repeat),
    }


def rate(learn: Round) -> float:
    before = time.process_time()
    return learn() / (time.process_time() - before)


def main() -> None:
    tasks = [fbc_envs.make_task(name, split="train") for name in TASKS]
    ours = [
        {
            "recurrent-pg, as shipped": recurrent(task),
            "recurrent-pg, 64 pairs and no second loss": recurrent(task, pairs=64, foresight=0),
        }
        for task in tasks
    ]
    for candidates in ours:
        for learn in candidates.values():
            learn()
    print(f"Peak memory before torch is imported: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")
    for task, candidates in zip(tasks, ours, strict=True):
        theirs = ppo_candidates(task)
        rounds = [{name: rate(learn) for name, learn in (candidates | theirs).items()} for _ in range(ROUNDS)]
        rates = {name: statistics.median(each[name] for each in rounds) for name in rounds[0]}
        for name, value in rates.items():
            ratios = " and ".join(f"{value / rates[other]:.0f}" for other in theirs)
            print(f"{task.id} {name}: {value:,.0f} steps/s", f"({ratios} times PPO's)" * (name in candidates))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
