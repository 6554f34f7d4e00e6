"""Every shipped seed of `recurrent-pg` on `validation` episodes that chose nothing, as a Markdown table.

    python benchmarks/learner_results.py [TASK...]

Costs are relative to the best row of release 0.2.0: the mean of `residual-ppo`'s seeds, or its base controller if that
costs less.
"""

import statistics
import sys

import numpy as np

import baselines
import fbc_envs
from baselines.registry import training_seeds
from fbc_envs.registry import short_name

EPISODES, SLOW_EPISODES, SEED = 200, 64, 4242
"""A plant that is slow to step gets fewer episodes."""


def actors(name: str, task: fbc_envs.Task) -> list:
    return [baselines.make(name, task, seed=seed) for seed in training_seeds(name, task.id)]


def cost(policy: object, task: fbc_envs.Task) -> float:
    episodes = SLOW_EPISODES if task.episodes_per_thread else EPISODES
    return fbc_envs.evaluate(policy, task, "validation", episodes, SEED).cost.mean()


def main() -> None:
    print("| task | steps | CPU s | mean | seeds |\n| --- | --: | --: | --: | --- |")
    for task in map(fbc_envs.make_task, sys.argv[1:] or fbc_envs.task_ids()):
        if not training_seeds("recurrent-pg", task.id):
            continue
        residuals = actors("residual-ppo", task)
        best = min(np.mean([cost(each, task) for each in residuals]), cost(residuals[0].wrapper.base, task))
        for name, label in (("recurrent-pg", ""), ("recurrent-pg-robust", ", robust")):
            if ours := actors(name, task):
                ratios = [cost(each, task) / best for each in ours]
                spent = f"{ours[0].hyper['steps'] / 1e6:g} M | {statistics.fmean(a.cpu_seconds for a in ours):.0f}"
                seeds = " ".join(f"{each:.3f}" for each in ratios)
                print(f"| {short_name(task.id)}{label} | {spent} | {np.mean(ratios):.3f} | {seeds} |", flush=True)


if __name__ == "__main__":
    main()
